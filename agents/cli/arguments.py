"""Arguments that several subcommands share."""

import math
import tomllib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gfne_env.freeway import Scenario, load_scenario

from ..lineups.registry import BUILT_IN, built_in_name

SPEED = 10.0  # steps shown per second
POLICY_HELP = (
    f"{', '.join(BUILT_IN)} (gfqne-net is an imitation of gfqne), "
    "a run's folder, a file (.npz, .onnx, or a .zip, which is a pickle to be "
    "trusted), module:object or file.py:object. MODEL+file.py:wrap[+STATISTICS] plays a model through the "
    "wrappers that your function applies to its environment"
)


def add_scenario(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "scenario", nargs="?", default=default, help=f"a preset, a task or a TOML file (default {default})"
    )
    add_fields(parser)


def add_fields(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        type=field,
        default=[],
        metavar="FIELD=VALUE",
        help="change the scenario, as in cars=8, weights.lane=1 or cars.car_0.speed=[20,25]",
    )


def field(text: str) -> tuple[list[str], Any]:
    """A dotted name, and a value as in TOML or else as plain text."""
    name, equals, value = text.partition("=")
    if not (equals and all(name.split("."))):
        raise ArgumentTypeError(f"must be FIELD=VALUE, got {text!r}")
    words = {"true": True, "false": False, "none": None}
    try:
        return name.split("."), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name.split("."), words.get(value.strip().lower(), value)


def scenario(options: Namespace) -> Scenario:
    return load_scenario(options.scenario, **given_fields(options))


def given_fields(options: Namespace) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for (*tables, name), value in options.set:
        table = fields
        for key in tables:
            table = table.setdefault(key, {}) if isinstance(table, dict) else table
        if not isinstance(table, dict) or name in table:
            raise ValueError(f"--set gives {'.'.join([*tables, name])} twice")
        table[name] = value
    return fields


def add_seed(parser: ArgumentParser, meaning: str) -> None:
    parser.add_argument("--seed", type=seed, default=0, help=f"{meaning} (default 0)")


def add_run(parser: ArgumentParser) -> None:
    add_seed(parser, "of the first episode")
    add_observation(parser)
    add_fresh(parser)
    add_workers(parser)


def add_workers(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", help="for results; a stopped run resumes (default: under runs/)"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=1, metavar="N", help="local processes (default 1)")
    where.add_argument(
        "--ray", nargs="?", const=True, metavar="ADDRESS", help="play on Ray (default: a local one)"
    )


def add_observation(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--observation",
        metavar="VIEW",
        help="what your functions and models are shown: task (the view of the ready-made tasks), full, "
        "nearest:K, motions:K (with hidden intentions) or grid:RxC (default: what a model's spaces show, "
        "or else full)",
    )


def add_fresh(parser: ArgumentParser) -> None:
    parser.add_argument("--fresh", action="store_true", help="play every episode again, whatever is stored")


def add_all_seats(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--all-seats",
        action="store_true",
        help="also play a policy outside the one seat that it was trained for",
    )


def run_options(options: Namespace) -> dict[str, Any]:
    where = {"workers": options.workers, "ray": options.ray}
    how = {"seed": options.seed, "observation": options.observation, "fresh": options.fresh}
    return {"out": options.out or True, "progress": True, **how, **where}


def named(choices: Sequence[str]) -> dict[str, str]:
    """Policies by name, from choices of the form NAME=POLICY or POLICY."""
    policies: dict[str, str] = {}
    for choice in choices:
        name, equals, source = choice.partition("=")
        if not (equals and name and source) or Path(choice).exists():
            name, source = built_in_name(choice) or choice, choice
        if name in policies:
            raise ValueError(f"two policies are called {name!r}; name them apart, as in NAME={source}")
        policies[name] = source
    return policies


def add_follow(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--follow",
        metavar="CAR",
        help="the car that the picture follows (of more than 12, it always follows one)",
    )


def add_video(parser: ArgumentParser) -> None:
    parser.add_argument("--video", metavar="FILE", help="write a .gif or .mp4, and open no window")
    parser.add_argument(
        "--speed", type=speed, metavar="STEPS", help=f"steps shown per second (default {SPEED:g})"
    )


def seed(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"must be a whole number of at least 0, got {text!r}")
    return int(text)


def speed(text: str) -> float:
    from gfne_env.render.video import SLOWEST  # with pygame, which only commands that draw need

    if not SLOWEST <= float(text) < math.inf:
        raise ArgumentTypeError(f"must be a number of at least {SLOWEST}, got {text!r}")
    return float(text)


def assign(scenario: Scenario, choices: Sequence[str], cars: Sequence[str], default: str) -> dict[str, str]:
    """Each car's policy, from choices of the form CAR=POLICY, or POLICY for all cars not named."""
    named: dict[str, str] = {}
    for choice in choices:
        car, equals, policy = choice.partition("=")
        if not equals or Path(choice).exists():
            default = choice
            continue
        (car,) = scenario.checked_order([car], choice)
        if car in named or car not in cars:
            raise ValueError(f"{choice}: {car} already has a driver")
        named[car] = policy
    return {car: named.get(car, default) for car in cars}


def unused_path(stem: str, suffix: str) -> Path:
    """A name in the current folder that overwrites nothing."""
    path, number = Path(stem + suffix), 1
    while path.exists():
        number += 1
        path = Path(f"{stem}-{number}{suffix}")
    return path
