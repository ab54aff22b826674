"""Stable-Baselines3 drives one car among IDM drivers. Usage: python sb3_single_car.py [STEPS]"""

import sys

import gymnasium
from stable_baselines3 import PPO

from gfne_env.agents import play_episode

env = gymnasium.make("gfne_env:gfne/SingleCar-v0", scenario="lane-change", car="car_0", opponents="idm")
env = gymnasium.wrappers.TransformReward(env, lambda reward: reward / 50)
model = PPO("MlpPolicy", env, n_steps=512, seed=0, policy_kwargs={"log_std_init": -2.0})
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)

episode = play_episode("lane-change", {"car_0": model, "car_1": "idm", "car_2": "idm"})
print("Returns:", episode.returns)
