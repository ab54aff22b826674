"""The ready-made tasks: settings of the environment that an ordinary trainer learns with its defaults."""

from typing import Any

from ..freeway.scenario.task_names import TASKS, task_id
from .parallel import FreewayEnv

TASK_CAR = "car_0"
TASK_TRAFFIC_NAME = "task-traffic"  # the policy that draws these drivers, by their weights
TASK_TRAFFIC = {"gfqne-net": 11, "idm": 1, "idm-timid": 2, "idm-pushy": 2, "lane-keeping": 4}
_SHARED = {"observation": "nearest", "reward": "bounded", "report_success": True}


def single_car_settings(task: str) -> dict[str, Any]:
    return {
        "scenario": TASKS[task],
        "car": TASK_CAR,
        "opponents": TASK_TRAFFIC_NAME,
        "end_on_own_collision": True,
        **_SHARED,
    }


def all_cars_settings(task: str) -> dict[str, Any]:
    return {"scenario": TASKS[task], "end_on_collision": True, **_SHARED}


def parallel_task(task: str, **options: Any) -> FreewayEnv:
    """A ready-made task as a PettingZoo environment, in which every car learns and any collision ends it.

    Args:
        task: "OnRamp", "Weave" or "Highway", or the id or the preset of one.
        options: arguments of FreewayEnv, in place of the task's.
    """
    return FreewayEnv(**all_cars_settings(task_id(task)) | options)
