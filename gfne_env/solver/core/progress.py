"""The limits of one solve, and its record."""

import math
import time
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Ints, Struct, call_method, copy, entry, kernel, stop_if_asked, struct
from ...games.symbolic.layout import INEQUALITY
from ..options import Options
from ..solution import Iterate, Iteration, Phase, WarmStart
from .arrays import ACTIVE, Work, like
from .conditions import assess
from .halts import OutOfSolves, OutOfTime
from .moves import copy_iterate
from .names import RowNames
from .scales import variable_range
from .workspace import Workspace

_PHASES = tuple(Phase)
_ACTIVE_SET, _PAPER = _PHASES.index(Phase.ACTIVE_SET), _PHASES.index(Phase.PAPER)
_COMMENTS = ("", "New working set", "Solution", "Cycle", "Barrier {:.0e}")
NO_COMMENT, NEW_SET, SOLUTION, CYCLE, BARRIER = range(len(_COMMENTS))
APPROACH_STEP = 0  # as a minor iteration. Those of the active set count up from 1, and of feasibility down

# The columns of the table. What is not known yet is NaN.
_MAJOR, _MINOR, _COMMENT, _BARRIER, _LENGTH, _MERIT, _ACTIVE_BEFORE = range(7)
_CAPACITY = 256  # lines of the table and of the history, after which they move to Python's memory
# Python sees Ctrl-C only when a kernel calls it, which takes the GIL. That is done after this many LQ solves,
# or sooner once their derivatives and gains add up to this many entries, which take some tens of ms.
_SOLVES_BETWEEN_CHECKS, _ENTRIES_BETWEEN_CHECKS = 64, 4_000_000


class Record(NamedTuple):
    """A solve's record as kernels wrote it, in pieces. Few solves' records are ever read."""

    tables: list[tuple[Floats, Ints]]
    iterates: list[Floats]

    def log(self, names: RowNames) -> tuple[Iteration, ...]:
        log = []
        for table, active in self.tables:
            sets = np.split(active, table[1:, _ACTIVE_BEFORE].astype(int))
            for line, positions in zip(table.tolist(), sets, strict=False):
                minor = int(line[_MINOR])
                name = "S" if minor == APPROACH_STEP else f"F{-minor}" if minor < 0 else str(minor)
                comment = _COMMENTS[int(line[_COMMENT])].format(line[_BARRIER])
                known = (None if math.isnan(value) else value for value in (line[_LENGTH], line[_MERIT]))
                log.append(Iteration(int(line[_MAJOR]), name, names.listed(positions), comment, *known))
        return tuple(log)

    def history(self) -> tuple[tuple[Phase, int, float], ...]:
        lines = np.concatenate(self.iterates).tolist()
        return tuple((_PHASES[int(phase)], int(solves), error) for phase, solves, error in lines)


@struct
class Progress(Struct):
    """Every phase counts its LQ solves here, and reports the iterates that it assesses."""

    tolerance: float
    start_tolerance: float
    max_solves: int
    between_checks: int  # LQ solves
    has_callback: bool
    solves: int
    major: int
    phase_number: int
    start: WarmStart  # the iterate that the guess stands for
    start_costs: Floats  # (T + 1, N)
    first_error: float  # of the first iterate that was assessed, or NaN
    best: WarmStart
    best_phase: int  # -1 while there is no best iterate
    least_error: float
    table: Floats
    logged: int
    active: Ints  # the positions of the rows in each logged working set
    active_count: int
    iterates: Floats  # the phase, the solves so far and the error
    assessed: int

    def __init__(self, work: Workspace) -> None:
        self._work = work
        super().__init__(
            start=like(work.iterate),
            start_costs=np.zeros_like(work.lq.costs),
            best=like(work.iterate),
            table=np.zeros((_CAPACITY, _ACTIVE_BEFORE + 1)),
            active=np.zeros(2 * work.controllable.size + _CAPACITY, np.int64),
            iterates=np.zeros((_CAPACITY, 3)),
        )
        entries = sum(array.size for array in (*work.lq, work.policies.K))
        self._usual_between_checks = min(_ENTRIES_BETWEEN_CHECKS // entries + 1, _SOLVES_BETWEEN_CHECKS)

    def begin(self, options: Options) -> None:
        stop_if_asked()
        self._callback, self._earlier = options.callback, Record([], [])
        self._deadline = time.perf_counter() + (options.time_limit or math.inf)
        if options.callback is not None:
            self._users_errors = np.geterr()  # the solver silences NumPy, but not inside the callback
        _begin(
            self,
            options.tolerance,
            options.start_tolerance,
            min(options.max_iterations, 2**62),
            self._usual_between_checks if options.time_limit is None else 1,
            options.callback is not None,
            _PAPER if options.method == "paper" else _ACTIVE_SET,
        )

    @property
    def phase(self) -> Phase:
        return _PHASES[self.phase_number]

    @phase.setter
    def phase(self, phase: Phase) -> None:
        self.phase_number = _PHASES.index(phase)

    @property
    def remaining(self) -> int:
        return self.max_solves - self.solves

    def return_to_best(self) -> None:
        if self.best_phase >= 0:
            self.phase_number = self.best_phase
            self._work.restore(self.best.at(slice(self._work.first, None)))

    def record(self) -> Record:
        """All so far."""
        table = self.table[: self.logged].copy(), self.active[: self.active_count].copy()
        return Record(
            [*self._earlier.tables, table], [*self._earlier.iterates, self.iterates[: self.assessed].copy()]
        )

    # Kernels call these.

    def check_time(self) -> None:
        stop_if_asked()
        if time.perf_counter() > self._deadline:
            raise OutOfTime

    def call_back(self) -> None:
        work = self._work
        z, n = work.point.z[work.first :] * work.units.variable, work.layout.n
        assert self._callback is not None
        with np.errstate(**self._users_errors):
            self._callback(
                Iterate(self.phase, self.solves, z[:, :n], z[:-1, n:], work.costs(), work.errors.error)
            )

    def move_table(self) -> None:
        self._earlier.tables.append(self.record().tables[-1])
        self.logged = self.active_count = 0

    def move_iterates(self) -> None:
        self._earlier.iterates.append(self.iterates.copy())
        self.assessed = 0


@entry()
def _begin(
    progress: Progress,
    tolerance: float,
    start_tolerance: float,
    max_solves: int,
    between_checks: int,
    has_callback: bool,
    phase_number: int,
) -> None:
    progress.tolerance, progress.start_tolerance = tolerance, start_tolerance
    progress.max_solves, progress.between_checks = max_solves, between_checks
    progress.has_callback, progress.phase_number = has_callback, phase_number
    progress.solves = progress.logged = progress.active_count = progress.assessed = 0
    progress.major, progress.best_phase = 1, -1
    progress.first_error, progress.least_error = math.nan, math.inf


@entry()
def keep_as_start(w: Work, progress: Progress) -> None:
    """Remember the workspace's iterate and its costs, as those of the guess."""
    copy_iterate(progress.start, w.iterate, w.first)
    copy(progress.start_costs[w.first :], w.lq.costs[w.first :])


@entry()
def distance_from_start(w: Work, progress: Progress) -> float:
    """The largest share of a variable's range by which the workspace's point has left the guess."""
    z, start, farthest = w.point.z, progress.start.point.z, 0.0
    for c in range(z.shape[1]):
        distance = 0.0
        for t in range(w.first, len(z)):
            distance = max(distance, abs(z[t, c] - start[t, c]))
        farthest = max(farthest, distance / variable_range(w, c))
    return farthest


@entry()
def count_solve(progress: Progress) -> None:
    if progress.solves >= progress.max_solves:
        raise OutOfSolves
    if (progress.solves + 1) % progress.between_checks == 0:
        call_method(progress, "check_time")
    progress.solves += 1


@entry()
def assess_iterate(w: Work, progress: Progress) -> None:
    """Of an iterate whose gains were just found."""
    assess(w)
    record_iterate(w, progress)


@kernel
def record_iterate(w: Work, progress: Progress) -> None:
    """With the errors last found. It is remembered if it is the best so far."""
    if progress.logged:
        last = progress.table[progress.logged - 1]
        if math.isnan(last[_MERIT]) and not math.isnan(last[_LENGTH]):
            last[_MERIT] = w.errors.merit
    if progress.assessed == _CAPACITY:
        call_method(progress, "move_iterates")
    line = progress.iterates[progress.assessed]
    line[0], line[1], line[2] = progress.phase_number, progress.solves, w.errors.error
    progress.assessed += 1
    if math.isnan(progress.first_error):
        progress.first_error = w.errors.error
    if w.errors.error < progress.least_error:
        keep_as_best(w, progress, w.errors.error)
    if progress.has_callback:
        call_method(progress, "call_back")


@entry()
def log_minor(w: Work, progress: Progress, minor: int) -> None:
    """Begin a line of the table, with the working set unless it is a step of the approach."""
    modes, kinds = w.rows.mode.ravel(), w.layout.kind.ravel()
    if progress.logged == _CAPACITY or progress.active_count + len(modes) > len(progress.active):
        call_method(progress, "move_table")
    line, count = progress.table[progress.logged], progress.active_count
    line[_MAJOR], line[_MINOR], line[_COMMENT], line[_ACTIVE_BEFORE] = (
        progress.major,
        minor,
        NO_COMMENT,
        count,
    )
    line[_LENGTH] = line[_MERIT] = math.nan
    for at in range(w.first * w.controllable.shape[1], 0 if minor == APPROACH_STEP else len(modes)):
        if modes[at] == ACTIVE and kinds[at] == INEQUALITY:
            progress.active[count] = at
            count += 1
    progress.logged, progress.active_count = progress.logged + 1, count


@entry()
def end_major(progress: Progress, comment: int, barrier: float, step_length: float) -> None:
    line = progress.table[progress.logged - 1]
    line[_COMMENT], line[_BARRIER], line[_LENGTH] = comment, barrier, step_length
    progress.major += 1


@entry()
def keep_as_best(w: Work, progress: Progress, error: float) -> None:
    """Make the workspace's iterate the one that a failure returns, until one has a smaller error."""
    copy_iterate(progress.best, w.iterate, w.first)
    progress.best_phase, progress.least_error = progress.phase_number, error
