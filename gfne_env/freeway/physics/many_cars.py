"""The terms of a step that join cars, for many of them: as arrays, and only over the pairs that are near.

The formulas are those of `model.py` and `contact.py`. Cars are (4, N, B), for B states.
"""

from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ..scenario import Scenario
from ..scenario.shapes import FITTED, ROUNDED_ORDER, Zone
from . import model
from .contact import contact_in
from .neighbours import Numbers, overlapping

_FELT_WITHIN = 6.0  # comfort gaps between bumpers, beyond which closeness is below 4e-11


class CarTable(NamedTuple):
    """A scenario's constants as arrays. Those of cars are (N, 1)."""

    length: Floats
    width: Floats
    weights: Any  # has the fields of Weights
    polite: Numbers  # the first car of each pair in which one is polite to the other
    polite_to: Numbers
    politeness: Floats


class Contacts(NamedTuple):
    """An entry for each pair of cars that is near in some state."""

    first: Numbers
    second: Numbers
    state: Numbers
    collided: NDArray[np.bool_]
    violation: Floats


@lru_cache(maxsize=16)
def car_table(scenario: Scenario) -> CarTable:
    length, width = np.array(scenario.sizes).T[..., None]
    weights = {
        name: np.array([[getattr(each, name)] for each in scenario.car_weights])
        for name in ("control", "lane", "speed", "heading", "gap")
    }
    weights["steering"] = np.array([[each.steering or each.control] for each in scenario.car_weights])
    pairs = [(i, j, weight) for i, others in enumerate(scenario.politeness) for j, weight in sorted(others)]
    polite, polite_to, politeness = np.reshape(pairs, (-1, 3)).T
    return CarTable(
        length, width, SimpleNamespace(**weights), polite.astype(int), polite_to.astype(int), politeness
    )


def politeness_between(scenario: Scenario, cars: Numbers, others: Numbers) -> Floats:
    """The `polite_to` weight that each of `cars` gives to each of `others`. The two are broadcast."""
    table, count = car_table(scenario), len(scenario.cars)
    pairs, wanted = np.append(table.polite * count + table.polite_to, count * count), cars * count + others
    at = pairs.searchsorted(wanted)
    return np.append(table.politeness, 0.0)[at] * (pairs[at] == wanted)


def zones_of(scenario: Scenario, first: Numbers, second: Numbers) -> Zone:
    """One zone whose lengths are arrays, for arrays of the numbers of cars."""
    if not scenario.has_sizes:
        return scenario.zones[0][0]
    table = car_table(scenario)
    one, other = ((table.length[cars, 0], table.width[cars, 0]) for cars in (first, second))
    return Zone.of_sizes(one, other, scenario.headway, scenario.shape == FITTED, np)


def contacts(scenario: Scenario, before: Floats | None, after: Floats) -> Contacts:
    """What `contact` finds, for every pair that could have broken its separation."""
    table, earlier = car_table(scenario), after if before is None else before
    size = (
        2 ** (1 / ROUNDED_ORDER) * (table.length + table.width) if scenario.has_sizes else scenario.separation
    )
    reach = (
        size / 2 + scenario.headway * (np.abs(after[2]) + 1.0) + 0.1
    )  # a car's part of the longest zone, and more
    i, j, b = overlapping(np.minimum(earlier[0], after[0]) - reach, np.maximum(earlier[0], after[0]) + reach)
    pair_before = None if before is None else (before[:, i, b], before[:, j, b])
    sizes = tuple((table.length[cars, 0], table.width[cars, 0]) for cars in (i, j))
    found = contact_in(
        scenario, zones_of(scenario, i, j), sizes, pair_before, (after[:, i, b], after[:, j, b]), np
    )
    assert found is not None
    return Contacts(i, j, b, np.broadcast_to(found[0], i.shape), found[1])


def separations(scenario: Scenario, before: Floats | None, after: Floats) -> tuple[Any, Any, Any]:
    """(N, B) each: a car's violation of its separations, whether it collided, and whether it had to yield."""
    found, shape = contacts(scenario, before, after), after.shape[1:]
    car, other = np.concatenate([found.first, found.second]), np.concatenate([found.second, found.first])
    state, collided, violation = (
        np.tile(found.state, 2),
        np.tile(found.collided, 2),
        np.tile(found.violation, 2),
    )
    owes = scenario.duties[car, other]
    return (
        _summed(violation * owes, car, state, shape),
        _summed(collided, car, state, shape) > 0,
        _summed(collided & owes, car, state, shape) > 0,
    )


def cost_parts(scenario: Scenario, cars: Floats, controls: Floats, goals: Floats) -> tuple[Floats, ...]:
    """The five parts of `model.cost_parts`, each (N, B)."""
    table = car_table(scenario)
    control, lane, speed, heading = model.own_cost_parts(table.weights, cars, controls, goals)
    if scenario.comfort_gap:
        speed = speed + table.weights.gap * _crowding(scenario, cars)
    politeness = np.zeros_like(speed)
    np.add.at(
        politeness,
        table.polite,
        table.politeness[:, None] * (control + lane + speed + heading)[table.polite_to],
    )
    return control, lane, speed, heading, politeness * goals[2] if scenario.draws_politeness else politeness


def _crowding(scenario: Scenario, cars: Floats) -> Floats:
    """Each car's summed closeness to those that it yields to."""
    length, shape = car_table(scenario).length, cars.shape[1:]
    reach = (length + _FELT_WITHIN * scenario.comfort_gap) / 2
    i, j, b = overlapping(cars[0] - reach, cars[0] + reach)
    closeness = model.closeness_of(scenario, length[i, 0] + length[j, 0], cars[:2, i, b], cars[:2, j, b])
    duties = scenario.duties
    return _summed(closeness * duties[i, j], i, b, shape) + _summed(closeness * duties[j, i], j, b, shape)


def _summed(values: Any, car: Numbers, state: Numbers, shape: tuple[int, ...]) -> Floats:
    """(N, B): the sum of the values of each car in each state."""
    sums = np.bincount(car * shape[1] + state, values, shape[0] * shape[1])
    return sums.astype(float, copy=False).reshape(shape)
