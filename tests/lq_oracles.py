"""Random LQ games as plain arrays, and answers for them that share no code with the solver."""

import copy
from dataclasses import dataclass, field

import numpy as np

from gfne_env.games import LinearConstraint, LQGame, LQPlayer


@dataclass
class Data:
    """H and h are each player's cost in z = (x, u); entry T is the terminal one. A row is (a, b): a z + b."""

    sizes: list
    A: np.ndarray
    B: np.ndarray
    c: np.ndarray
    H: np.ndarray
    h: np.ndarray
    x0: np.ndarray
    equalities: list = field(default_factory=list)  # (stage, player, a, b)
    inequalities: list = field(default_factory=list)

    @property
    def shape(self):
        return self.B.shape  # T, n, m

    def own(self, i):
        return np.arange(sum(self.sizes[:i]), sum(self.sizes[: i + 1]))

    def game(self):
        T, n, _ = self.shape

        def rows(source, i):
            return [
                LinearConstraint(x=a[:n], u=a[n:], offset=b, stages=[t]) for t, j, a, b in source if j == i
            ]

        players = [
            LQPlayer(
                B=self.B[:, :, self.own(i)],
                Q=H[:T, :n, :n],
                S=H[:T, n:, :n],
                R=H[:T, n:, n:],
                q=h[:T, :n],
                r=h[:T, n:],
                terminal_Q=H[T, :n, :n],
                terminal_q=h[T, :n],
                equalities=rows(self.equalities, i),
                inequalities=rows(self.inequalities, i),
            )
            for i, (H, h) in enumerate(zip(self.H, self.h, strict=True))
        ]
        return LQGame(A=self.A, drift=self.c, players=players, horizon=T)

    def random_row(self, rng, stage, player, controls=True):
        T, n, m = self.shape
        a = rng.standard_normal(n + m)
        a[n:] *= controls and stage < T
        return stage, player, a, rng.standard_normal()


def random_data(rng, sizes=(1, 2), n=3, T=4, shared_cost=False):
    m, N = sum(sizes), len(sizes)
    root = rng.standard_normal((N, T + 1, n + m, n + m)) * 0.4
    H, h = root @ root.swapaxes(-1, -2) + np.eye(n + m), rng.standard_normal((N, T + 1, n + m))
    if shared_cost:
        H[:], h[:] = H[0], h[0]
    A = np.eye(n) + 0.2 * rng.standard_normal((T, n, n))
    B, c = 0.6 * rng.standard_normal((T, n, m)), 0.3 * rng.standard_normal((T, n))
    return Data(list(sizes), A, B, c, H, h, rng.standard_normal(n))


def basar_olsder(data):
    """The textbook recursion for an unconstrained feedback Nash equilibrium: u = K x + k at each stage."""
    T, n, _ = data.shape
    P, p, policies = data.H[:, T, :n, :n].copy(), data.h[:, T, :n].copy(), []
    for t in reversed(range(T)):
        F = np.hstack([data.A[t], data.B[t]])
        Z, z = data.H[:, t] + F.T @ P @ F, data.h[:, t] + (P @ data.c[t] + p) @ F
        rows = np.vstack([np.column_stack([Z[i], z[i]])[n + data.own(i)] for i in range(len(Z))])
        K, k = -np.linalg.solve(rows[:, n:-1], rows[:, :n]), -np.linalg.solve(rows[:, n:-1], rows[:, -1])
        G, g = np.vstack([np.eye(n), K]), np.concatenate([np.zeros(n), k])
        P, p = G.T @ Z @ G, (Z @ g + z) @ G
        policies.insert(0, (K, k))
    return policies


def gap_to_penalty(data, solution, weight):
    """The controls' relative distance from those of the game with its equalities as penalties."""
    penalised = copy.deepcopy(data)
    for t, i, a, b in data.equalities:
        penalised.H[i, t] += weight * np.outer(a, a)
        penalised.h[i, t] += weight * a * b
    policies = zip(basar_olsder(penalised), solution.states, solution.controls, strict=False)
    return max(np.abs(K @ x + k - u).max() for (K, k), x, u in policies) / np.abs(solution.controls).max()


def dense_system(data, blocks=None):
    """The paper's whole system M_t z + N_t x_t + n_t = 0 for equality constraints, solved densely.

    `blocks` lists the first stage of each group of merged stages. The system of each later block gives
    its gains, which enter the systems before it. Returns every variable by name, and the gains.
    """
    T = data.shape[0]
    blocks = list(range(T)) if blocks is None else blocks
    gains = {}
    for first in reversed(blocks):
        affine = _subgame(data, first, blocks, gains)
        gains |= {t: affine["u", t][:, :-1] for t in range(first, T) if t not in gains}
    return {key: value @ [*data.x0, 1.0] for key, value in affine.items()}, gains


def _subgame(data, first, blocks, gains):
    T, n, m = data.shape
    players, later = range(len(data.sizes)), [t for t in range(first, T) if t in gains]
    rows = [(k, *row) for k, row in enumerate(data.equalities) if row[0] >= first]
    sizes = {("x", t + 1): n for t in range(first, T)} | {("u", t): m for t in range(first, T)}
    sizes |= {("lambda", i, t): n for i in players for t in range(first, T)} | {
        ("mu", k): 1 for k, *_ in rows
    }
    sizes |= {("psi", i, t): m - data.sizes[i] for i in players for t in later} | {("x", first): n, "one": 1}
    ends = np.cumsum(list(sizes.values()))
    v = dict(zip(sizes, np.split(np.eye(ends[-1]), ends[:-1]), strict=True))

    def z(t):
        return np.vstack([v["x", t], v.get(("u", t), np.zeros((m, ends[-1])))])

    equations = [a[None] @ z(t) + b * v["one"] for _, t, _, a, b in rows]
    for t in range(first, T + 1):
        if t < T:
            F = np.hstack([data.A[t], data.B[t]])
            equations.append(F @ z(t) + data.c[t][:, None] * v["one"] - v["x", t + 1])
        for i in players:
            others = np.setdiff1d(np.arange(m), data.own(i))
            gradient = data.H[i, t] @ z(t) + data.h[i, t][:, None] * v["one"]
            gradient -= sum(a[:, None] * v["mu", k] for k, s, j, a, _ in rows if (s, j) == (t, i))
            if t < T:
                gradient += F.T @ v["lambda", i, t]
                equations.append(gradient[n + data.own(i)])
            if t in later:
                equations.append(gradient[n + others] - v["psi", i, t])
            if t > first:
                reacting = [s for s in later if max(b for b in blocks if b <= s) == t]
                reaction = sum(gains[s][others].T @ v["psi", i, s] for s in reacting)
                equations.append(gradient[:n] + reaction - v["lambda", i, t - 1])
    system = np.vstack(equations)
    answer = np.vstack([-np.linalg.solve(system[:, : -n - 1], system[:, -n - 1 :]), np.eye(n + 1)])
    return {key: selector @ answer for key, selector in v.items()}
