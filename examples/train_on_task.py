"""Train Stable-Baselines3's PPO on a ready-made task, with every default, and save it for `gfne bench`.

Usage: python train_on_task.py [OnRamp|Weave|Highway] [STEPS]
"""

import sys

import gymnasium
from stable_baselines3 import PPO

task = sys.argv[1] if len(sys.argv) > 1 else "OnRamp"
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 150_000

model = PPO("MlpPolicy", gymnasium.make(f"gfne_env:gfne/{task}-v0"), seed=0, verbose=1).learn(steps)
model.save(f"{task}.zip")
print(f"To score it: gfne bench {task}.zip --task {task} --workers 2")
