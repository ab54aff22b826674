"""Record the equilibrium agent, fit a linear policy to it, and measure how far that is from equilibrium."""

import numpy as np

from gfne_env.agents import compare, record_dataset

data = record_dataset("overtake", episodes=10, seed=100)
verified = data["outcomes"] == "converged"
weights = np.linalg.lstsq(data["observations"][verified], data["actions"][verified], rcond=1e-4)[0]

comparison = compare("overtake", {"linear": lambda observation: observation @ weights}, episodes=3)
print("car_0 gains", comparison.deviation_gain("car_0", "linear"), "by playing the linear policy")
