"""Training a network to imitate the equilibrium agent."""
