"""A policy's worst episode, playing above the equilibrium agent's on the same seed."""

from collections.abc import Iterable

import numpy as np

from gfne_env.freeway import Scenario

from ..lineups.registry import EQUILIBRIUM
from ..running.match import Match, Record, Referee

_SECONDS, _MOST_FRAMES = 8.0, 40


def worst_of(entries: Iterable[tuple[Record, float]]) -> Record | None:
    """Of entries, each with the agent's return in its place, the one whose `return` is furthest below that.

    Among equals, as all the agent's own are, it is the one of least return.
    """
    ranked = sorted(entries, key=lambda pair: (pair[0]["return"] - pair[1], pair[0]["return"]))
    return ranked[0][0] if ranked else None


def traced(referee: Referee, worst: Record) -> Record | None:
    """An entry with `lineup`, `seed` and `seat`, plus the cars' paths as played and with the agent there."""
    match, seat = Match.of(worst), referee.scenario.index(worst["seat"])
    reference = match._replace(lineup=(*match.lineup[:seat], EQUILIBRIUM, *match.lineup[seat + 1 :]))
    if (episode := referee.episode(match)[1]) is None:
        return None
    agents = None if reference == match else referee.episode(reference)[1]
    return worst | {
        "drivers": list(episode.drivers),
        "path": episode.cars.round(4).tolist(),
        "reference_path": None if agents is None else agents.cars.round(4).tolist(),
    }


def animation(scenario: Scenario, worst: Record) -> bytes:
    """A GIF of a traced entry."""
    from gfne_env.render.track import Track
    from gfne_env.render.video import gif_of  # with pygame

    tracks, seat = [], scenario.index(worst["seat"])
    drivers = list(
        worst["drivers" if "drivers" in worst else "lineup"]
    )  # earlier formats do not say whom a mix drew
    for path, name in ((worst["path"], worst["policy"]), (worst.get("reference_path"), EQUILIBRIUM)):
        if path:
            drivers[seat] = name
            follow = seat if scenario.has_many_cars else None
            tracks.append(Track(scenario, cars=list(np.array(path)), drivers=tuple(drivers), follow=follow))
    return gif_of(tracks, _SECONDS, _MOST_FRAMES)
