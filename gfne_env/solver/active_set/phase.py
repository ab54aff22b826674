"""The active set as a phase of its own, and as the finish of another."""

from collections.abc import Callable, Iterator, Sequence

from ...arrays import Floats
from ..solution import Phase, Solution
from ..verdict.report import report_solved
from ..verdict.run import Run
from . import tuning
from .pivot_rules import thin_contacts
from .pivoting import pivot_to_solution


def active_set_from_guess(run: Run) -> Iterator[Solution]:
    """From a good or warm guess this is the whole solve. From a plain one it gives up at any trouble."""
    work, progress, price = run.work, run.progress, run.prices()
    for number, attempt in enumerate(_attempts(run)):
        if number:
            work.restore(run.start)
        affordable = max(progress.remaining // tuning.SOLVES_PER_CHANGE, tuning.FEWEST_CHANGES)
        frugal = attempt._replace(changes=min(attempt.changes, affordable))
        if solved := pivot_to_solution(work, progress, price, frugal):
            yield report_solved(run, solved)
            return


def _attempts(run: Run) -> Sequence[tuning.Attempt]:
    if run.is_warm:
        return tuning.FROM_SOLUTION
    controls = run.start.point.z[:-1, run.work.layout.n :]
    is_plain = getattr(run.guess, "states", None) is None and (controls == controls[0]).all()
    return tuning.FROM_CONSTANT_CONTROLS if is_plain else tuning.FROM_GUESS


def finish(run: Run, price: Floats, cross_over: Callable[[], None], first: bool) -> Solution | None:
    """Seek an exact solution from near one. `cross_over` puts the workspace there, with a working set."""
    work, progress = run.work, run.progress
    progress.phase = Phase.FINISH
    cross_over()
    solved = pivot_to_solution(work, progress, price, tuning.QUICK_FINISH)
    if solved is None and len(work.game.control_sizes) > 1:  # for one player, a lower barrier is surer
        cross_over()
        if first:
            thin_contacts(work, price)
        search = tuning.SEARCHING_FINISH._replace(solves=int(tuning.SEARCH_SHARE * progress.remaining))
        solved = pivot_to_solution(work, progress, price, search)
    return solved and report_solved(run, solved)
