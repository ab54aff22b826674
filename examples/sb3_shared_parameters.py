"""All cars share one PPO policy, through SuperSuit. Usage: python sb3_shared_parameters.py [STEPS]"""

import sys

import supersuit
from stable_baselines3 import PPO

import gfne_env
from gfne_env.agents import export_policy, play_episode

env = supersuit.reward_lambda_v0(gfne_env.parallel_env("lane-change"), lambda reward: reward / 50)
env = supersuit.concat_vec_envs_v1(
    supersuit.pettingzoo_env_to_vec_env_v1(env), 4, base_class="stable_baselines3"
)
# No seed: SuperSuit's vector environment lacks the method that PPO would call with it.
model = PPO("MlpPolicy", env, n_steps=80, policy_kwargs={"log_std_init": -2.0})
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 300_000)

export_policy(model, "lane-change").save("shared.npz")
print("Returns:", play_episode("lane-change", "shared.npz").returns)
