"""The compiled loops over stages. They allocate nothing, and use the paper's letters."""
