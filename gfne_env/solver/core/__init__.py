"""What every method works on: the arrays, the game's functions, the scales and the conditions."""
