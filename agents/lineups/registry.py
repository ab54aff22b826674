"""From a name, a file or an object to a policy."""

import inspect
import os
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from gfne_env.envs.interface import ViewLike, checked_view, view_name
from gfne_env.envs.tasks import TASK_TRAFFIC
from gfne_env.envs.tasks import TASK_TRAFFIC_NAME as TASK_TRAFFIC_NAME
from gfne_env.freeway import Scenario, load_scenario
from gfne_env.freeway.scenario.fields import suggestion
from gfne_env.freeway.scenario.files import ScenarioLike

from ..adapting.adapters import AdaptedPolicy, as_policy, fitted, is_model
from ..adapting.models import ModelPolicy
from ..adapting.sources import (
    NamedFunction,
    files_of,
    import_object,
    names_an_object,
    read_files,
    wrapped_parts,
)
from ..adapting.wrapped import WrappedPolicy
from ..drivers.heuristics import (
    BrakingPolicy,
    ConstantVelocityPolicy,
    LaneKeepingPolicy,
    RammingPolicy,
    RandomPolicy,
)
from ..drivers.idm import STYLES, IDMPolicy, styled_idm
from ..drivers.imitation import SHIPPED_IMITATION, SHIPPED_NAME, ImitationPolicy
from ..drivers.weights import SHIPPED, MLPPolicy
from ..policies.interface import Policy
from ..policies.mix import MixedPolicy, checked_mix, is_mix

EQUILIBRIUM = "gfqne"


def _equilibrium_agent(scenario: Scenario, **options: Any) -> Policy:
    from ..equilibrium.agent import GFQNEAgent  # Numba and CasADi load only for those who solve

    return GFQNEAgent(scenario, **options)


def _adaptive_agent(scenario: Scenario) -> Policy:
    from ..equilibrium.agent import AdaptiveAgent

    return AdaptiveAgent(scenario)


def _pure_agent(scenario: Scenario) -> Policy:
    from ..equilibrium.pure import PureAgent

    return PureAgent(scenario)


def _mpc(scenario: Scenario) -> Policy:
    from ..drivers.mpc import MPCPolicy

    return MPCPolicy(scenario)


@cache
def _shipped_imitation() -> ImitationPolicy:
    return ImitationPolicy.load(SHIPPED_IMITATION, "on-ramp")


def _task_traffic(scenario: Scenario) -> Policy:
    """The tasks' episodes are fixed, so their drivers do without the rules that would change them."""
    network, (names, shares) = _shipped_imitation(), checked_mix(TASK_TRAFFIC)
    drivers: dict[str, Policy] = {
        SHIPPED_NAME: ImitationPolicy(
            scenario, network.layers, network.trained_on, network.training, guard_to_the_horizon=True
        ),
        "idm": IDMPolicy(scenario, queue_speed=0.0),
        **{f"idm-{style}": styled_idm(scenario, style, queue_speed=0.0) for style in STYLES},
        "lane-keeping": LaneKeepingPolicy(scenario),
    }
    return MixedPolicy(scenario, [drivers[name] for name in names], names, shares)


BUILT_IN: dict[str, Callable[[Scenario], Policy]] = {
    EQUILIBRIUM: _equilibrium_agent,
    "gfqne-pure": _pure_agent,
    "adaptive": _adaptive_agent,
    "open-loop": lambda scenario: _equilibrium_agent(scenario, information="open-loop"),
    SHIPPED_NAME: lambda scenario: _shipped_imitation().playing(scenario),
    "mpc": _mpc,
    "idm": IDMPolicy,
    **{f"idm-{style}": partial(styled_idm, style=style) for style in STYLES},
    **{name: partial(MLPPolicy.load, path) for name, path in SHIPPED.items()},
    "lane-keeping": LaneKeepingPolicy,
    "constant-velocity": ConstantVelocityPolicy,
    "random": RandomPolicy,
    "braking": BrakingPolicy,
    "ramming": RammingPolicy,
    TASK_TRAFFIC_NAME: _task_traffic,
}


def make_policy(source: Any, scenario: ScenarioLike, observation: ViewLike | None = None) -> Policy:
    """A policy, from any of the things that stand for one.

    Args:
        source: a built-in name; a file of exported weights or its run's folder, a Stable-Baselines3 .zip (a
            pickle, to be trusted) or an .onnx file; "module:object" or "file.py:object". A file or an object
            followed by "+file.py:wrap", and perhaps by "+statistics.pkl", is a `WrappedPolicy`. Or else the
            object: a policy, a policy class (called with the scenario, if it takes an argument), a
            Stable-Baselines3 model, a torch module, or a function from one observation to one action.
            A list of those, or of (source, weight), or a dict from source to weight, is a `MixedPolicy`.
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        observation: what a function, a model or a policy of your own is shown: "task" for the view of the
            ready-made tasks, or another view. None is what a model's spaces show, and otherwise "full".
            The drivers of this package ignore it.
    """
    if isinstance(source, _WithView):
        source, observation = source.source, source.observation
    loaded = load_scenario(scenario)
    if observation is not None:
        checked_view(observation)
    return fitted(as_policy(_object_of(source, loaded, observation), loaded), loaded, observation)


@dataclass(frozen=True)
class _WithView:
    """A source that is made afresh for each episode, with the view that it was asked for."""

    source: Any
    observation: ViewLike


def _object_of(source: Any, scenario: Scenario, observation: ViewLike | None = None) -> Any:
    """The policy, model or function that a source stands for."""
    if name := built_in_name(source):
        return BUILT_IN[name](scenario)
    if is_mix(source):
        members, shares = checked_mix(source)
        policies = [make_policy(member, scenario, observation) for member in members]
        return MixedPolicy(scenario, policies, list(map(driver_name, members)), shares)
    if parts := wrapped_parts(source):
        learner, wrap = _object_of(parts.learner, scenario), NamedFunction(parts.wrap)
        return WrappedPolicy(scenario, learner, wrap, statistics=parts.statistics, observation=observation)
    if names_an_object(source):
        return _object_of(private_copy(import_object(source)), scenario, observation)
    if isinstance(source, str | os.PathLike):
        for missing in (file for file in files_of(source) if not file.exists()):
            raise ValueError(
                f"No policy or file {str(missing)!r}. {suggestion(str(source), BUILT_IN)} A policy may also "
                "be a file of weights, a run's folder, a .zip or an .onnx file, module:object or "
                "file.py:object."
            )
        source = read_files(files_of(source), scenario)
    if inspect.isclass(source):
        build: Callable[..., Any] = source
        source = build(scenario) if inspect.signature(build).parameters else build()
    return (
        source.playing(scenario)
        if isinstance(source, MLPPolicy | ImitationPolicy | WrappedPolicy)
        else source
    )


def built_in_name(source: Any) -> str | None:
    name = source.strip().lower().replace("_", "-") if isinstance(source, str) else None
    return name if name in BUILT_IN else None


def driver_name(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return built_in_name(source) or str(source)
    if is_mix(source):
        return MixedPolicy.name
    return str(getattr(source, "name", None) or getattr(source, "__name__", type(source).__name__))


def trained_seat(policy: Any) -> str | None:
    """The one car that a policy learned to drive, if its notes or its model's own environment say so."""
    while isinstance(policy, AdaptedPolicy):
        policy = policy.policy
    if isinstance(policy, MLPPolicy):
        learners = policy.training.get("learners", ())
        return learners[0] if len(learners) == 1 < len(policy.trained_on.cars) else None
    if isinstance(policy, ModelPolicy):
        return policy.trained_seat
    return None


def view_seen(policy: Any) -> str:
    """What a policy's decisions are made from, in words for a table."""
    if isinstance(policy, WrappedPolicy):
        return f"{view_name(policy.view)}, wrapped"
    if isinstance(policy, MixedPolicy):
        return "mixed"
    return view_name(policy.view if isinstance(policy, AdaptedPolicy | MLPPolicy) else None)


def private_copy(source: Any) -> Any:
    """A policy source that shares no changing state with the one given. Models only predict, and stay."""
    return source if is_model(source) else deepcopy(source)


def portable(source: Any, scenario: Scenario, observation: ViewLike | None = None) -> tuple[Any, Policy]:
    """A checked source that other processes can take, and a policy of it.

    Files are read once, and models lose their environments.
    """
    policy = make_policy(source, scenario, observation)
    learner = parts.learner if (parts := wrapped_parts(source)) else source
    if names_files(learner) or is_model(source) or is_mix(source):
        return policy, policy
    return source if observation is None or built_in_name(source) else _WithView(source, observation), policy


def names_files(source: Any) -> bool:
    """Whether a source is a model's files, with no code of the user's beside them."""
    is_text = isinstance(source, str | os.PathLike)
    return is_text and not (built_in_name(source) or names_an_object(source) or wrapped_parts(source))
