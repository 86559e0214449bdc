"""A quadratic form zᵀ M z / 2, whose mirror map is a projection in the norm of M."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..geometry import Geometry, MirrorDerivative, UndefinedStep
from ..programs import least_quadratic
from ..sets.base import ConvexSet
from ..sets.structure import NormBound, Structure
from ..toolkit.deadline import keep_deadline
from ..toolkit.definite import root_of_form
from ..toolkit.inputs import Vector, quiet
from ..toolkit.linear import LinearForm
from ..toolkit.numerics import FEW_ULPS, largest, length
from ..toolkit.warm_starts import notes_of
from ..toolkit.work import spend
from .common import derivative_for
from .omegas import QuadraticForm
from .tilted import Tilted

# Projected steps give up after so many, which serve a condition number of about 1e6.
_MOST_STEPS = 40_000


class _Quadratic(Geometry):
    smoothness = 1.0
    growth = 0.5

    def __init__(self, omega: QuadraticForm, domain: ConvexSet, structure: Structure) -> None:
        super().__init__(domain)
        self._M, self._structure, self.label = omega.M, structure, omega.name

    @quiet
    def omega(self, z: Vector) -> float:
        size = self.norm(z)
        return 0.5 * size * size

    def grad_omega(self, z: Vector) -> Vector:
        return np.asarray(self._M.matrix @ z)

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        return self.omega(self._vector(z_new, "z_new") - self._vector(z, "z"))

    def norm(self, v: Vector) -> float:
        return root_of_form(v, self._M.matrix.dot)

    def dual_norm(self, zeta: Vector) -> float:
        return root_of_form(zeta, self._M.solve)

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        z = self._M.solve(theta)
        if np.isfinite(z).all() and self.domain.contains(z, 0.0):
            return z
        return self._on_the_boundary(theta, z)

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return derivative_for(self._M.matrix, self, z, theta)

    def _on_the_boundary(self, theta: Vector, free: Vector) -> Vector:
        """The mirror point, given the one that ignores the set."""
        raise NotImplementedError

    def recentered(self, z0: ArrayLike) -> Geometry:
        return Tilted(self, z0)


class WithinBall(_Quadratic):
    """On a Euclidean ball it is (M + ν I)⁻¹ theta, with the ν that gives the right length."""

    _structure: NormBound

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        return self._M.within_ball(theta, self._structure.radius)

    def omega_radius(self) -> float:
        return 0.5 * self._M.largest_eigenvalue() * self._structure.radius**2

    mirror_derivative = _Quadratic.mirror_derivative
    recentered = _Quadratic.recentered


class ByProgram(_Quadratic):
    """On linear rows it is a quadratic program, which starts from the run's last active set."""

    def _on_the_boundary(self, theta: Vector, free: Vector) -> Vector:
        hessian, form = self._program
        cost, notes = np.append(-theta, np.zeros(form.low.size - theta.size)), notes_of(self._M)
        size = min(largest(free), self.domain.circumradius() or math.inf)
        notes["last"] = least_quadratic(hessian, cost, form, size, notes.get("last"))
        return self.domain.project(notes["last"].point[: theta.size])

    @cached_property
    def _program(self) -> tuple[sparse.csr_array, LinearForm]:
        """The Hessian and the set."""
        form = self.domain.linear_form()
        assert form is not None
        return sparse.csr_array(self._M.matrix), form


class WithinL1Ball(ByProgram):
    """The program has further variables t, with -t <= z <= t."""

    _structure: NormBound

    @cached_property
    def _program(self) -> tuple[sparse.csr_array, LinearForm]:
        M = sparse.csr_array(self._M.matrix)
        n, identity = self.domain.dim, sparse.eye_array(self.domain.dim)
        rows = [[identity, -identity], [-identity, -identity], [None, np.ones((1, n))]]
        form = LinearForm(
            sparse.block_array(rows, format="csr"),
            np.full(2 * n + 1, -np.inf),
            np.append(np.zeros(2 * n), self._structure.radius),
            np.full(2 * n, -np.inf),
            np.full(2 * n, np.inf),
        )
        return sparse.csr_array(sparse.block_diag([M, sparse.csr_array((n, n))])), form

    def omega_radius(self) -> float:
        return float(0.5 * self._M.matrix.diagonal().max() * self._structure.radius**2)


class ByProjectedSteps(_Quadratic):
    """On any set: fast projected gradient steps, whose momentum is dropped when it points uphill.

    References
    ----------
    B. O'Donoghue and E. Candès, "Adaptive restart for accelerated gradient schemes", Foundations of
    Computational Mathematics 15, 2015.
    """

    def _on_the_boundary(self, theta: Vector, free: Vector) -> Vector:
        project, L = self.domain.project, self._largest_eigenvalue
        ahead = z = project(free)
        since_restart = 0
        for _ in range(_MOST_STEPS):
            keep_deadline()
            spend()
            target = ahead + (theta - self._M.matrix @ ahead) / L
            last, z = z, project(target)
            if length(z - ahead) <= FEW_ULPS * (length(target) + length(z)) * math.sqrt(z.size):
                return z
            since_restart = 0 if (ahead - z) @ (z - last) > 0 else since_restart + 1
            ahead = z + since_restart / (since_restart + 3) * (z - last)
        raise UndefinedStep(
            f"no mirror point was found on {self.domain!r} by projections, since the matrix is "
            "too ill-conditioned; state the set's structure, or add a multiple of the identity"
        )

    @cached_property
    def _largest_eigenvalue(self) -> float:
        return self._M.largest_eigenvalue()
