"""Running a comparison."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

from threadpoolctl import threadpool_limits

from gfne_env.envs.interface import ViewLike
from gfne_env.files import PathLike
from gfne_env.freeway import Scenario, load_scenario
from gfne_env.freeway.scenario.files import ScenarioLike
from gfne_env.games.checks import whole_number

from ..episodes.recording import episode_seeds
from ..exploits.exploiter import search_replies
from ..lineups.lineup import driver_name
from ..lineups.registry import EQUILIBRIUM, built_in_name, make_policy
from ..results.worst import traced
from ..running.executors import Workers
from ..running.identity import Entrant, entrant
from ..running.match import Match, Record, lineup_for
from ..running.session import Session
from .comparison import FILES, Comparison

DEFAULT_EPISODES = 20
_ORDERS_SHOWN = 6
_DEFAULT_LEARNERS = ("ppo", "ppo-road")


def compare(
    scenario: ScenarioLike = "lane-change",
    policies: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    out: PathLike | bool | None = None,
    workers: int = 1,
    ray: str | bool | None = None,
    progress: bool = False,
    car: str | None = None,
    exploit: int = 0,
    all_seats: bool = False,
    observation: ViewLike | None = None,
    fresh: bool = False,
) -> Comparison:
    """Play each policy in each seat against each policy in the other seats, all on the same seeds.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        policies: a list of anything that `make_policy` takes, or a dict of those by name. The equilibrium
            agent, "gfqne", is always added. The default adds IDM, and whichever shipped PPO policy fits.
        episodes: for each lineup, with seeds from `seed` up. At most 100,000.
        out: a folder for the results; True picks one under runs/. Episodes that it holds are not played
            again, if their policies are known to be the same.
        workers: how many local processes play.
        ray: True to play on a local Ray, or the address of a cluster. A Ray that this process
            already runs is used as it is.
        progress: show a bar on standard error.
        car: score the policies in this seat only. Only the built-in ones then drive the other cars.
            Of more than 12 cars the default is the `central_car`, unless `all_seats` is given.
        exploit: also measure each policy's `exploitability`, on that many of the first episodes.
        all_seats: also score and exploit a policy outside the one seat that it was trained for.
        observation: what functions, models and policies of your own are shown, as in `make_policy`.
        fresh: play every episode again, even those that `out` holds.
    """
    loaded = load_scenario(scenario)
    seeds = list(episode_seeds(seed, episodes))
    if whole_number(exploit, "exploit", least=0, most=len(seeds)) and car is not None:
        raise ValueError("exploitability needs a policy in every seat, so it cannot be measured for one car")
    if loaded.has_many_cars and car is None and not (all_seats or exploit):
        car = loaded.central_car  # every seat would take an episode for each car
    named = _named_policies(loaded, policies, observation)
    seats = list(range(len(loaded.cars))) if car is None else [loaded.index(car)]
    only = {name: None if all_seats or car else each.seat for name, each in named.items()}
    opponents = [
        name for name, each in named.items() if not only[name] and (car is None or built_in_name(each.source))
    ]
    lineups = dict.fromkeys(
        lineup_for(len(loaded.cars), seat, name, others)
        for seat, name, others in product(seats, named, opponents)
        if only[name] in (None, loaded.car_names[seat])
    )

    with (
        Workers(workers, ray) as pool,
        Session("compare", loaded, named, seeds, out, pool, progress, fresh) as session,
    ):
        equilibria = _known_equilibria(loaded, seeds[0])  # first, so that the solver compiles only once
        records = session.play([Match(lineup, each) for each in seeds for lineup in lineups], "Playing")
        comparison = Comparison(
            loaded,
            list(named),
            seeds,
            records,
            equilibria,
            session.folder,
            seats=[loaded.car_names[seat] for seat in seats],
            opponents=opponents,
            exploits=search_replies(session, [name for name in named if not only[name]], seeds[:exploit]),
        )
        if session.folder is not None:
            comparison = replace(
                comparison,
                worst=[w for each in comparison.worst_matches() if (w := traced(session.referee, each))],
            )
            session.set_aside(FILES)
            comparison.save(session.folder)
    return comparison


def _named_policies(scenario: Scenario, policies: Any, observation: ViewLike | None) -> dict[str, Entrant]:
    if policies is None:
        policies = ["idm"]
        for name in _DEFAULT_LEARNERS:
            with suppress(ValueError):
                make_policy(name, scenario)
                policies.append(name)
    if isinstance(policies, str | os.PathLike) or not isinstance(policies, Sequence | Mapping):
        policies = [policies]
    pairs = policies.items() if isinstance(policies, Mapping) else [(driver_name(p), p) for p in policies]
    named = {EQUILIBRIUM: entrant(EQUILIBRIUM, scenario)}
    for name, source in pairs:
        if str(name) in named and not name == built_in_name(source) == EQUILIBRIUM:
            raise ValueError(f"two policies are called {name!r}; give them as a dict with distinct names")
        named[str(name)] = entrant(source, scenario, observation)  # a bad one stops the run before it starts
    return named


def _known_equilibria(scenario: Scenario, seed: int) -> list[Record]:
    from ..equilibrium.search import find_equilibria

    if scenario.has_many_cars:  # whose whole game nobody solves
        return []
    with threadpool_limits(1):
        found = find_equilibria(scenario, seed, max_orders=_ORDERS_SHOWN, variants=False, max_iterations=400)
    return [
        {
            "order": list(e.order),
            "costs": e.solution.costs.tolist(),
            "second_order": list(e.solution.second_order),
        }
        for e in found
    ]
