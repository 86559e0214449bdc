"""Newton's method on the fixed point, and the tests that its end has a derivative.

A certificate bounds the error of a solution as a whole. Its derivative needs each weight to its own
digits, however small, and the face exactly. Newton's steps in u give both. The tests are numerical,
and are no proof.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geometries import Euclidean
from geometries.programs import UnsolvedError
from geometries.toolkit.inputs import Mask, NonFiniteError, Vector, quiet
from geometries.toolkit.krylov import row_lengths, row_sizes
from geometries.toolkit.numerics import FEW_ULPS, TINY

from ..result import Result
from .fixed_point import Iterate, first_iterate, held_entries
from .linearised import Linearised
from .players import Choice
from .system import DifferencedHessian, System


@dataclass(frozen=True)
class _NewtonRule:
    most_steps: int = 25
    # Far from the solution a step is solved for to this residual, in at most so many products.
    rough: float = 1e-2
    most_products: int = 200
    # A step to where F is undefined is halved, at most so many times.
    halvings: int = 20
    # If two steps leave this fraction of the residual, the second is cut to this one.
    gain: float = 0.9
    damping: float = 0.5
    # A point is near the solution if its residual is this fraction of its dual point,
    near: float = 1e-6
    # or, as beside a solution at zero, is this small.
    negligible: float = 1e-14
    # It has arrived if no entry then moves by this fraction of itself, or of its way to a bound,
    arrived: float = 1e-9
    # and its move is at most this fraction of the last, or is below this.
    contraction: float = 0.25
    resting: float = 1e-11
    # An entry is measured beside a larger one only up to this size, so a huge one hides nothing.
    ordinary: float = 1.0
    # In a coarser precision, each of those fractions is at least so many rounding errors.
    roundings: float = 100.0
    # If noise stops the steps short, the Hessian may change over one by this fraction.
    steady: float = 1e-6
    # Unless the problem is convex there, the steps may move a solution by only this fraction.
    farthest: float = 1e-2
    # A kink is sought within this fraction of u, or this one if the map is a search.
    reach: float = 1e-8
    reach_of_a_search: float = 1e-6
    # A derivative that disagrees there is tried again within this share of that reach.
    shorter_reach: float = 1e-3
    # There is one if a second difference is this fraction of the first. A derivative must agree.
    disagreement: float = 1e-2


_RULE = _NewtonRule()

NOT_ISOLATED = (
    "the solution has no derivative, because it is not isolated: along some direction that its "
    "constraints allow, the problem has no curvature, or too little to resolve. Add a small "
    "strongly convex term for x or a strongly concave one for y, remove redundant constraints, or "
    "rescale"
)
NOT_FOUND = (
    "the solution has no derivative that can be found, because Newton's steps from it do not "
    "converge. It is not isolated, or F is not twice differentiable there, or F's precision is too "
    "coarse for it. Add a small strongly convex term, or use float64"
)
UNDEFINED = (
    "the solution has no derivative that can be found, because F's gradient or Hessian is not "
    "finite beside it. Give a logarithm that keeps x off its bounds as a Divergence, or use float64"
)
INACCURATE = (
    "the solution has no derivative that can be found, because differences of the gradient over "
    "two step sizes disagree. F is not twice differentiable there, or its gradient is noisy: "
    "compute it in float64, or use implicit_jax or implicit_torch"
)
AT_A_KINK = (
    "the solution may have no derivative: for {}, a constraint is active with a zero multiplier, "
    "or an entry is about to leave a kink of the penalty. The derivative given may hold on one "
    "side only. Move theta a little."
)


def require_success(result: Result) -> None:
    if not result.success:
        error = RuntimeError(
            f"the solve failed, so there is no solution to differentiate. It ended with status "
            f"{result.status!r}: {result.message}"
        )
        error.partial_result = result  # type: ignore[attr-defined]
        raise error


@dataclass(frozen=True)
class Polished:
    """The solution `z`, and the system `linearised` there in the geometries of these `choices`.

    The samples that have `failed` keep the z that they came with, for the reason `fault`. The
    players in `kinks` are at one.
    """

    z: Vector
    failed: Mask
    fault: str
    linearised: Linearised | None = None
    choices: tuple[Choice, ...] = ()
    kinks: tuple[str, ...] = ()

    def require_derivative(self) -> Linearised:
        """It raises RuntimeError unless every sample has one, and warns of a kink."""
        if self.linearised is None or self.failed.any():
            raise RuntimeError(_for_samples(self.failed, self.fault))
        if self.kinks:
            warnings.warn(AT_A_KINK.format(" and ".join(self.kinks)), RuntimeWarning, stacklevel=3)
        return self.linearised


@quiet
def solved(linearised: Linearised, right: Vector) -> Vector:
    """J A⁻¹ `right`, or an error if it has lost its digits."""
    dz, is_accurate = linearised.solved(right)
    if _is_inaccurate(linearised.at, dz, row_sizes(right)):
        raise RuntimeError(INACCURATE)
    if not is_accurate.all():
        raise RuntimeError(_for_samples(~is_accurate, NOT_ISOLATED))
    return dz


def _for_samples(failed: Mask, fault: str) -> str:
    if failed.size == 1:
        return fault
    return f"in the batch's samples {np.array2string(np.flatnonzero(failed), threshold=8)}, {fault}"


def _is_inaccurate(at: Iterate, dz: Vector, terms: Vector | float) -> bool:
    """Whether differences fail for the Hessian times `dz`, by more than the `terms` hide."""
    if not isinstance(hessian := at.hessian, DifferencedHessian):
        return False
    hessian(dz)
    error = row_sizes(at.step.steps * hessian.error)
    return hessian.is_inaccurate and bool((error > _RULE.steady * terms).any())


def first_choices(system: System) -> tuple[Choice, ...]:
    return tuple(player.choices()[0] for player in system.players)


def polished(system: System, z: Vector) -> Polished:
    """The solution near `z`, in the first geometries in which Newton's steps find it."""
    attempts: list[Polished] = []
    for choices, by_differences in _attempts(system):
        if by_differences and not all(attempt.failed.any() for attempt in attempts):
            break
        attempt = newton(system, z, choices, by_differences)
        if (linearised := attempt.linearised) is not None and not attempt.failed.any():
            if not (_is_near(system, attempt.z, z) or linearised.is_monotone()):
                attempt = Polished(z, ~attempt.failed, NOT_FOUND)
            elif not _has_faint_entries(linearised.at):
                return attempt
        attempts.append(attempt)
    return min(attempts, key=lambda attempt: (attempt.failed.sum(), attempt.fault != NOT_ISOLATED))


def _attempts(system: System) -> Iterator[tuple[tuple[Choice, ...], bool]]:
    """The last is for a user's part whose own derivative, or face, is wrong."""
    first, second = zip(*(player.choices() for player in system.players), strict=True)
    steep: tuple[Choice, ...] = tuple(
        "own" if "own" in player.choices() else "entropy" for player in system.players
    )
    plain: tuple[Choice, ...] = tuple(
        "euclidean" if "euclidean" in player.choices() else "own" for player in system.players
    )
    for choices in dict.fromkeys([first, plain, steep, second]):
        yield choices, False
    if system.count == 1 and not all(player.is_built_in for player in system.players):
        yield first, True


def _has_faint_entries(at: Iterate) -> bool:
    """Whether a player that is not steep has an entry which is barely off its bound."""
    system = at.system
    room = system.room(at.z)
    is_faint = (room > FEW_ULPS * np.abs(at.z)) & (room < _RULE.near * system.sizes(at.z))
    return any(part.any() and not p.is_steep for p, part in system.split(is_faint))


def _is_near(system: System, z: Vector, start: Vector) -> bool:
    return bool((np.abs(z - start) <= _RULE.farthest * row_sizes(start) + _RULE.near).all())


@quiet
def newton(
    system: System, start: Vector, choices: tuple[Choice, ...], by_differences: bool = False
) -> Polished:
    """Steps from `start`. They need not converge from afar, and then the samples have failed."""
    try:
        linearised, z, failed, fault = _stepped(system.moved_to(choices, by_differences), start)
        kinks, is_confirmed = _examined(linearised)
        if not is_confirmed:
            # Beside huge entries, the nudge may have crossed kinks on both sides.
            kinks, is_confirmed = _examined(linearised, _RULE.shorter_reach)
        if (is_held := linearised.at.step.is_held) is not None:
            is_confirmed &= bool(
                held_entries(linearised.at.step, linearised.at.inside)[is_held].all()
            )
    except (NonFiniteError, UnsolvedError):
        return Polished(start, np.ones((system.count, 1), bool), UNDEFINED)
    if not is_confirmed:
        failed, fault = failed | True, fault or NOT_FOUND
    if fault == NOT_FOUND:
        move = linearised.moves(np.random.default_rng(0).standard_normal(z.shape))[0]
        fault = INACCURATE if _is_inaccurate(linearised.at, move, 1.0) else fault
    return Polished(np.where(failed, start, z), failed, fault, linearised, choices, kinks)


def _stepped(system: System, start: Vector) -> tuple[Linearised, Vector, Mask, str]:
    """The last linearisation, the end of its step, and which samples have failed, and why."""
    at, least = first_iterate(system, start), _RULE.roundings * system.precision
    last_move = np.full((system.count, 1), np.nan)
    residuals = [np.full((system.count, 1), np.inf)]
    for _ in range(_RULE.most_steps):
        residuals.append(row_lengths(at.residual))
        linearised = Linearised(at)
        distance = _distance(linearised)
        is_near = distance <= max(_RULE.near, least)
        if not is_near.all():
            # A sample that is near has little to gain until the others are.
            accuracy = np.where(is_near, 1 / 2, np.clip(distance, _RULE.near, _RULE.rough))
            after = _defined(at, linearised.newton_step(accuracy, _RULE.most_products))
            after = _damped(at, after, ~is_near, residuals)
            at, last_move = after, _move(at, after)
            continue
        is_regular = linearised.is_regular()
        after = Iterate(at.step, at.u + linearised.newton_step(linearised.accuracy) * is_regular)
        move = _move(at, after)
        is_contracting = (move <= _RULE.contraction * last_move) | (
            move <= max(_RULE.resting, least)
        )
        has_arrived = (move <= max(_RULE.arrived, least)) & is_contracting
        is_stalled = ~has_arrived & (move > _RULE.contraction * last_move)
        is_stalled &= row_sizes(after.u - at.u) <= least**0.5 * row_sizes(at.u) + _RULE.negligible
        is_stalled &= row_sizes((after.u - at.u) / (np.abs(at.u) + _RULE.ordinary)) <= _RULE.rough
        if is_stalled.any():
            has_arrived |= is_stalled & _is_steady(at, after)
        if (has_arrived | ~is_regular).all():
            return linearised, after.solution, ~is_regular, NOT_ISOLATED * (not is_regular.all())
        after = _defined(at, after.u - at.u, after)
        at, last_move = (
            _damped(at, after, move > np.maximum(_RULE.rough, last_move / 2), residuals),
            move,
        )
    if not is_near.all():
        return linearised, at.solution, ~is_near, NOT_FOUND
    return linearised, at.solution, ~(has_arrived & is_regular), NOT_FOUND


def _distance(linearised: Linearised) -> Vector:
    """The residual, as a fraction of the dual point and of its own terms."""
    at = linearised.at
    felt = np.abs(linearised.moves(at.residual)[1])
    terms = at.step.dual_sizes + np.abs(at.dual)
    return row_sizes(felt / terms * (felt > _RULE.negligible))


def _move(at: Iterate, after: Iterate) -> Vector:
    """The largest move of an entry, as a fraction of the point, or of its way to a bound.

    A move of u along a normal counts too, since on a curved set it changes the derivative.
    """
    system, du = at.system, after.u - at.u
    du = system.joined(
        p.geometry.domain.reduced_gradient(*pair) for p, *pair in system.split(at.z, du)
    )
    of_u = row_sizes(du / (np.abs(at.u) + np.minimum(at.step.dual_sizes, _RULE.ordinary)))
    sizes = np.maximum(np.abs(at.z), np.minimum(system.sizes(at.z), _RULE.ordinary))
    room = np.maximum(system.room(at.z), system.room(after.z))
    moves = np.maximum(np.abs(after.z - at.z) - FEW_ULPS * np.abs(at.z), 0.0)
    if at.step.is_held is not None:
        moves *= ~at.step.is_held
    units = np.where(room > 0, np.minimum(sizes, room), sizes)
    return np.maximum(row_sizes(moves / np.maximum(units, TINY)), of_u)


def _defined(at: Iterate, du: Vector, after: Iterate | None = None) -> Iterate:
    """The end of the step, which is shortened for samples whose gradient is not finite there."""
    for _ in range(_RULE.halvings):
        try:
            after = after or Iterate(at.step, at.u + du)
            is_finite = np.isfinite(after.gradient).all(axis=1, keepdims=True)
        except NonFiniteError:
            is_finite = np.zeros((len(du), 1), bool)
        if after and is_finite.all():
            return after
        du, after = np.where(is_finite, du, du / 2), None
    raise NonFiniteError("the gradient is not finite")


def _damped(at: Iterate, after: Iterate, is_far: Mask, residuals: list[Vector]) -> Iterate:
    """Full steps can cycle between faces, so one is shortened if two have gained nothing."""
    has_risen = is_far & (row_lengths(after.residual) > _RULE.gain * residuals[-2])
    if not has_risen.any():
        return after
    return _defined(at, (after.u - at.u) * np.where(has_risen, _RULE.damping, 1.0))


def _is_steady(at: Iterate, after: Iterate) -> Mask:
    """Beside a minimum as flat as that of z⁴, A is regular only because z is inexact."""
    step = after.z - at.z
    step /= np.maximum(row_sizes(step), TINY)
    here, there = at.hessian(step), after.hessian(step)
    allowed = max(_RULE.steady, at.system.precision**0.5)
    return row_sizes(there - here) <= allowed * row_sizes(here)


def _examined(linearised: Linearised, share: float = 1.0) -> tuple[tuple[str, ...], bool]:
    """The players whose map has a kink at u, and whether the others' derivatives are right."""
    at, system = linearised.at, linearised.at.system
    is_quick = linearised.has_exact_maps and all(
        p.penalty is None
        or p.has_own_penalty
        or p.penalty.has_quick_prox(Euclidean(p.geometry.domain))
        for p in system.players
    )
    reach = max(
        share * (_RULE.reach if is_quick else _RULE.reach_of_a_search), 2 * system.precision
    )
    draw = np.random.default_rng(0).uniform(-1, 1, at.u.shape[1])
    nudge = (
        reach
        * (draw + np.sign(draw))
        / 2
        * (np.abs(at.u) + _RULE.disagreement * np.minimum(at.step.dual_sizes, _RULE.ordinary))
    )
    if at.step.is_held is not None:
        nudge *= ~at.step.is_held
    ahead, behind = (Iterate(at.step, at.u + sign * nudge).z - at.z for sign in (1, -1))
    rounding = (
        _RULE.disagreement**2 * reach * system.sizes(np.abs(at.z) + np.abs(at.u) * (ahead != 0))
    )
    is_kinked = np.abs(ahead + behind) > _RULE.disagreement * np.abs(ahead - behind) + rounding
    miss = np.abs((ahead - behind) / 2 - linearised.moves(nudge)[0])
    is_wrong = miss > _RULE.disagreement / 10 * system.sizes(ahead) + rounding
    kinks = tuple(player.name for player, part in system.split(is_kinked) if part.any())
    return kinks, not (is_wrong & ~system.sizes(is_kinked.astype(float)).astype(bool)).any()
