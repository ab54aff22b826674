"""Scenarios as TOML: the presets, users' files, and text to start from."""

import codecs
import dataclasses
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import tomli_w

from .definition import AUTO, AutoPenalty, Scenario
from .fields import ScenarioError, number, positive, suggestion
from .lanes import is_count, lane_centres, warn_of_one_lane
from .parts import Car, LaneEnd, Limits, Weights
from .task_names import TASKS, find_task, short_name
from .traffic import Traffic

FORMAT_VERSION = 4
MAX_FILE_BYTES = 1_000_000
PRESETS = (
    "paper",
    "paper-selfish",
    "lane-change",
    "overtake",
    "merge",
    "traffic",
    "on-ramp",
    "weave",
    "highway",
    "on-ramp-task",
    "weave-task",
    "highway-task",
)

ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]

_TABLES: dict[str, type] = {"weights": Weights, "limits": Limits, "lane_end": LaneEnd, "traffic": Traffic}
# Written only where they differ from their defaults, so that what an earlier version can hold keeps its very
# text: stored runs are recognised by it.
_SINCE_VERSION_4 = {"shape", "edge", "desired_speed", "lorries", "lorry_length", "lorry_width"}
_SINCE_VERSION_3 = {"collision_penalty"}
_SINCE_VERSION_2: dict[type, set[str]] = {
    Scenario: {"headway", "comfort_gap", "goal_tolerance", "crash_charge", "observation_units", "traffic"},
    Car: {"length", "width", "politeness"},
    LaneEnd: {"exit"},
    Weights: {"steering", "gap"},
}
# TOML wants true and false in lower case. Strings and comments are matched only to be passed over.
_FLAG = re.compile(
    r"""
      \"{3} (?:\\.|[^\\])*? (?:\"{3,5}|\\?\Z) | '{3} .*? (?:'{3,5}|\Z)
    | " (?:\\.|[^"\\\n])* "? | ' [^'\n]* '? | \# [^\n]*
    | (?P<flag> =[ \t]* (?:true|false) \b)
    """,
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
_MARKS = [  # UTF-32 comes first, because its mark begins with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
]


def load_scenario(source: ScenarioLike, **fields: Any) -> Scenario:
    """A checked scenario.

    Args:
        source: a preset's or a task's name, the path of a TOML file, a Scenario, or a dict of fields such as
            `dataclasses.asdict` gives, and Gymnasium stores in the JSON of a spec.
        fields: in place of the source's, such as `action_noise=0.1`. A dict changes only the entries that
            it names: `weights={"lane": 1}`, or `cars={"car_0": {"speed": 25}}`.

    Raises:
        ScenarioError: naming the file and the field.
    """
    return _overridden(_load(source), fields, "") if fields else _load(source)


def _overridden(part: Any, fields: Any, path: str) -> Any:
    """A scenario, or one of its parts, with some fields changed."""
    changes = _folded(fields, path)
    _require_known(changes, type(part), path)
    keeps_cars = isinstance(part, Scenario) and _keeps_its_cars(part, changes)
    for key, value in changes.items():
        present = getattr(part, key)
        if key == "cars" and isinstance(value, Mapping):
            changes[key] = _overridden_cars(part, value)
        elif key == "cars" and isinstance(value, list | tuple):
            shared = dataclasses.asdict(part.weights)
            changes[key] = [
                c if isinstance(c, Car) else _car(c, f"cars[{k}].", shared) for k, c in enumerate(value)
            ]
        elif key == "lanes" and is_count(value) and keeps_cars:
            width = positive(changes.get("lane_width", part.lane_width), "lane_width")
            changes[key] = lane_centres(value, width, first=present[0])  # so that they stay in their lanes
        elif key in _TABLES and isinstance(value, Mapping) and present is None:
            changes[key] = _build(_TABLES[key], dict(value), f"{path}{key}.")
        elif key in _TABLES and isinstance(value, Mapping):
            changes[key] = _overridden(present, dict(value), f"{path}{key}.")
    try:
        return dataclasses.replace(part, **changes)
    except ScenarioError as error:
        raise ScenarioError(f"{path}{error}") from None


def _keeps_its_cars(scenario: Scenario, changes: Mapping[str, Any]) -> bool:
    """Whether its cars are listed, and stay so, with at most some of their fields changed."""
    is_drawn = changes.get("traffic", scenario.traffic) is not None
    return not is_drawn and isinstance(changes.get("cars", {}), Mapping)


def _overridden_cars(scenario: Scenario, by_name: Mapping[str, Any]) -> list[Car]:
    if scenario.traffic is not None:
        raise ScenarioError(f"the cars of {scenario.name!r} are drawn: change its traffic, or their number")
    cars = list(scenario.cars)
    for name, fields in by_name.items():
        k = scenario.index(name, "cars")
        if "weights" in _folded(fields, f"cars[{k}]."):
            cars[k] = dataclasses.replace(cars[k], weights=scenario.car_weights[k])
        cars[k] = _overridden(cars[k], fields, f"cars[{k}].")
    return cars


def _load(source: ScenarioLike) -> Scenario:
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _from_table({"format_version": FORMAT_VERSION} | _without_nulls(source), "custom")
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"scenario must be a name, a path or a Scenario, got {source!r}")
    name = str(source).strip().lower().replace("_", "-")
    if isinstance(source, str) and (preset := _preset_called(source, name)):
        return _preset(preset)
    path = Path(source).expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise ScenarioError(f"No scenario or file {str(source)!r}. {suggestion(name, PRESETS)}") from None
    except OSError as error:
        raise ScenarioError(f"Cannot read the scenario {path}: {error.strerror}") from None
    try:
        if len(data) > MAX_FILE_BYTES:
            raise ScenarioError("the file is larger than the limit of 1 MB")
        return scenario_from_toml(_decode(data), default_name=path.stem)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None


def _preset_called(text: str, folded: str) -> str | None:
    """The preset that a text names, if any. `Weave` is a task, and `weave` in any other case a preset."""
    task = find_task(text)
    if folded in PRESETS:
        return TASKS[task] if task and text.strip() == short_name(task) else folded
    return TASKS[task] if task and not os.path.isfile(text) else None


def scenario_from_toml(text: str, default_name: str = "custom") -> Scenario:
    """The scenario in the `text` of a file. It is called `default_name` unless the text names it."""
    try:
        table = tomllib.loads(_FLAG.sub(lambda m: m[0].lower() if m["flag"] else m[0], text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ScenarioError(f"not valid TOML: {error}") from None
    return _one_lane_road(_folded(table, ""), default_name) or _from_table(table, default_name)


def _one_lane_road(table: dict[str, Any], default_name: str) -> Scenario | None:
    """In files of versions 1 and 2, `lanes = 2` can be the y of the only lane, and then it stays so.

    It is a count if the listed cars do not fit that lane, or if the cars are drawn and so have no y to match.
    """
    lanes: Any = table.get("lanes")
    if is_count(lanes) and ("traffic" not in table or lanes == 1):
        with suppress(ScenarioError):
            scenario = _from_table(table | {"lanes": [lanes]}, default_name)
            warn_of_one_lane(lanes, "The file's cars all fit that lane, so it is not taken for a count.")
            return scenario
    return None


def _from_table(given: dict[str, Any], default_name: str) -> Scenario:
    table = _folded(given, "")
    if "format_version" not in table:
        raise ScenarioError(
            f"format_version is missing; begin the file with format_version = {FORMAT_VERSION}"
        )
    version = table.pop("format_version")
    if number(version, "format_version") not in range(1, FORMAT_VERSION + 1):
        raise ScenarioError(f"format_version is {version!r}, and this release reads 1 to {FORMAT_VERSION}")
    return _build(Scenario, {"name": default_name} | table, "")


def scenario_to_toml(scenario: Scenario) -> str:
    """The text of a file that loads as an equal of `scenario`, in the earliest version that can hold it."""
    table = _plain(scenario)
    cars = table.pop("cars")
    parts = [(Scenario, table), (LaneEnd, table.get("lane_end", {})), *((Car, car) for car in cars)]
    parts += [(Weights, owner.get("weights", {})) for owner in (table, *cars)]
    is_new = table["penalty"] == AUTO or any(_SINCE_VERSION_2[kind] & set(part) for kind, part in parts)
    version = 2 if is_new else 1
    for later, keys in ((3, _SINCE_VERSION_3), (4, _SINCE_VERSION_4)):
        if keys & {*table, *table.get("traffic", ())}:
            version = later
    if scenario.has_many_cars:
        version = 4
    if scenario.traffic is not None:
        return tomli_w.dumps({"format_version": version, "cars": len(cars)} | table)
    sections = [tomli_w.dumps({"format_version": version} | table)]
    for name, car in zip(scenario.car_names, cars, strict=True):
        lines = [f"{key} = {_inline(value)}\n" for key, value in car.items()]
        sections.append(f"[[cars]]  # {name}\n{''.join(lines)}")
    return "\n".join(sections)


@cache
def _preset(name: str) -> Scenario:
    file = resources.files("gfne_env.freeway.presets") / f"{name}.toml"
    return scenario_from_toml(file.read_text(encoding="utf-8"), default_name=name)


def _decode(data: bytes) -> str:
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:  # UTF-16 without a mark: TOML begins with ASCII
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ScenarioError(f"line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8") from None


def _folded(table: Any, path: str) -> dict[str, Any]:
    """The table with keys in lower case, and hyphens and spaces read as underscores."""
    if not isinstance(table, dict):
        raise ScenarioError(f"{path.rstrip('.')} must be a table, got {table!r}")
    folded: dict[str, Any] = {}
    for key, value in table.items():
        key = str(key).strip().lower().replace("-", "_").replace(" ", "_")
        if key in folded:
            raise ScenarioError(f"{path}{key} is given twice")
        folded[key] = value
    return folded


def _without_nulls(value: Any) -> Any:
    """Fields as TOML would hold them: it has no None, and no tuples."""
    if isinstance(value, Mapping):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list | tuple) else value


def _build(kind: type, table: Any, path: str, inherited: dict[str, Any] | None = None) -> Any:
    values = (inherited or {}) | _folded(table, path)
    _require_known(values, kind, path)
    for field in dataclasses.fields(kind):
        if field.name not in values and field.default is dataclasses.MISSING:
            raise ScenarioError(f"{path}{field.name} is missing")
    if kind is Scenario:
        values |= {
            key: _build(part, values[key], f"{key}.") for key, part in _TABLES.items() if key in values
        }
        if isinstance(values["cars"], list):
            shared = dataclasses.asdict(values.get("weights", Weights()))
            values["cars"] = [_car(car, f"cars[{k}].", shared) for k, car in enumerate(values["cars"])]
        elif "traffic" not in values:
            raise ScenarioError(
                "cars must be a list of tables, each headed [[cars]], or with traffic a number"
            )
    try:
        return kind(**values)
    except ScenarioError as error:
        raise ScenarioError(f"{path}{error}") from None


def _require_known(values: Mapping[str, Any], kind: type, path: str) -> None:
    known = [field.name for field in dataclasses.fields(kind)]
    for key in values:
        if key not in known:
            raise ScenarioError(f"unknown key {path}{key}. {suggestion(key, known)}")


def _car(table: Any, path: str, shared_weights: dict[str, Any]) -> Car:
    values = _folded(table, path)
    if "weights" in values:
        values["weights"] = _build(Weights, values["weights"], f"{path}weights.", shared_weights)
    return _build(Car, values, path)


def _plain(value: Any) -> Any:
    """Dataclasses as tables without their unset fields, and tuples as lists."""
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if not dataclasses.is_dataclass(value):
        return AUTO if isinstance(value, AutoPenalty) else value
    table = {}
    for field in dataclasses.fields(value):
        item = getattr(value, field.name)
        is_new = field.name in _SINCE_VERSION_2.get(type(value), set()) | _SINCE_VERSION_3 | _SINCE_VERSION_4
        if item is not None and not (is_new and item == field.default):
            table[field.name] = _plain(item)
    if isinstance(value, Car):
        table["polite_to"] = dict(table["polite_to"])
        for key in ("x", "y", "speed", "heading", "desired_speed", "goal_lane", "politeness"):
            if len(set(table.get(key, ()))) == 1:
                table[key] = table[key][0]
    return table


def _inline(value: Any) -> str:
    """Numbers and car names on one line; tomli_w would spread a range over four."""
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {_inline(item)}' for key, item in value.items())}}}"
    return f'"{value}"' if isinstance(value, str) else repr(value)
