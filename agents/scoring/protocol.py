"""What is played. Any change here, to the tasks or to the score is a new version."""

from collections.abc import Sequence

from gfne_env.envs.tasks import TASK_TRAFFIC, TASKS

from ..lineups.registry import EQUILIBRIUM

VERSION = 1
BLIND, TRAFFIC = "lane-keeping", "traffic"
COMPANIES = {EQUILIBRIUM: EQUILIBRIUM, TRAFFIC: TASK_TRAFFIC}  # who drives the other cars
EPISODES, QUICK_EPISODES = 40, 5  # in each task and company
FIRST_SEED = 4_000_000_000  # `train` and `distill` draw from 2^32 up
LEAST_LEAD = 1.0  # of the agent over blind lane keeping, in return, for an episode to be scored


def short_name(task: str) -> str:
    return task.partition("/")[2].rpartition("-")[0]


def checked_tasks(tasks: Sequence[str] | str | None) -> list[str]:
    """Their ids in the protocol's order, from ids or short names."""
    names = {
        name.lower(): task for task, preset in TASKS.items() for name in (task, short_name(task), preset)
    }
    given = TASKS if tasks is None else [tasks] if isinstance(tasks, str) else tasks
    if not given or any(str(each).lower() not in names for each in given):
        raise ValueError(f"tasks must be some of {', '.join(map(short_name, TASKS))}, got {tasks!r}")
    return [task for task in TASKS if task in {names[each.lower()] for each in given}]
