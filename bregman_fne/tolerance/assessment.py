"""The default tolerance: a test of one point, by calls beside it and nothing else.

It is a heuristic for choosing the numbers. That the point meets them is then proven.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, largest, length
from geometries.toolkit.sampling import size_of

from ..measures import euclidean_measures
from ..oracle.base import Oracle
from ..oracle.budget import Stop
from ..oracle.lagrangian import Lagrangian
from ..oracle.state import State
from ..probes.centring import centred, free_entries
from ..probes.roughness import cancels, measured_noise, most_noise
from ..probes.scale import Neighbourhood, Response
from ..probes.variables import View

Pair: TypeAlias = tuple[float, float]

# The default is at most this, unless rounding forbids. It is also the share of the value at stake.
DEFAULT = 1e-6
# A point is right to this share of each entry: at most, without a value, at least, and to rounding.
_SHARE, _BLIND, _LEAST, _FLOOR = 1e-7, 1e-9, 1e-10, 1e3 * EPS
# A measure must clear its tolerance by this factor, so that rounding cannot overturn the verdict.
CLEAR = 0.999
# Probes that may be spent on the sizes of entries that vanish, and the most by which multipliers
# that cancel may loosen the test.
_ROUNDS, _NEEDLESS = 4, 100.0
# An x below this size is at the origin.
_ORIGIN = 1e-20


@dataclass(frozen=True, eq=False)
class Target:
    """A player's strong measure must be at most `tol`.

    By default, each entry of its proximal gradient with the constant `L` must also be at most
    `allowed`. Without an `L` it is the certificate's. Methods are told to aim at `aim`.
    """

    tol: float
    aim: float
    allowed: Vector | float = math.inf
    L: float | None = None


def _excess(residual: Vector, allowed: Vector) -> float:
    return largest(np.where(residual > 0, residual / allowed, 0.0))


def _cancellation(oracle: Lagrangian, state: State) -> float:
    """How many times the multipliers' separate pulls on x exceed their sum."""
    multipliers = oracle.multipliers(state.y)
    if not multipliers.any():
        return 1.0
    terms = length(multipliers * oracle.row_sizes(state.x))
    return terms / (length(oracle.constraint_gradient(state.x, multipliers)) or EPS * terms)


class Assessment:
    """Whether a state meets the default tolerance, and the targets that follow for the run.

    A `patient` one is made where the run has stalled, and measures the functions' noise.
    """

    def __init__(self, oracle: Oracle, state: State, constants: Pair, patient: bool) -> None:
        self.oracle, self.state, self.patient = oracle, state, patient
        doubtful = isinstance(oracle, Lagrangian) and _cancellation(oracle, state) > _NEEDLESS
        self._near = near = Neighbourhood(oracle, state, _SHARE)
        self._constants, self.L = constants, near.L
        self._strong = [
            euclidean_measures(*player, L)[0]
            for player, L in zip(near.players, constants, strict=False)
        ]
        self._value, self._share = 0.0, _BLIND
        if oracle.has_value:
            with suppress(NonFiniteError):
                self._value = abs(oracle.value_at(state) + oracle.penalty_at(state))
            wanted = DEFAULT * self._value / near.energy if near.energy else _LEAST
            self._share = min(max(wanted, _LEAST), _SHARE)
        # An error in x costs the value its square, but one in y's gradient may cost it whole.
        # An x that is far from its origin inflates its own terms, and y's response with them.
        terms = [float(size @ r.gradient) for size, r in zip(near.sizes, near.first, strict=True)]
        part = min(max(terms[-1] / (terms[0] or math.inf), 0.01), 0.1)
        self._parts = [1.0, max(part, _LEAST / self._share)][: len(near.players)]
        self._rounding = [
            _FLOOR * (first.residual + np.abs(zeta) * (free + (residual > 0)).clip(max=1))
            for first, (_, _, zeta), free, residual in zip(
                near.first, near.players, near.free, near.residuals, strict=True
            )
        ]
        for i, (region, z, zeta) in enumerate(near.players):
            if region.domain.face_at(z, zeta) is None:
                # Such a projection may hand one entry's rounding on, and then the probe feels it.
                handed = 0.1 * _FLOOR * largest(near.forces[i] * (z != 0))
                felt = np.minimum(handed, 10 * _SHARE * near.first[i].residual)
                self._rounding[i] = np.maximum(self._rounding[i], felt)
        if max(self._strong) > DEFAULT and all(map(self._is_within_reach, range(len(near.L)))):
            self._rounding = list(map(np.minimum, self._rounding, most_noise(near)))
        self._allowed = [
            np.maximum(part * self._share * first.residual, rounding)
            for part, first, rounding in zip(self._parts, near.first, self._rounding, strict=True)
        ]
        self.is_close = patient or all(map(self._is_within_reach, range(len(near.players))))
        if self.is_close:
            sizes = self._widen()
            if max(self._strong) > DEFAULT and not self._passes():
                self._round_zeros(sizes)
        inflated = self._inflation() if doubtful and self.is_close else 1.0
        if inflated > _NEEDLESS:
            self._allowed[0] = np.maximum(
                self._allowed[0] * (_NEEDLESS / inflated), self._rounding[0]
            )
        if patient and not self._passes():
            self._add_noise(measured_noise(near))
        self._stricter, earned = 1.0, self._strong[0] <= DEFAULT or inflated < _NEEDLESS**3
        self.passed = earned and self._passes() and self._gaps_agree()
        if self.passed and cancels(near, self._value, _LEAST):
            self.passed = self._passes_despite_cancelling()
        x, y = [*map(self._target, range(len(near.players))), Target(DEFAULT, DEFAULT)][:2]
        self.targets = x, y

    def _inflation(self) -> float:
        """How many times x's response exceeds what it would be without the multipliers."""
        oracle, near, s = self.oracle, self._near, self.state
        assert isinstance(oracle, Lagrangian)
        own = near.respond([near.sizes[0], 0 * near.sizes[1]], _SHARE)[0].gradient
        pull = oracle.grad_x(s.x, oracle.with_multipliers(s.y))
        return length(near.first[0].gradient) / (length(own) + length(pull) or math.inf)

    def _passes_despite_cancelling(self) -> bool:
        """It must pass with the data centred too, or else at the floor of its rounding."""
        oracle, state = self.oracle, self.state
        if variables := centred(oracle, free_entries(oracle)):
            view = View(oracle, variables, oracle.Y, state)
            with oracle.caller.aside():
                passed = Assessment(
                    view, view.start, (1.0, self._constants[1]), self.patient
                ).passed
            hidden = self.patient and not passed
        else:
            self._allowed = self._rounding
            passed = self._passes()
            hidden = cancels(self._near, self._value, _FLOOR) if passed else self.patient
        if hidden:
            raise Stop("ill_conditioned", state=state)
        return passed

    def carry_over(self, state: State, strong: Pair) -> None:
        """Stand for `state` too, if only the set's rounding parts it from the point that passed."""
        moves = (state.x, self.state.x), (state.y, self.state.y)
        if all(length(new - old) <= 10 * _FLOOR * length(old) for new, old in moves):
            errors = [*(100 * length(rounding) for rounding in self._rounding), 0.0]
            x, y = (
                replace(target, tol=2 * s) if CLEAR * target.tol < s <= error else target
                for target, s, error in zip(self.targets, strong, errors, strict=False)
            )
            self.state, self.targets = state, (x, y)

    def _ceiling(self, i: int) -> float:
        """The most that player `i`'s strong measure may be, if its entries earn it."""
        noise = length(self._rounding[i])
        if not self.patient:
            return max(DEFAULT, noise) if 3 * EPS / _FLOOR * noise > DEFAULT else DEFAULT
        # A crumb of weight within rounding of a boundary counts by its square root.
        crumbs = 2 * self._constants[i] * _FLOOR * float(self._near.sizes[i] @ self._near.forces[i])
        return max(DEFAULT, math.hypot(noise, math.sqrt(crumbs)))

    def _is_within_reach(self, i: int) -> bool:
        return self._strong[i] <= CLEAR * self._ceiling(i)

    def _limits(self, i: int) -> Vector:
        """What each entry may be. Above the default, only its own rounding counts."""
        allowed: Vector = self._allowed[i]
        if self._strong[i] <= CLEAR * DEFAULT or not self._is_within_reach(i):
            return allowed
        limits: Vector = np.minimum(allowed, self._rounding[i] + DEFAULT / math.sqrt(allowed.size))
        return limits

    def _passes(self) -> bool:
        return all(
            self._is_within_reach(i) and _excess(residual, self._limits(i)) <= 1
            for i, residual in enumerate(self._near.residuals)
        )

    def _widen(self) -> list[Vector]:
        """Give each entry that all but vanishes the size at which it would matter like the rest.

        This is Ruiz's equilibration, with a probe for each product.
        """
        near, share = self._near, self._share
        energy = max(near.energy, DEFAULT * self._value)
        if largest(self.state.x) < _ORIGIN:
            # There x has no size of its own, and is taken to be known to rounding at size 1.
            ones = [np.ones(self.state.x.size), *(0 * size for size in near.sizes[1:])]
            self._allow(near.respond(ones, _FLOOR), _FLOOR)
        mean, sizes, responses = energy / sum(map(len, near.sizes)), near.sizes, near.first
        # An entry that costs nothing must not excuse a constraint by moving far.
        reach = 1.0 if self.oracle.has_constraints else 1 / share
        most = [reach * size_of(size) for size in sizes]
        for count in range(_ROUNDS if mean else 0):
            excess = max(map(_excess, near.residuals, self._allowed))
            weights = [r.gradient + force for r, force in zip(responses, near.forces, strict=True)]
            fitted = [
                np.where(s > 0, np.sqrt(s * (mean / w)), 1e-4 * mean / w)
                for s, w in zip(sizes, weights, strict=True)
            ]
            old, sizes = sizes, [
                np.maximum(np.minimum(np.where(np.isnan(new), top, new), top), own)
                for new, top, own in zip(fitted, most, near.sizes, strict=True)
            ]  # fmt: skip
            growth = max(map(_excess, sizes, old))
            if excess <= 1 or (excess > 1e3 * growth and (count or growth < 2)):
                break
            responses = near.respond(sizes, share)
            # A move that has met steeper ground says too much about this point.
            steeper = max(near.energy_of(sizes, responses) / (4 * energy or math.inf), 1.0)
            self._allow(responses, share / steeper)
        return sizes

    def _round_zeros(self, sizes: list[Vector]) -> None:
        """An entry that is zero to rounding beside its one of `sizes` has the rounding of that."""
        near = self._near
        tops = [np.minimum(s, size_of(own)) for s, own in zip(sizes, near.sizes, strict=True)]
        sizes = [
            np.where(own < 10 * _FLOOR * top, top, own)
            for top, own in zip(tops, near.sizes, strict=True)
        ]
        self._add_noise([_FLOOR * r.residual for r in near.respond(sizes, _SHARE)])

    def _add_noise(self, noise: list[Vector]) -> None:
        self._rounding = list(map(np.maximum, self._rounding, noise))
        self._allowed = list(map(np.maximum, self._allowed, noise))

    def _allow(self, responses: list[Response], share: float) -> None:
        for i, (allowed, response) in enumerate(zip(self._allowed, responses, strict=True)):
            felt = response.residual
            if self._near.players[i][0].penalty is not None or self._near.is_flat[i]:
                # A move off a kink or a bound does not say how near an entry is to its place.
                felt = np.minimum(felt, 10 * response.gradient)
            np.maximum(allowed, self._parts[i] * share * felt, out=allowed)

    def _gaps_agree(self) -> bool:
        """Whether no player could gain much of the value, on a set that is not far roomier."""
        near, most = self._near, 10 * DEFAULT * self._value
        for (region, z, zeta), residual, rounding in zip(
            near.players, near.residuals, self._rounding, strict=True
        ):
            roomy = region.domain.circumradius() * DEFAULT > size_of(z)
            if self.oracle.has_value and not roomy and _excess(residual, rounding) > 1:
                gap = region.gap(z, zeta)
                # A value that is lost in its own gap may well be zero.
                if most < gap < self._value and largest(self.state.x) >= _ORIGIN:
                    self._stricter = min(self._stricter, most / gap)
        return self._stricter == 1

    def _target(self, i: int) -> Target:
        near, strong, limits = self._near, self._strong[i], self._limits(i)
        residual, L, whole = near.residuals[i], near.L[i], length(limits)
        # From the measure with this L to the certificate's.
        own = euclidean_measures(*near.players[i], L)[0]
        ratio = strong / own if own and strong else 1.0
        if self.passed:
            tol = max(2 * strong, whole * ratio) or DEFAULT
            if strong <= CLEAR * DEFAULT:
                return Target(min(tol, DEFAULT), min(tol, DEFAULT) / ratio)
            tol = max(2 * strong, length(self._rounding[i]) * ratio)
            return Target(tol, tol / ratio)
        # These only say when to test again, which must come to pass however wrong they are.
        ceiling = self._ceiling(i)
        if not self.is_close:
            tol = ceiling if ceiling > DEFAULT else min(max(whole * ratio, 0.1 * ceiling), ceiling)
            return Target(tol, tol)
        whole = max(whole, _SHARE * length(residual)) or DEFAULT
        allowed = np.maximum(limits, 1e-4 * residual)
        allowed[allowed == 0] = whole
        if self._stricter < 1 and residual.any():
            allowed *= 0.5 * max(self._stricter, 1e-4) * _excess(residual, allowed)
        excess = _excess(residual, allowed)
        aim = min(length(residual) / excess if excess > 1 else whole, whole, ceiling / ratio)
        return Target(ceiling, aim, allowed, L)
