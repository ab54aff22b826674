"""Which phases run, in what order.

The active set tries Newton's method straight from the guess. If that fails, the approach takes safeguarded
steps on the game with penalties and settles there, and the active set tries to finish exactly. From a saddle,
those run again. The first solution that is exact and no saddle ends the solve. Failing that, or at a limit,
the best of the others is returned.
"""

from collections.abc import Callable, Iterator
from functools import reduce

from .active_set.linear_games import pivot_linear_game
from .active_set.phase import active_set_from_guess, follow_exact_guess
from .core.evaluation import approximate
from .core.guesses import AnyGuess, solution_nearby
from .core.halts import Halt
from .core.progress import Progress
from .core.workspace import Workspace
from .options import Options
from .paper.sequential_lq import sequential_lq
from .penalty.phase import approach_from_guess, leave_saddles, settle_from_solution
from .solution import Phase, Solution, Status
from .verdict.ranking import better, is_final
from .verdict.report import report_failure, with_record
from .verdict.run import Run

PHASES: dict[str, list[Callable[[Run], Iterator[Solution]]]] = {
    "auto": [
        pivot_linear_game,
        active_set_from_guess,
        settle_from_solution,
        approach_from_guess,
        leave_saddles,
    ],
    "smoothed": [follow_exact_guess, settle_from_solution, approach_from_guess, leave_saddles],
    "paper": [sequential_lq],
}


def find_solution(
    work: Workspace, progress: Progress, options: Options, guess: AnyGuess
) -> tuple[Solution, bool]:
    """Solve from the workspace's point. Also returns whether the workspace is left at an exact solution."""
    if not approximate(work):
        return report_failure(Run(work, progress, options, guess), Status.NON_FINITE), False
    if options.rescale:  # in other units a solution would have other residuals, and might have to move
        nearby = solution_nearby(work, guess)
        work.use_natural_units(nearby._units if nearby else None)
    run, is_complete = Run(work, progress, options, guess), False
    try:
        for phase in PHASES[options.method]:
            for solution in phase(run):
                if is_final(run, solution):
                    if solution.iterations < progress.solves:
                        return with_record(solution, progress), False
                    return solution, solution.phase is not Phase.APPROACH
                run.found.append(solution)
        is_complete = True
    except Halt as halt:
        if not run.found:
            return report_failure(run, halt.status), False
    best = with_record(reduce(better, run.found), progress)
    vars(best)["_is_best_found"] = is_complete
    return best, False
