"""Learned policies: training them with Stable-Baselines3, and running them without it."""
