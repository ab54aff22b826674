"""Drawing the game: the pygame scene and window, video, and plots."""
