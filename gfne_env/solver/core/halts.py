"""The ways in which a phase, or the solve, ends early. What a kernel raises can carry no values."""

from ..solution import Status


class Halt(Exception):
    status: Status


class OutOfBudget(Halt):
    """Ends the solve, where the others may only end a phase."""


class OutOfSolves(OutOfBudget):
    status = Status.ITERATION_LIMIT


class OutOfTime(OutOfBudget):
    status = Status.TIME_LIMIT


class Stalled(Halt):
    status = Status.STALLED


class Singular(Halt):
    """The workspace tells the stage and the player."""

    status = Status.SINGULAR


class Infeasible(Halt):
    status = Status.INFEASIBLE
