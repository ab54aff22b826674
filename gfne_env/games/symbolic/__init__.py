"""From a user's functions to checked traces, their derivatives, and the layout of the solver's arrays."""
