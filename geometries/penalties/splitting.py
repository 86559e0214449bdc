"""A penalty on a set where its prox has no closed form, split into terms that have one.

Three ways are tried in turn. One prox after another is exact for many sums, which a duality gap of
zero then proves. Weighted l1 terms on a polyhedron make a quadratic program. Anything else, or a
program that is too large, takes primal-dual steps.

Whatever the way, the slopes that it finds give a plane under the penalty. So the measures that are
built on `tangent` are upper bounds, however inexact the prox.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..sets.base import ON_BOUNDARY, ConvexSet
from ..sets.compliance import along_face, stiffened
from ..sets.face import CurvedFace, Face
from ..sets.polyhedral_face import PolyhedralFace
from ..toolkit.deadline import if_there_is_time
from ..toolkit.inputs import Vector, quiet
from ..toolkit.krylov import LinearMap
from ..toolkit.numerics import ROUNDED, largest, length
from ..toolkit.sampling import size_of
from ..toolkit.warm_starts import is_in_a_run, notes_of
from .maximum import Maximum
from .multipliers import maximum_of
from .polyhedral import PolyhedralProx, is_affordable
from .primal_dual import Iterate, Prox, improved, swept
from .terms import Term


@dataclass(frozen=True)
class _Accuracies:
    """Each is the gap at which primal-dual steps end, as a fraction of the objective's fall."""

    # For a measure, which is then too large by half this fraction, and for an inexact step.
    fine: float = 1e-5
    # A run takes many of those, and settles for this.
    in_a_run: float = 0.3
    # A subgradient is taken from a step that is this many times shorter than the point.
    short_step: float = 1e8


_ACCURACIES = _Accuracies()
# An entry within this fraction of its threshold from a kink may be what an inexact slope has left.
_RESIDUE = 1e-3


class _Solved(NamedTuple):
    """The terms' `slopes`, the step `d`, and the rows' `sides` if a program has found them."""

    slopes: list[Vector]
    d: Vector
    sides: Vector | None = None


class Splitting:
    """The sum of the `terms` on `domain`, in the Euclidean geometry."""

    def __init__(self, terms: Sequence[Term], domain: ConvexSet) -> None:
        self.terms, self.domain = terms, domain

    @cached_property
    def _program(self) -> PolyhedralProx | None:
        weights = [w for term in self.terms if (w := term.l1_weights()) is not None]
        form = (
            self.domain.linear_form()
            if len(weights) == len(self.terms) and any(map(np.any, weights))
            else None
        )
        if form is None or not is_affordable(self.terms, form):
            return None
        return PolyhedralProx(self.terms, np.concatenate(weights), form)

    def as_maximum(self, unit: float) -> Maximum | None:
        def find(z: Vector, zeta: Vector) -> list[Vector]:
            t = size_of(z) / (length(zeta) or unit)
            prox = self._posed(z, -t * self.domain.reduced_gradient(z, zeta), t)
            return self._slopes(prox)

        def keep(z: Vector, slopes: list[Vector | None]) -> None:
            notes_of(self).update(suggested=slopes, suggested_at=z)

        if self._is_swept(unit):
            return None
        return maximum_of(self.terms, self.domain, unit, find, keep)

    def _is_swept(self, unit: float) -> bool:
        """Whether one prox after another is exact, as it is at a random point of all space."""
        if not self.domain.structure().is_whole_space:
            return False
        v = np.random.default_rng(0).standard_normal(self.domain.dim)
        step = float(v @ v) / (self._value([term.push(v) for term in self.terms]) or unit) / 2
        return self._by_sweep(self._posed(0 * v, v, step))[1]

    def _by_sweep(self, prox: Prox) -> tuple[_Solved, bool]:
        """One prox after another, if no term has an operator, and whether that is exact."""
        is_tried = all(term.operator is None for term in self.terms)
        slopes = swept(prox) if is_tried else [np.zeros(term.size) for term in self.terms]
        d = prox.step(slopes)
        return _Solved(slopes, d), is_tried and prox.gap(slopes, d) <= ROUNDED * float(d @ d)

    def _suggested(self, prox: Prox) -> list[Vector] | None:
        """The slopes that a solver last had, with the best one for the term that it kept."""
        if "suggested" not in notes_of(self):
            return None
        given = notes_of(self)["suggested"]
        slopes = [
            np.zeros(t.size) if u is None else u for t, u in zip(self.terms, given, strict=True)
        ]
        for k, term in enumerate(self.terms):
            if given[k] is None:
                target = prox.residuals[k] + prox.target(slopes)
                slopes[k] = term.ascended(slopes[k], target, 1 / prox.t)
        return slopes

    def _posed(self, z: Vector, v: Vector, t: float) -> Prox:
        residuals = [term.residual(z) for term in self.terms]
        return Prox(self.terms, residuals, z, v, t, lambda u: self.domain.projected_step(z, u)[0])

    def _slopes(self, prox: Prox) -> list[Vector]:
        """Any slopes give a plane under the penalty, so those of a solver serve at its point."""
        suggested = self._suggested(prox) if prox.z is notes_of(self).get("suggested_at") else None
        return suggested or self._solved(prox).slopes

    def _solved(self, prox: Prox, is_exact: bool = False) -> _Solved:
        suggested = self._suggested(prox)
        first, is_done = self._by_sweep(prox)
        if is_done:
            return first
        if self._program:
            with if_there_is_time():
                return _Solved(*self._program.solve(prox, suggested))
        at_start = self._value(prox.residuals)

        def is_enough(gap: float, d: Vector) -> bool:
            """The objective falls by at least |d|² / 2, and by more if d meets new kinks."""
            fall = float(d @ d) / 2
            accuracy = _ACCURACIES.in_a_run if is_in_a_run() else _ACCURACIES.fine
            accuracy *= not is_exact
            if accuracy and gap > accuracy * fall:
                there = [
                    r + term.push(d) for term, r in zip(self.terms, prox.residuals, strict=True)
                ]
                change = float(prox.v @ d) - fall + prox.t * (at_start - self._value(there))
                fall = max(fall, change - ROUNDED * prox.t * at_start)
            return gap <= accuracy * fall

        found = improved(prox, self._starts(prox, suggested or first.slopes), is_enough)
        notes_of(self)["last"] = prox.z, found
        return _Solved(found.slopes, found.d)

    def _starts(self, prox: Prox, slopes: list[Vector]) -> list[Iterate]:
        """The run's last iterate, and its slopes alone; or at first the given ones."""
        given = Iterate(slopes, prox.step(slopes))
        if "last" not in notes_of(self):
            return [given]
        z, (slopes, d, k) = notes_of(self)["last"]
        resumed = Iterate(slopes, prox.move(z - prox.z + d), k)
        return [resumed, Iterate(slopes, prox.step(slopes), k // 2), given._replace(k=k // 2)]

    def _value(self, residuals: Sequence[Vector]) -> float:
        return sum(term.simple.value(r) for term, r in zip(self.terms, residuals, strict=True))

    @quiet
    def prox(self, theta: Vector, step: float, near: Vector | None = None) -> Vector:
        """The prox. Beside a point `near` of the set, it need only be right to part of the way."""
        z = self.domain.project(theta) if near is None else near
        if not step:
            return self.domain.project(theta)
        prox = self._posed(z, theta - z, step)
        slopes, d, sides = self._solved(prox, is_exact=near is None)
        end = z + d
        if sides is not None and self._program:
            return self._cleaned(self._program.on_kinks(end, sides), step)
        # Each term now puts the point on its kinks, which moves it only by its error.
        for term, u in zip(self.terms, slopes, strict=True):
            if term.operator is None:
                kink = 0.0 if term.center is None else term.center
                end = kink + term.simple.prox(end - kink + step * u, step, term.space)
            else:
                end = term.on_near_kinks(end)
        # The set's own zeros are exact already.
        end = end * (z + d != 0)
        if is_in_a_run():
            # A run's last step may be so short that its thresholds are rounding too.
            step = max(
                step, ON_BOUNDARY * largest(end) / _RESIDUE / (max(map(largest, slopes)) or np.inf)
            )
        return self._cleaned(end, step)

    def _cleaned(self, z: Vector, step: float) -> Vector:
        """`z`, less what is rounding beside both its largest entry and a term's own threshold."""
        for term in self.terms:
            if term.operator is None:
                kink = 0.0 if term.center is None else term.center
                is_held = term.simple.prox(z - kink, _RESIDUE * step, term.space) == 0
                z = np.where(is_held & (np.abs(z - kink) <= ON_BOUNDARY * largest(z)), kink, z)
        return z

    @quiet
    def prox_derivative(self, theta: Vector, step: float) -> LinearMap | None:
        """The inverse of I + `step` Σ Kᵀ ∇²g K, along the kinks and the set's face."""
        start = self.domain.project(theta)
        prox = self._posed(start, theta - start, step)
        slopes, d, sides = self._solved(prox, is_exact=True)
        pairs = list(zip(self.terms, slopes, strict=True))
        pulled = theta - step * sum(term.pull(u) for term, u in pairs)
        if sides is not None and self._program:
            z = self._program.on_kinks(start + d, sides)
            residuals = [term.residual(z) for term in self.terms]
        else:
            # The point is only near its kinks, but each slope tells which those are.
            z = self.domain.project(pulled)
            residuals = [t.simple.prox(t.residual(z) + step * u, step, t.space) for t, u in pairs]
        hessians = [(t, t.hessian(r)) for t, r in zip(self.terms, residuals, strict=True)]
        known = [(term, hessian) for term, hessian in hessians if hessian]
        face = self.domain.face_at(z, z - pulled)
        # A curved face is known only by its projector, which cannot be cut by the kinks.
        if len(known) < len(hessians) or face is None or isinstance(face, CurvedFace):
            return None

        def curvature(d: Vector) -> Vector:
            return step * sum((term.pull(H(term.push(d))) for term, H in known), 0 * d)

        on_kinks = along_face(face.within(self._kinks(residuals), z.size), z.size)
        return stiffened(on_kinks, curvature, z.size)

    @quiet
    def tangent(self, z: Vector, zeta: Vector, L: float) -> tuple[Vector, float]:
        prox = self._posed(z, self.domain.reduced_gradient(z, zeta) / -L, 1 / L)
        slope, above = np.zeros(z.size), 0.0
        slopes = self._slopes(prox)
        for term, r, u in zip(self.terms, prox.residuals, slopes, strict=True):
            u, error = term.plane_near(u, r, prox.sigma(term))
            slope, above = slope + term.pull(u), above + error
        return slope, above

    @quiet
    def gradient(self, z: Vector, zeta: Vector) -> Vector:
        """The subgradient at `z` that is nearest to the slope at the end of a very short step."""
        t = size_of(z) / (length(zeta) or 1.0) / _ACCURACIES.short_step
        prox = self._posed(z, -t * self.domain.reduced_gradient(z, zeta), t)
        slope, slopes = np.zeros(z.size), self._solved(prox).slopes
        for term, r, u in zip(self.terms, prox.residuals, slopes, strict=True):
            own = term.simple.gradient(r, -u, term.space)
            slope += term.pull(u if own is None else own)
        return slope

    @quiet
    def longest_step(self, z: Vector, move: Vector) -> float:
        """The t at which a residual of an l1 term first reaches zero, along z + t · `move`."""
        longest = np.inf
        for term in self.terms:
            if (weights := term.l1_weights()) is not None:
                steps = -term.residual(z) / term.push(move)
                longest = steps[(steps > 0) & (weights > 0)].min(initial=longest)
        return float(longest)

    def face_at(self, z: Vector) -> Face:
        """The moves that keep every term on its kinks."""
        return self._kinks([term.residual(z) for term in self.terms])

    def _kinks(self, residuals: Sequence[Vector]) -> Face:
        parts = [t.kinks(r) @ t.matrix() for t, r in zip(self.terms, residuals, strict=True)]
        return PolyhedralFace.of_normals(sparse.vstack(parts, format="csr"))
