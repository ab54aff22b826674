"""What a driver sees, and the discrete actions that are built on it."""
