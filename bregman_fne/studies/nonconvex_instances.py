"""Hard nonconvex-concave problems, with known solutions and constants."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from geometries import Box
from geometries.toolkit.inputs import Vector, as_positive

from ..problems.lipschitz import Lipschitz
from ..problems.min_max import MinMax
from .instances import Instance

# σ over the tolerance. The measures stay above σ / 5.
_HEIGHT = 6.0
_MOST_ENTRIES = 2e7


@dataclass(frozen=True, eq=False)
class _QuadraticGame:
    """F = xᵀ P x / 2 + <q, x> + yᵀ B x - yᵀ M y / 2."""

    P: Any
    q: Vector
    B: Any
    B_transposed: Any
    M: Any

    def grad_x(self, x: Vector, y: Vector) -> Any:
        return self.P @ x + self.q + self.B_transposed @ y

    def grad_y(self, x: Vector, y: Vector) -> Any:
        return self.B @ x - self.M @ y

    def value(self, x: Vector, y: Vector) -> float:
        return float(x @ (self.P @ x / 2 + self.q) + y @ (self.B @ x - self.M @ y / 2))


@dataclass(frozen=True, eq=False)
class _Link:
    """A chain of y between u and v: its M and B, and the `excess` curvature to take from F.

    With that taken away, the maximum over y is (u - v)² / 2. It is at `reply` @ (u, v).
    """

    M: Any
    B: Vector
    excess: float
    reply: Vector

    @classmethod
    def of_length(cls, n: int) -> "_Link":
        steps = np.diff(np.eye(n), axis=0)
        M, ends = steps.T @ steps + np.eye(n) / n**2, np.eye(n)[:, [0, -1]] * [1, -1]
        near, far = ends[:, 0] @ np.linalg.solve(M, np.abs(ends))
        B = ends / math.sqrt(far)
        return cls(sparse.csr_array(M), B, near / far - 1, np.asarray(np.linalg.solve(M, B), float))


def nonconvex_chain(tol: float, gap: float = 1.0) -> Instance:
    """A quadratic game on which, from zero, each call reveals at most one more entry.

    With σ = 6 `tol`, x holds T pairs (u[i], v[i]) in [0, σ], where T is about `gap` / σ². Each pair
    is joined only through a chain of entries of y, so that the primal function is

        φ(x) = Σ (u[i] - v[i])² / 2 - v[i-1] u[i],      with v[0] = σ.

    It is least where every entry is σ, and Δ = T σ² is minus the `optimum`. The first half of the
    chains have one entry, and the rest have n = ⌈1 / sqrt(`tol`)⌉. The constants do not depend on
    `tol`. Take any method whose points have zeros wherever all its gradients so far have.

    - It needs 3 T / 2 calls, of order tol⁻², before its residual can be `tol`.
    - It needs T (n + 5) / 2 calls, of order tol⁻²·⁵, before the Moreau envelope's gradient can be.

    No bound of order tol⁻²·⁵ is proven for the residual, nor one for other methods, nor one for a
    fixed set of y: its radius grows as n. The manual's page on experiments has the proof.

    Parameters
    ----------
    tol
        The tolerance at which it is hard.
    gap
        Δ, before T is rounded up to an even number.

    Returns
    -------
    Instance
        The game with its solution.

    References
    ----------
    H. Li, Y. Tian, J. Zhang and A. Jadbabaie, "Complexity Lower Bounds for
    Nonconvex-Strongly-Concave Min-Max Optimization", arXiv:2104.08708, for the idea of a concave
    chain inside each link of a nonconvex one. The links here are simpler, since x is in a box.

    Examples
    --------
    >>> chain = nonconvex_chain(0.05)
    >>> chain.x.size, chain.y.size, round(chain.optimum, 2)
    (24, 36, -1.08)
    """
    sigma = _HEIGHT * as_positive(tol, "tol")
    pairs, n = as_positive(gap, "gap") / sigma / sigma, math.ceil(tol**-0.5)
    if max(pairs, 2) * n + n * n > _MOST_ENTRIES:
        raise ValueError(
            f"tol={tol:g} needs over {_MOST_ENTRIES:.0e} entries; raise tol or lower gap"
        )
    half, links = math.ceil(pairs / 2), [_Link.of_length(1), _Link.of_length(n)]

    def repeated(blocks: list[Any]) -> Any:
        copies = [sparse.kron(sparse.eye_array(half), block) for block in blocks]
        return sparse.csr_array(sparse.block_diag(copies))

    excess = np.repeat([link.excess for link in links], 2 * half)
    between = np.resize([0.0, 1.0], 4 * half - 1)
    P = -sparse.diags_array([between, excess, between], offsets=[-1, 0, 1], format="csr")
    q, x = -sigma * np.eye(1, 4 * half)[0], np.full(4 * half, sigma)
    B = repeated([sparse.csr_array(link.B) for link in links])
    game = _QuadraticGame(P, q, B, B.T.tocsr(), repeated([link.M for link in links]))
    replies = repeated([sparse.csr_array(link.reply) for link in links])
    # No reply to any x lies outside y's box.
    reach = sigma * abs(replies).max(axis=1).toarray().ravel()
    problem = MinMax(
        game.grad_x,
        game.grad_y,
        game.value,
        x=Box(0, x),
        y=Box(-reach, reach),
        lipschitz=Lipschitz(xx=2, xy=math.sqrt(2), yy=4.25),
    )
    return Instance(problem, -2 * half * sigma**2, x, replies @ x)


def repelling_saddle() -> Instance:
    """F = (x - 1/2) y - (x - 1/2)² / 4 on [-1, 1]², where descent-ascent cycles at any step sizes.

    The primal function is |x - 1/2| - (x - 1/2)² / 4, and the only equilibrium is (1/2, 0). F is
    concave in x and flat in y, so there the Jacobian of a step has a determinant above 1.

    Returns
    -------
    Instance
        The game with its solution.

    Examples
    --------
    >>> repelling_saddle().x
    array([0.5])
    """
    problem = MinMax(
        _saddle_grad_x,
        _saddle_grad_y,
        _saddle_value,
        x=Box(-1, 1),
        y=Box(-1, 1),
        linear_in_y=True,
        lipschitz=Lipschitz(xx=0.5, xy=1, yy=0),
    )
    return Instance(problem, 0.0, np.array([0.5]), np.zeros(1))


def _saddle_grad_x(x: Vector, y: Vector) -> Vector:
    return y - (x - 0.5) / 2


def _saddle_grad_y(x: Vector, y: Vector) -> Vector:
    return x - 0.5


def _saddle_value(x: Vector, y: Vector) -> float:
    return float((x - 0.5) @ (y - (x - 0.5) / 4))
