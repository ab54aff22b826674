"""One LQ solve in its two halves, by the Riccati recursion or, where stages are merged, by Python."""

from ..compiler import call_method, clear, entry, kernel
from .arrays import Prices, Work
from .dense import dot
from .equality_lq import backward_pass, forward_pass
from .halts import Singular
from .rows import fold_rows, treat_exactly, unfold_rows
from .scales import measure


@kernel
def find_policies(w: Work) -> bool:
    """The backward half, with the rows as they are treated now. Returns False if a stage is singular."""
    fold_rows(w)
    if not w.merges:
        return backward_pass(w, w.policies)
    call_method(w, "merge_backward")
    return w.singular_stage < 0


@entry()
def find_exact_policies(w: Work, price: Prices) -> None:
    """The same for the working set. A `price` is (T + 1, R): the force of each row where it is given up."""
    measure(w)
    treat_exactly(w, price)
    if not find_policies(w):
        raise Singular


@entry()
def find_step(w: Work) -> None:
    """The forward half: fills `w.step`, but for its costates."""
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


@kernel
def is_convex(w: Work) -> bool:
    """Whether every player passes the second-order test at every stage, for the policies last found."""
    if w.merges:
        call_method(w, "curvatures")
    curvatures, passed = w.policies.curvature[w.first : len(w.live) - 1].ravel(), 0
    for k in range(len(curvatures)):
        passed += curvatures[k] > 0.0
    return passed == len(curvatures)


@kernel
def find_decrements(w: Work) -> None:
    """Fill `w.decrements` for the last step."""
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
