"""One LQ solve in its two passes, by the Riccati recursion or, if stages are merged, by the workspace."""

from typing import Annotated

from ...arrays import Floats
from ...compiler.kernels import call_method, clear, entry, kernel
from ..core.arrays import Prices, Work
from ..core.dense import dot
from ..core.halts import Singular
from ..core.moves import begin_move, place, trusted_length
from ..core.rows import fold_rows, treat_exactly, unfold_rows
from ..core.scales import measure
from .riccati import backward_pass, forward_pass


@kernel
def find_policies(w: Work) -> bool:
    """The backward pass, with the rows as they are treated now. Returns False if a stage is singular."""
    fold_rows(w)
    if not w.merges:
        return backward_pass(w, w.policies)
    call_method(w, "merge_backward")
    return w.singular_stage < 0


@entry()
def find_exact_policies(w: Work, price: Prices) -> None:
    """The same for the working set. The `price` is the multiplier of each row where it is given up."""
    measure(w)
    treat_exactly(w, price)
    if not find_policies(w):
        raise Singular


@entry()
def find_step(w: Work) -> None:
    """The forward pass: fills `w.step`, but for its costates."""
    if w.merges:
        call_method(w, "merge_forward")
    else:
        clear(w.step.z[w.first])
        forward_pass(w)
    unfold_rows(w)


@kernel
def find_feedback(w: Work) -> None:
    """Bring `w.feedback` up to date with the LQ game last solved."""
    if w.merges and not backward_pass(w, w.feedback):
        clear(w.feedback.K)


@entry()
def is_convex(w: Work) -> bool:
    """Whether every player passes the second-order test at every stage, for the policies last found."""
    if w.merges:
        call_method(w, "curvatures")
    curvatures, passed = w.policies.curvature[w.first : len(w.controllable) - 1].ravel(), 0
    for k in range(len(curvatures)):
        passed += curvatures[k] > 0.0
    return passed == len(curvatures)


@kernel
def find_decrements(w: Work) -> None:
    """Each player's squared Newton decrement: the sum over the stages of k' Z_uu k, in its own controls."""
    if w.merges:
        call_method(w, "merge_decrements")
        return
    n, m, K, k = w.layout.n, w.layout.m, w.policies.K, w.scratch.vector
    clear(w.decrements)
    for t in range(w.first, len(K) - 1):
        for j in range(m):
            k[j] = K[t, j, n]
        for j in range(m):
            w.decrements[w.layout.control_owner[j]] += k[j] * dot(w.policies.own_hessian[t, j], k, m)


@entry()
def follow_policies(w: Work, start: Annotated[Floats, "states"]) -> None:
    """Carry the solution just found over to a nearby start, by its own policies.

    This is the first Newton step of the new solve, with no derivatives to evaluate or factor.
    """
    for a in range(len(start)):
        w.step.z[w.first, a] = start[a] - w.point.z[w.first, a]
    forward_pass(w)
    if trusted_length(w) == 1.0:
        unfold_rows(w)
        begin_move(w)
        place(w, 1.0)
