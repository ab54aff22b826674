"""Three equilibrium agents play the paper's game in a window, with their plans drawn ahead of them."""

import gfne_env
from gfne_env.agents import GFQNEAgent

env = gfne_env.parallel_env(scenario="paper", render_mode="human")
agent = GFQNEAgent(env.scenario)

observations, infos = env.reset(seed=0)
agent.reset()
while env.agents:
    actions = agent.act(observations)
    env.show_plan(agent.plan, note=agent.outcome)
    observations, rewards, terminations, truncations, infos = env.step(actions)
env.close()
print(dict(agent.outcomes))
