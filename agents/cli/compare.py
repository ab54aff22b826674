"""Measure policies against equilibrium play, in every seat."""

from argparse import ArgumentParser, Namespace

from . import arguments

POLICY_FAILED = 1
_ALL = object()


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_scenario(parser, "lane-change")
    parser.add_argument(
        "--policies",
        nargs="+",
        metavar="[NAME=]POLICY",
        help=f"{arguments.POLICY_HELP} (default idm, and ppo or ppo-road if it fits; gfqne always plays)",
    )
    parser.add_argument(
        "--episodes", type=int, metavar="N", help="for each lineup (default 20; up to 100,000)"
    )
    parser.add_argument("--car", help="score the policies in this seat only")
    parser.add_argument(
        "--exploit",
        nargs="?",
        type=int,
        const=_ALL,
        default=0,
        metavar="N",
        help="add NashConv, on the first N episodes (default: all)",
    )
    arguments.add_all_seats(parser)
    arguments.add_run(parser)


def run(options: Namespace) -> int:
    from ..evaluation.run import DEFAULT_EPISODES, compare

    episodes = DEFAULT_EPISODES if options.episodes is None else options.episodes
    comparison = compare(
        arguments.scenario(options),
        options.policies and arguments.named(options.policies),
        episodes=episodes,
        car=options.car,
        all_seats=options.all_seats,
        exploit=episodes if options.exploit is _ALL else options.exploit,
        **arguments.run_options(options),
    )
    print(comparison)
    print(f"\nResults, plots and report.html are in {comparison.folder}")
    return POLICY_FAILED if comparison.failures else 0
