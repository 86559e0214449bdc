"""The entropy on a transport polytope, whose mirror map is Sinkhorn's scaling.

The mirror map is the matrix diag(u) K diag(v), with K = exp(theta), that has the given sums of rows
and columns. Sinkhorn's iteration fits the two in turn:

    u ← rows / (K v),    v ← columns / (Kᵀ u).

It is slow when theta is widely spread, so three things are added. u and v are absorbed into the
logarithms of K after every round, which keeps them within the range of floats. A damped Newton step
ends each round. And a spread theta is scaled down and then back up in stages, which is known as
ε-scaling. If the sums are still off, a rounding step restores them.

References
----------
B. Schmitzer, "Stabilized Sparse Scaling Algorithms for Entropy Regularized Transport Problems",
arXiv:1610.06519, for absorption and ε-scaling.

C. Brauer, C. Clason, D. Lorenz and B. Wirth, "A Sinkhorn-Newton method for entropic optimal
transport", arXiv:1710.06635.

J. Altschuler, J. Weed and P. Rigollet, "Near-linear time approximation algorithms for optimal
transport via Sinkhorn iteration", arXiv:1705.09634, Algorithm 2, for the rounding.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry import BARELY
from ..kernels.kernel import Functions
from ..programs.systems import gram_solver
from ..sets.base import ConvexSet
from ..sets.transport import Marginals
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import EPS, largest
from .common import TINIEST
from .omegas import Omega, shannon_kernel
from .softmax import OfWeights


@dataclass(frozen=True)
class _ScalingSettings:
    """The tuning of the mirror map. An accuracy is the largest relative error of a sum."""

    # Sinkhorn iterations in a round. So many cost about as much as the Newton step that ends it.
    iterations: int = 40
    # The most rounds in a stage.
    most_rounds: int = 60
    # Rounds that are tried before any ε-scaling. They are enough after a short step.
    trial_rounds: int = 2
    # The accuracy of that trial, and of every stage but the last.
    coarse_accuracy: float = 1e-2
    # The accuracy of the last stage, to be multiplied by the square root of the number of rows.
    fine_accuracy: float = 8 * EPS
    # Sums that are less accurate than this at the end are restored by rounding.
    round_above: float = 1e-13
    # The first stage's logarithms spread no more than this.
    first_spread: float = 30.0
    # Each stage multiplies the logarithms by this.
    stage_factor: float = 4.0
    # After this many stages the logarithms are so large that rounding hides any further change.
    most_stages: int = 25
    # A round's iterations stop if a column has less than this share of its mass, lest v overflow.
    least_ratio: float = 1e-100
    # The Newton system is damped by this times the current accuracy.
    damping: float = 1e-3
    # This is added to the damping, so that the system is never singular.
    ridge: float = 1e-14
    # A Newton step changes no logarithm by more than this.
    longest_step: float = 30.0
    # A step this short is accepted untested: its model is good, and rounding would hide its gain.
    trusted_step: float = 0.1


_SETTINGS = _ScalingSettings()


def _fitted(logs: Vector, masses: Vector, axis: int) -> Vector:
    """Shift `logs` in place so that the sums along `axis` are `masses`. Return the matrix."""
    logs -= logs.max(axis, keepdims=True)
    matrix = np.exp(logs)
    factors = np.expand_dims(masses, axis) / matrix.sum(axis, keepdims=True)
    logs += np.log(factors)
    matrix *= factors
    return matrix


def _newton_step(matrix: Vector, rows: Vector, columns: Vector) -> Vector:
    """A damped Newton step d in log(v), for a `matrix` whose rows have the right sums.

    With the rows fitted again after the step, the dual objective gains

        <columns, d> - <rows, log(matrix @ exp(d) / rows)>.

    The step is halved until that is positive.
    """
    sums = matrix.sum(0)
    residual = columns - sums
    # The Hessian is diag(sums) - matrixᵀ diag(1 / rows) matrix, scaled by `roots` on both sides.
    roots = np.sqrt(columns)
    scaled = matrix / np.sqrt(rows)[:, None] / roots
    diagonal = sums / columns + _SETTINGS.damping * largest(residual / columns) + _SETTINGS.ridge
    # A constant added to d changes nothing. The term of rank one removes that null direction.
    solve = gram_solver(np.outer(roots, roots) - scaled.T @ scaled, diagonal)
    step: Vector = solve(residual / roots) / roots
    step *= min(1.0, _SETTINGS.longest_step / (largest(step) or 1.0))
    while largest(step) > _SETTINGS.trusted_step:
        if columns @ step > rows @ np.log(matrix @ np.exp(step) / rows):
            break
        step /= 2
    return step


def _scale(logs: Vector, rows: Vector, columns: Vector, accuracy: float, rounds: int) -> bool:
    """Shift the rows and columns of `logs` in place to fit their sums, and say if they do."""
    for _ in range(rounds):
        _fitted(logs, columns, 0)
        matrix = _fitted(logs, rows, 1)
        next_v = np.ones(columns.size)
        for _ in range(_SETTINGS.iterations):
            v = next_v
            u = rows / (matrix @ v)
            # The rows of diag(u) K diag(v) are right. These are its columns' sums over their
            # masses.
            ratios = v * (u @ matrix) / columns
            error = largest(ratios - 1)
            if error <= accuracy or not ratios.min() > _SETTINGS.least_ratio:
                break
            next_v = v / ratios
        logs += np.log(u)[:, None]
        logs += np.log(v)
        if error <= accuracy:
            return True
        logs += _newton_step(u[:, None] * matrix * v, rows, columns)
        _fitted(logs, rows, 1)
    return False


def _coupling(logs: Vector, rows: Vector, columns: Vector) -> Vector:
    """The logarithms of the scaling of exp(`logs`) whose sums, which total 1, are as given."""
    if columns.size > rows.size:
        # The Newton system has an equation for each column, so those should be the fewer.
        return _coupling(logs.T, columns, rows).T
    logs = logs - logs.max(1, keepdims=True)
    logs -= logs.max(0)
    near: Vector = logs.copy()
    if not _scale(near, rows, columns, _SETTINGS.coarse_accuracy, _SETTINGS.trial_rounds):
        near = _scaled_in_stages(logs, rows, columns)
    accuracy = _SETTINGS.fine_accuracy * math.sqrt(rows.size)
    _scale(near, rows, columns, accuracy, _SETTINGS.most_rounds)
    return near


def _scaled_in_stages(logs: Vector, rows: Vector, columns: Vector) -> Vector:
    """A start for the scaling of exp(`logs`), whose largest is zero, by ε-scaling."""
    factor = _SETTINGS.stage_factor
    stages = math.ceil(math.log(max(-logs.min() / _SETTINGS.first_spread, 1.0), factor))
    near: Vector = logs / factor**stages
    for _ in range(min(stages, _SETTINGS.most_stages)):
        _scale(near, rows, columns, _SETTINGS.coarse_accuracy, _SETTINGS.most_rounds)
        near *= factor
    return near


def _restore_sums(matrix: Vector, rows: Vector, columns: Vector) -> None:
    """Scale down the rows and columns with too much, and add the deficit in rank one, in place."""
    matrix *= np.minimum(rows / matrix.sum(1), 1.0)[:, None]
    matrix *= np.minimum(columns / matrix.sum(0), 1.0)
    row_deficit = (rows - matrix.sum(1)).clip(0)
    column_deficit = (columns - matrix.sum(0)).clip(0)
    matrix += np.outer(row_deficit, column_deficit) / (row_deficit.sum() or 1.0)


class Sinkhorn(OfWeights):
    """The simplex's entropy, on the matrices with given sums."""

    def __init__(self, _: Omega, domain: ConvexSet, sums: Marginals) -> None:
        super().__init__(domain, float(sums.rows.sum()))
        self._sums = sums
        # Rows and columns without mass stay at zero, and are left out of the scaling.
        self._shares = [side[side > 0] / self.total for side in (sums.rows, sums.columns)]
        self._live = sums.form.high > 0

    @quiet
    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        (rows, columns), total, live = self._shares, self.total, self._live
        logs = _coupling(theta[live].reshape(rows.size, -1) / total, rows, columns)
        matrix = np.exp(logs)
        error = max(largest(matrix.sum(1) / rows - 1), largest(matrix.sum(0) / columns - 1))
        if error > _SETTINGS.round_above:
            _restore_sums(matrix, rows, columns)
        z, dual = np.zeros(theta.size), np.zeros(theta.size)
        z[live] = total * matrix.ravel()
        dual[live] = total * (1 + logs.ravel())
        return z, dual

    def mirror(self, theta: Vector) -> Vector:
        return self.mirror_pair(theta)[0]

    def grad_omega(self, z: Vector) -> Vector:
        return super().grad_omega(z) * self._live

    # The entries without mass add nothing to it, so it holds for this gradient too.
    divergence = OfWeights.divergence
    mirror_derivative = OfWeights.mirror_derivative

    def center(self) -> Vector:
        independent = np.outer(self._sums.rows / self.total, self._sums.columns)
        center: Vector = self.domain.to_point(independent.ravel())
        return center

    def off_boundary(self, z: Vector) -> Vector:
        inside = z[self._live].min() > TINIEST * self.total
        return z if inside else self.toward_center(z, BARELY)

    def entry_kernel(self) -> Functions:
        return shannon_kernel(self.total)

    def omega_radius(self) -> float:
        """A bound: a coupling's mutual information is at most either marginal's entropy."""
        return self.total**2 * min(-float(p @ np.log(p)) for p in self._shares)
