"""One solve, as its phases see it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ..core import tuning
from ..core.guesses import AnyGuess, smoothing_of, solution_nearby
from ..core.progress import Progress, keep_as_start
from ..core.scales import measure
from ..core.workspace import Workspace
from ..options import Options
from ..solution import Smoothing, Solution, WarmStart
from .evidence import GuessSummary


@dataclass
class Run:
    """A phase is a function that takes this, and yields each Solution that it finds.

    Attributes:
        work: a phase may leave it anywhere, so it begins by restoring the point that it wants.
        progress: where every LQ solve is counted, which raises OutOfBudget at a limit.
        guess: as the user gave it.
        is_warm: whether that comes from an earlier solve.
        last_smoothing: the penalties of a smoothed guess, unless the options now ask for others.
        found: what the phases have yielded so far, none of which was good enough to end the solve.
        searched: the LQ solves that searches for a working set have taken.
    """

    work: Workspace
    progress: Progress
    options: Options
    guess: AnyGuess
    is_warm: bool = field(init=False)
    last_smoothing: Smoothing | None = field(init=False)
    found: list[Solution] = field(default_factory=list)
    searched: int = 0

    def __post_init__(self) -> None:
        keep_as_start(self.work, self.progress)
        self.is_warm, last = (
            isinstance(self.guess, (Solution, WarmStart)),
            smoothing_of(self.work, self.guess),
        )
        self.last_smoothing = last if last is not None and last.asked == self.options.smoothing else None

    @property
    def start(self) -> WarmStart:
        """The iterate that the guess stands for, in the units of the solve."""
        return self.progress.start.at(slice(self.work.first, None))

    @cached_property
    def summary(self) -> GuessSummary:
        return GuessSummary.of(self.start.point.z, self.progress.start_costs[self.work.first :])

    @property
    def has_ample_solves(self) -> bool:
        return self.progress.remaining > tuning.AMPLE_SOLVES

    @property
    def is_unhurried(self) -> bool:
        """Whether a search that fails would still leave all the solves and time that settling may need."""
        return self.options.time_limit is None and self.has_ample_solves

    @property
    def seeks_saddles(self) -> bool:
        """Settling leads away from a saddle, so where one is welcome, spare solves go to searches."""
        return self.options.accept_saddles and self.is_unhurried

    @cached_property
    def nearby(self) -> Solution | None:
        """The guess again, if it is a solution for much the same start and parameters."""
        return solution_nearby(self.work, self.guess)

    def prices(self) -> Floats:
        """(T + 1, R), the multiplier at which each row is given up."""
        work, price, is_paper = self.work, self.options.violation_price, self.options.method == "paper"
        if price is None or is_paper:
            measure(work)
            return (tuning.PAPERS_PRICE if is_paper else tuning.DEFAULT_PRICE) * work.scales.multiplier
        if isinstance(price, float):
            return price * work.units.row
        by_group = np.where(work.layout.members, price, np.inf).min(axis=1)
        return by_group[work.layout.group] * work.units.row
