"""Who drives, and how drivers compare. Each name loads what it needs when it is first used."""

# ruff: noqa: F401

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors and type checkers
    from .archive import FormatError
    from .episode import Episode
    from .equilibria import Equilibrium, find_equilibria
    from .evaluation import Comparison, compare
    from .gfqne import GFQNEAgent
    from .heuristics import (
        BrakingPolicy,
        ConstantVelocityPolicy,
        LaneKeepingPolicy,
        RammingPolicy,
        RandomPolicy,
    )
    from .idm import IDMPolicy
    from .learning.training import export_policy, train
    from .learning.weights import MLPPolicy
    from .lineup import Lineup
    from .policy import CallablePolicy, ModelPolicy, Policy
    from .recording import play_episode, record_dataset
    from .registry import make_policy
    from .single_car import SingleCarDiscreteActions, SingleCarEnv, SingleCarVectorEnv

_MODULES = {
    "archive": ["FormatError"],
    "episode": ["Episode"],
    "equilibria": ["Equilibrium", "find_equilibria"],
    "evaluation": ["Comparison", "compare"],
    "gfqne": ["GFQNEAgent"],
    "heuristics": [
        "BrakingPolicy",
        "ConstantVelocityPolicy",
        "LaneKeepingPolicy",
        "RammingPolicy",
        "RandomPolicy",
    ],
    "idm": ["IDMPolicy"],
    "learning.training": ["export_policy", "train"],
    "learning.weights": ["MLPPolicy"],
    "lineup": ["Lineup"],
    "policy": ["CallablePolicy", "ModelPolicy", "Policy"],
    "recording": ["play_episode", "record_dataset"],
    "registry": ["make_policy"],
    "single_car": ["SingleCarDiscreteActions", "SingleCarEnv", "SingleCarVectorEnv"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
