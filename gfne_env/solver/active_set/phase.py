"""The active set as a phase of its own, and as the finish of another."""

from collections.abc import Iterator, Sequence

from ...arrays import Floats
from ..solution import Phase, Solution
from ..verdict.report import report_solved
from ..verdict.run import Run
from . import tuning
from .pivot_rules import thin_contacts
from .pivoting import pivot_to_solution


def active_set_from_guess(run: Run) -> Iterator[Solution]:
    """From a good or warm guess this is the whole solve. From a plain one it gives up at any trouble."""
    if run.last_smoothing is not None:
        return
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
        return tuning.FROM_SOLUTION if len(run.work.decrements) == 1 else tuning.FROM_EQUILIBRIUM
    controls = run.start.point.z[:-1, run.work.layout.n :]
    is_plain = getattr(run.guess, "states", None) is None and (controls == controls[0]).all()
    return tuning.FROM_CONSTANT_CONTROLS if is_plain else tuning.FROM_GUESS


def finish_quickly(run: Run, price: Floats) -> Iterator[Solution]:
    """Seek an exact solution from the workspace's point and working set, which should be nearly right."""
    run.progress.phase = Phase.FINISH
    if solved := pivot_to_solution(run.work, run.progress, price, tuning.QUICK_FINISH):
        yield report_solved(run, solved)


def finish_by_search(run: Run, price: Floats) -> Iterator[Solution]:
    """The same where it is not known which stages of a contact bind. A solve's searches share one budget."""
    progress, before = run.progress, run.progress.solves
    left = tuning.SEARCHING_FINISH.solves - run.searched
    if run.seeks_saddles:
        left = int(tuning.SADDLE_SEARCH_SHARE * progress.remaining)
    if left <= 0:
        return
    progress.phase = Phase.FINISH
    if not run.searched:
        thin_contacts(run.work, price)
    solved = pivot_to_solution(run.work, progress, price, tuning.SEARCHING_FINISH._replace(solves=left))
    run.searched += progress.solves - before
    if solved:
        yield report_solved(run, solved)
