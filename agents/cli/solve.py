"""Solve a scenario's game once from its start, and print the iterations."""

import json
import warnings
from argparse import ArgumentParser, Namespace

from gfne_env.freeway import ScenarioWarning

from ..support.archive import stamp
from . import arguments

FORMAT_VERSION = 1
NOT_CONVERGED = 1


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_scenario(parser, "paper")
    arguments.add_seed(parser, "of the start")
    parser.add_argument(
        "--method", choices=["auto", "smoothed", "paper"], default="auto", help="(default auto)"
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--order",
        nargs="+",
        metavar="CAR",
        help="this order of passing, front to back (default: the agent's)",
    )
    which.add_argument(
        "--all", action="store_true", help="try the orders of passing, and list the equilibria"
    )
    which.add_argument(
        "--authors-guess",
        action="store_true",
        help="start as the paper does; with --method paper, opens as its table does",
    )
    parser.add_argument("--open-loop", action="store_true", help="solve for open-loop play, not feedback")
    parser.add_argument(
        "--merge-stages", action="store_true", help="merge singular stages, as the paper does"
    )
    parser.add_argument("--verify", action="store_true", help="let IPOPT seek each car's best reply")
    parser.add_argument("--json", action="store_true", help="print JSON for programs")


def run(options: Namespace) -> int:
    from gfne_env.freeway.planning.guesses import authors_guess
    from gfne_env.solver import Guess, best_replies

    from ..equilibrium.search import FreewaySolver, choose, find_equilibria, penalty_warning, start_state
    from . import solve_report

    scenario = arguments.scenario(options)
    settings = {
        "method": options.method,
        "information": "open-loop" if options.open_loop else "feedback",
        "singular_stages": "merge" if options.merge_stages else "constraint-to-go",
    }
    freeway, state = FreewaySolver(scenario, None, **settings), start_state(scenario, options.seed)
    if options.all:
        solutions = [found.solution for found in find_equilibria(scenario, options.seed, **settings)]
    elif options.authors_guess:
        solutions = [freeway.solve(state, Guess(states=authors_guess(scenario)))]
    else:
        order = scenario.checked_order(options.order or scenario.passing_order)
        solutions = [choose(freeway, state, order)]
    if message := next(filter(None, (penalty_warning(scenario, solution) for solution in solutions)), None):
        warnings.warn(message, ScenarioWarning, stacklevel=1)
    results = [(s, best_replies(freeway.game, s) if options.verify else ()) for s in solutions]

    if options.json:
        documents = [solve_report.as_document(freeway, *result) for result in results]
        header = (
            stamp("solution", FORMAT_VERSION) | {"scenario": scenario.name, "seed": options.seed} | settings
        )
        print(
            json.dumps(header | ({"equilibria": documents} if options.all else documents[0]), allow_nan=False)
        )
    elif options.all:
        print(f"{len(results)} distinct equilibria found. Equilibria are local, so there may be others.")
        for number, result in enumerate(results, 1):
            print(f"\nEquilibrium {number}\n{solve_report.outcome(freeway, *result)}")
    else:
        print(f"{solve_report.iteration_table(solutions[0])}\n\n{solve_report.outcome(freeway, *results[0])}")
    return 0 if solutions and all(solution.converged for solution in solutions) else NOT_CONVERGED
