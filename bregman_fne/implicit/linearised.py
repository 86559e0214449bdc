"""The fixed point of `fixed_point`, differentiated.

A move du moves the point by J du, and its dual point by P du, where J and P are the derivatives
that the sets, geometries and penalties give. With H the Hessian of F, the residual falls by A du,

    A = I - P + γ E H J.

So a change c of the gradient moves the solution by -R c, with the symmetric R = J A⁻¹ γ E, and one
solve serves a forward or a backward pass. It is made for du, which is of order 1 where weights are
tiny, so that J du is right relative to each weight.

Where P is zero, as on the normals of a face, A is the identity. So the Krylov method is given P A,
whose rank is only the face's dimension, and the rest is found by substitution.

References
----------
M. Blondel, Q. Berthet, M. Cuturi, R. Frostig, S. Hoyer, F. Llinares-López, F. Pedregosa and J.-P.
Vert, "Efficient and Modular Implicit Differentiation", arXiv:2105.15183.
"""

from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import Mask, NonFiniteError, Vector
from geometries.toolkit.krylov import Krylov, row_sizes
from geometries.toolkit.numerics import EPS, TINY

from .fixed_point import Iterate


@dataclass(frozen=True)
class _Accuracies:
    # Relative to its largest, a curvature counts as none below this, if the products are exact,
    flat: float = 1e-10
    # and below this, if they come from differences.
    flat_by_differences: float = 1e-8
    # A matrix is regular if a random right side can be solved for to this residual.
    regular: float = 1e-5
    # What is left of a cancellation is rounding below this many errors of its terms.
    roundings: float = 1e3
    # A solve is refined at most so many times, each of which gains about ten digits,
    refinements: int = 40
    # and has failed if an entry's residual is left above this fraction of its terms.
    accepted: float = 1e-6


_RULE = _Accuracies()


class Linearised:
    """The system at the iterate `at`."""

    def __init__(self, at: Iterate) -> None:
        self.at, self._system, self._steps = at, at.system, at.step.steps
        parts = zip(self._system.split(at.u, self._steps), at.parts, strict=True)
        found = [p.derivative(u, abs(steps[0]), part) for (p, u, steps), part in parts]
        self._derivatives, self.has_exact_maps = [d for d, _ in found], all(e for _, e in found)
        is_exact = self.has_exact_maps and self._system.exact_hessian is not None
        self._flat = max(_RULE.flat if is_exact else _RULE.flat_by_differences, at.system.precision)
        self._rounding = _RULE.roundings * EPS if self.has_exact_maps else _RULE.flat_by_differences
        # In these units the players act on each other equally, whatever their own are.
        roots = np.sqrt(np.abs(self._steps))
        self._balance = roots / roots[:, :1] if len(at.parts) > 1 else 1.0
        self._use_units(1.0)

    def moves(self, du: Vector) -> tuple[Vector, Vector]:
        """J du and P du."""
        system, is_held = self._system, self.at.step.is_held
        if is_held is not None:
            du = du * ~is_held
        pairs = [
            times(du[:, at].ravel())
            for times, at in zip(self._derivatives, system.places, strict=True)
        ]
        dz, dual = (system.joined(pair[k] for pair in pairs) for k in (0, 1))
        return (dz, dual) if is_held is None else (dz * ~is_held, dual * ~is_held)

    def _curved(self, dz: Vector) -> Vector:
        """γ E H dz."""
        if not dz.any():
            return dz
        # F's own precision may not hold a move that is as small as a weight, or as its reciprocal.
        sizes = np.maximum(row_sizes(dz), TINY)
        found: Vector = self._steps * self.at.hessian(dz / sizes) * sizes
        if not np.isfinite(found).all():
            raise NonFiniteError("the Hessian is not finite")
        return found

    def _reduced(self, du: Vector) -> Vector:
        """P A du. What rounding leaves of I - P along a flat face would pass for curvature."""
        dz, dual = self.moves(du)
        held = du - dual
        held *= np.abs(held) > self._rounding * row_sizes(dual)
        return self.moves(held + self._curved(dz))[1]

    def _use_units(self, units: Vector | float) -> None:
        self._units = units
        self._of_moves, self._of_forces = units * self._balance, units / self._balance
        self._krylov = Krylov(
            lambda v: self._of_forces * self._reduced(self._of_moves * v),
            self.at.u.shape,
            self._flat,
        )

    def _along(
        self, right: Vector, accuracy: Vector | float, most: int | None = None
    ) -> tuple[Vector, Mask]:
        """A du with P A du = P `right`, and the samples for which it has that `accuracy`."""
        felt = self._of_forces * self.moves(right)[1]
        # What P leaves of a normal is rounding.
        terms = row_sizes(self._of_forces * right * (felt != 0))
        accuracy = np.maximum(
            accuracy, self._rounding / 100 * terms / np.maximum(row_sizes(felt), TINY)
        )
        du, residual = self._krylov.solve(felt, accuracy, most)
        return self._of_moves * du, residual <= accuracy

    def _substituted(self, right: Vector, du: Vector) -> tuple[Vector, Vector]:
        """What `du` leaves of `right`, and the part of that which needs no solve."""
        dz, dual = self.moves(du)
        left = right - (du - dual + self._curved(dz))
        if (is_held := self.at.step.is_held) is not None:
            left *= ~is_held
        return left, left - self.moves(left)[1]

    def newton_step(self, accuracy: Vector | float, most_products: int | None = None) -> Vector:
        """About A⁻¹ r."""
        residual = self.at.residual
        du = self._along(residual, accuracy, most_products)[0]
        return du + self._substituted(residual, du)[1]

    @property
    def accuracy(self) -> float:
        """The most that a solve can have."""
        return self._flat

    def is_regular(self) -> Mask:
        """For each sample. A random right side has a solution only if A is regular."""
        right = np.random.default_rng(0).standard_normal(self.at.u.shape[1]) + 0 * self.at.u
        accuracy = max(_RULE.regular, _RULE.roundings * self._system.precision)
        found = self._along(right / self._of_forces, accuracy)[1]
        if not found.all():
            self._use_units(np.where(found, 1.0, self._own_units()))
            found = self._along(right / self._of_forces, accuracy)[1]
        return found

    def _own_units(self) -> Vector:
        """The sizes of Euclidean entries, which alone may explain uneven curvatures."""
        at, system = self.at, self._system
        is_plain = system.joined(
            np.full(z.size, p.geometry.is_euclidean) for p, z in system.split(at.z)
        )
        return np.where(is_plain.astype(bool) & (at.z != 0), np.abs(at.z) / system.sizes(at.z), 1.0)

    def is_monotone(self) -> bool:
        """Whether F is convex in x and concave in y on the faces, as far as the solves have seen.

        That is so if A is positive semidefinite in some metric, which is here the mobility over γ.
        """
        system = self._system
        mobilities = ((p.geometry.mobility(z), z) for p, z in system.split(self.at.z))
        metric = system.joined(np.ones(z.size) if m is None else m for m, z in mobilities)
        metric = metric * self._balance**2 / np.abs(self._steps)
        directions, images = self._krylov.pairs()
        weighted = directions * (metric / np.maximum(row_sizes(metric), TINY))[:, None]
        form = weighted @ images.mT
        allowed = np.sqrt(self._flat * np.vecdot(weighted, weighted)) + TINY
        try:
            np.linalg.cholesky(form + form.mT + allowed[..., None] * np.eye(form.shape[1]))
        except np.linalg.LinAlgError:
            return False
        return True

    def solved(self, right: Vector) -> tuple[Vector, Mask]:
        """J A⁻¹ `right`, and the samples for which every entry of it has its digits.

        Its entries may be 300 decades apart, as those of the gradient of a logarithm are. So the
        solve is refined, each time for the entries whose residual is not yet small beside their
        own terms.
        """
        du, left, units = np.zeros(right.shape), right, self._of_moves
        draw = np.random.default_rng(0).uniform(-1, 1, right.shape[1]) + du
        gain = row_sizes(self.moves(units * draw)[0] / units)
        before: Vector | float = np.inf
        for _ in range(_RULE.refinements):
            du = du + self._along(left, self._flat / 10)[0]
            left, rest = self._substituted(right, du)
            moved, dual_moved = self.moves(rest)
            left = left - rest + dual_moved - self._curved(moved)
            dz = self.moves(du := du + rest)[0]
            # An entry is judged beside the moves of u that the larger weights make.
            sizes = np.abs(du) / units + row_sizes(dz / units) / np.maximum(gain, TINY)
            terms = np.abs(right) + sizes * (units + self._krylov.norms / self._of_forces)
            errors = np.abs(left) / np.maximum(terms, TINY) * (gain > 0)
            left = left * (errors > self._flat)
            worst = row_sizes(left)
            if ((worst == 0) | (worst > before / 10)).all():
                break
            before = worst
        if self._system.exact_hessian is None:
            # Differences resolve a product only beside its largest entry.
            errors *= np.abs(left) > self._flat * row_sizes(right)
        accepted = max(_RULE.accepted, _RULE.roundings * self._system.precision)
        return dz, row_sizes(errors) <= accepted
