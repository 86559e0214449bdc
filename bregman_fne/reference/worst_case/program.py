"""A semidefinite program in the Gram matrix of the basis vectors, and in the functions' values."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector

# An answer counts if its estimated error is below this fraction of itself.
_ACCURACY = 5e-5
# Where it does not, the solver tries these tolerances in turn.
_TOLERANCES = (1e-9, 1e-12)

UNBOUNDED = (
    "the worst case is unbounded: over this class, the method's measure can be as large as one "
    "likes. Its points may depend on the origin, or leave the set; or choose another measure"
)
INACCURATE = (
    "the worst case could not be found accurately: the program {}. It may be unbounded, or too "
    "close to zero; lower iterations"
)


@dataclass(frozen=True, eq=False)
class Form:
    """Σ <u, v> over the `products`, plus Σ weight · unknown over the `values`, plus a constant."""

    products: tuple[tuple[Vector, Vector], ...] = ()
    values: tuple[tuple[int, float], ...] = ()
    constant: float = 0.0

    def __add__(self, other: "Form") -> "Form":
        return Form(
            self.products + other.products,
            self.values + other.values,
            self.constant + other.constant,
        )

    def __rmul__(self, factor: float) -> "Form":
        return Form(
            tuple((factor * u, v) for u, v in self.products),
            tuple((k, factor * weight) for k, weight in self.values),
            factor * self.constant,
        )

    def __sub__(self, other: "Form") -> "Form":
        return self + -1.0 * other


def inner(u: Vector, v: Vector) -> Form:
    return Form(((u, v),))


def square(v: Vector) -> Form:
    return inner(v, v)


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimal `value`, the basis vectors as the rows of `vectors`, and the `unknowns`."""

    value: float
    vectors: Vector
    unknowns: Vector

    def vector(self, v: Vector) -> Vector:
        found: Vector = v[: len(self.vectors)] @ self.vectors
        return found

    def number(self, form: Form) -> float:
        products = sum(float(self.vector(u) @ self.vector(v)) for u, v in form.products)
        return products + sum(w * float(self.unknowns[k]) for k, w in form.values) + form.constant


class Program:
    """Maximise a form, where each of the `conditions` is at least zero."""

    def __init__(self) -> None:
        self.conditions: list[Form] = []
        self._unknowns = 0

    def unknown(self) -> Form:
        self._unknowns += 1
        return Form(values=((self._unknowns - 1, 1.0),))

    def _rows(self, forms: Sequence[Form], blocks: Sequence[NDArray[np.intp]]) -> sparse.csr_array:
        """The coefficients on each player's Gram matrix, and then on the unknowns."""
        rows = []
        for form in forms:
            us, vs = np.array(form.products or [np.zeros((2, max(map(max, blocks)) + 1))]).swapaxes(
                0, 1
            )
            grams = [us[:, block].T @ vs[:, block] for block in blocks]
            values = np.zeros(self._unknowns)
            for k, weight in form.values:
                values[k] += weight
            row = np.concatenate([*((g + g.T).ravel() / 2 for g in grams), values])
            rows.append(sparse.csr_array(row[None]))
        return sparse.csr_array(sparse.vstack(rows))

    def maximised(self, objective: Form, owners: Sequence[int]) -> Solution:
        """Basis vectors with different `owners` are orthogonal."""
        cp = require("cvxpy", "reference")
        blocks = [np.flatnonzero(np.equal(owners, player)) for player in sorted(set(owners))]
        A, c = self._rows(self.conditions, blocks), self._rows([objective], blocks).toarray()[0]
        b = np.array([form.constant for form in self.conditions])
        grams = [cp.Variable((block.size, block.size), PSD=True) for block in blocks]
        point = cp.hstack([*(cp.vec(G, order="C") for G in grams), cp.Variable(self._unknowns)])
        conditions = A @ point + b >= 0
        problem, fault = cp.Problem(cp.Maximize(c @ point), [conditions]), ""
        for tol in _TOLERANCES:
            try:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
            except cp.SolverError:
                fault = fault or "made its solver fail"
                continue
            if problem.status == cp.UNBOUNDED:
                raise ValueError(UNBOUNDED)
            if point.value is None:
                fault = f"ended as {problem.status}"
                continue
            error = _error(A, b, c, point.value, conditions.dual_value, blocks)
            if error <= _ACCURACY * abs(problem.value):
                vectors = _factor([G.value for G in grams], blocks)
                return Solution(float(problem.value), vectors, point.value[-self._unknowns :])
            fault = f"gave {problem.value:.3g}, with an error of about {error:.1g}"
        raise RuntimeError(INACCURATE.format(fault))


def _error(
    A: sparse.csr_array,
    b: Vector,
    c: Vector,
    point: Vector,
    prices: Vector,
    blocks: Sequence[NDArray[np.intp]],
) -> float:
    """The duality gap, plus what the misses of the point and of the prices could be worth."""
    prices = np.maximum(prices, 0.0)
    error = abs(c @ point - b @ prices) + prices @ np.maximum(-(A @ point + b), 0.0)
    reduced, end = c + prices @ A, 0
    for block in blocks:
        start, end = end, end + block.size**2
        gains, directions = np.linalg.eigh(reduced[start:end].reshape(block.size, -1))
        gram = point[start:end].reshape(block.size, -1)
        error += np.maximum(gains, 0.0) @ np.abs(np.diag(directions.T @ gram @ directions))
    return float(error + np.abs(reduced[end:]) @ np.abs(point[end:]))


def _factor(grams: Sequence[Vector], blocks: Sequence[NDArray[np.intp]]) -> Vector:
    gram = np.zeros((sum(block.size for block in blocks),) * 2)
    for block, part in zip(blocks, grams, strict=True):
        gram[np.ix_(block, block)] = part
    sizes, directions = np.linalg.eigh(gram)
    is_kept = sizes > _TOLERANCES[0] * sizes[-1]
    vectors: Vector = (directions[:, is_kept] * np.sqrt(sizes[is_kept]))[:, ::-1]
    return vectors
