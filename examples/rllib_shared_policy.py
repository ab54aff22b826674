"""All cars share one PPO policy in RLlib. Usage: python rllib_shared_policy.py [ITERATIONS]

RLlib pins Gymnasium, so give it an environment of its own: pip install . 'ray[rllib]' torch
"""

import os
import sys

# Before Ray is imported: no usage statistics, and the loopback interface only.
os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")

import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import gfne_env

ray.init(address="local", include_dashboard=False, _node_ip_address="127.0.0.1")
register_env("freeway", lambda config: ParallelPettingZooEnv(gfne_env.parallel_env("lane-change")))
algorithm = (
    PPOConfig()
    .environment("freeway")
    .env_runners(num_env_runners=0)
    .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *args, **kwargs: "shared")
    .training(train_batch_size_per_learner=800, num_epochs=4)
    .build_algo()
)
for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100):
    print("Mean return:", algorithm.train()["env_runners"]["episode_return_mean"])
algorithm.stop()
ray.shutdown()
