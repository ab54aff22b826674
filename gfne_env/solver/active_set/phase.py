"""The active set as a phase of its own, and as the finish of another."""

from collections.abc import Iterator, Sequence

from ...arrays import Floats
from ..core.conditions import is_solved
from ..core.halts import OutOfBudget
from ..core.progress import assess_iterate, distance_from_start
from ..solution import Phase, Solution
from ..verdict.report import report_solved
from ..verdict.run import Run
from . import tuning
from .pivot_rules import Search, thin_contacts
from .pivoting import pivot_to_solution, solve_working_set
from .small_changes import follow, inputs_before, is_small_change


def active_set_from_guess(run: Run) -> Iterator[Solution]:
    """From a good or warm guess this is the whole solve. From a plain one it gives up at any trouble."""
    if run.last_smoothing is not None:
        return
    price = run.prices()
    solution = _pivot_from_guess(run, price)
    if _should_follow(run, solution):
        try:
            solution = _follow_working_set(run, price) or solution
        except OutOfBudget:
            if solution is None:
                raise
    if solution is not None:
        yield solution


def follow_exact_guess(run: Run) -> Iterator[Solution]:
    """An exact solution stays one after a small change, even for a method that begins with the approach."""
    was_exact = isinstance(run.guess, Solution) and run.guess.converged
    if was_exact and (solution := _follow_working_set(run, run.prices())):
        yield solution


def _pivot_from_guess(run: Run, price: Floats) -> Solution | None:
    work, progress = run.work, run.progress
    for number, attempt in enumerate(_attempts(run)):
        if number:
            work.restore(run.start)
        affordable = max(progress.remaining // tuning.SOLVES_PER_CHANGE, tuning.FEWEST_CHANGES)
        frugal = attempt._replace(changes=affordable) if affordable < attempt.changes else attempt
        if solved := pivot_to_solution(work, progress, price, frugal):
            return report_solved(run, solved)
    return None


def _should_follow(run: Run, solution: Solution | None) -> bool:
    """Whether plain steps from a solution are not to be trusted with what they found.

    After a small change they may have overshot, and so failed or ended far away. After a tiny one their
    error is as large as the change.
    """
    guess, work = run.guess, run.work
    if not (guess.converged if isinstance(guess, Solution) else run.is_warm):
        return False
    first_step = work.extra(Search).first_step
    if solution is not None:
        has_overshot = distance_from_start(work, run.progress) > tuning.OVERSHOOT * first_step > 0
        is_tiny = min(first_step, run.progress.first_error) < tuning.SMALL_CHANGE * run.options.tolerance
        if not (has_overshot or (is_tiny and inputs_before(run) is not None)):
            return False
    return is_small_change(run, first_step)


def _follow_working_set(run: Run, price: Floats) -> Solution | None:
    """The solution beside the guess that has the same working set, if there is one."""
    work, progress = run.work, run.progress
    work.restore(run.start)
    if follow(run, lambda: solve_working_set(work, progress, price), lambda: _is_solved(run)):
        return report_solved(run, work.assessment())
    return None


def _is_solved(run: Run) -> bool:
    """Test the conditions at the point whose LQ game was last solved."""
    assess_iterate(run.work, run.progress)
    return is_solved(run.work, run.options.tolerance, run.options.start_tolerance)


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
