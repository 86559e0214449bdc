"""Choose between Newton's method, which needs the matrix and room, and Halpern's iteration."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent

from ....engines.algebra import BUDGET
from ....engines.lbfgs.memory import can_remember
from ....oracle.base import Oracle, State
from ....oracle.lagrangian import Lagrangian
from ....probes.linearity import is_bilinear, predicts, recovered_matrix
from ....problems.jacobian import Jacobian
from ...first_step import Away
from ..newton import can_factorise
from .halpern import halpern
from .semismooth import flat_widths, semismooth_newton

# Other steps first get this share of the calls that the matrix would cost, since a game of low rank
# needs no more.
_TRIAL = 0.25
# Halpern's iteration shortens its steps as it must, so it starts this much bolder.
_BOLDNESS = 3.0


def _detours(oracle: Oracle) -> list[str]:
    """What these steps, which are Euclidean, would add to the method's name."""
    players = {"faces": oracle.X, "euclidean-y": oracle.adversary}
    return [name for name, geometry in players.items() if geometry.smoothness != 1]


def _is_allowed(oracle: Oracle, free_hand: bool) -> bool:
    # The geometry of multipliers holds each constraint's unit, and cannot be set aside.
    if any(oracle.penalties) or isinstance(oracle, Lagrangian):
        return False
    return free_hand or not _detours(oracle)


def _fits(state: State) -> bool:
    return 8 * state.x.size * state.y.size <= BUDGET


def _first_steps(oracle: Oracle, a: State, x: Vector, losses: Vector) -> tuple[float, float] | None:
    """Each player's step size, from the rate at which the losses change from `a` to `x`."""
    X, Y = oracle.X.domain, oracle.adversary.domain
    change, move = length(Y.tangent_part(losses - a.grad_y)), length(x - a.x)
    if not (change and move and (wide := extent(X, a.x)) and (tall := extent(Y, a.y))):
        return None
    return move / change * (wide / tall), move / change * (tall / wide)


def _solve(
    oracle: Oracle, state: State, jacobian: Jacobian | None, steps: tuple[float, float]
) -> Iterator[State]:
    """Halpern's steps until the faces can be factorised, if ever, and then Newton's."""
    cheap = halpern(oracle, state, (_BOLDNESS * steps[0], _BOLDNESS * steps[1]))
    while widths := flat_widths(oracle, state):
        for name in _detours(oracle):
            oracle.note_detour(name)
        if jacobian and can_factorise(*widths, jacobian.entries):
            yield from semismooth_newton(oracle, state, jacobian, steps)
            return
        if (ahead := next(cheap, None)) is None:
            return
        yield (state := ahead)


def with_a_jacobian(oracle: Oracle, start: State, away: Away, free_hand: bool) -> Iterator[State]:
    """Yield states, if the losses look linear as far as `away`, until the steps end."""
    jacobian = oracle.jacobian(start.x)
    if not (away and _is_allowed(oracle, free_hand) and predicts(jacobian, start, *away)):
        return
    if jacobian.is_operator:
        if not _fits(start):
            return
        jacobian = jacobian.explicit()
    if steps := _first_steps(oracle, start, *away):
        yield from _solve(oracle, start, jacobian, steps)


def _take_over(oracle: Oracle, start: State, state: State, price: int) -> Iterator[State] | None:
    """Steps from `state` that suit a bilinear F better than quasi-Newton ones, if there are any."""
    steps, widths = _first_steps(oracle, start, state.x, state.grad_y), flat_widths(oracle, state)
    if not (steps and widths):
        return None
    jacobian = None
    if _fits(state) and oracle.can_afford(2 * price):
        with suppress(NonFiniteError):
            jacobian = recovered_matrix(oracle, state)
    if jacobian is None and can_remember(min(widths), state.x.size):
        return None
    return _solve(oracle, state, jacobian, steps)


def without_a_jacobian(
    oracle: Oracle, start: State, method: Callable[[State], Iterator[State]], free_hand: bool
) -> Iterator[State]:
    """The states of `method`, but for a turn of better steps if it is slow and F is bilinear."""
    price, states = min(start.x.size, start.y.size), method(start)
    due = oracle.calls + _TRIAL * price
    for state in states:
        yield state
        if oracle.calls >= due:
            if not (_is_allowed(oracle, free_hand) and is_bilinear(start, state)):
                break
            if better := _take_over(oracle, start, state, price):
                for reached in better:
                    yield (state := reached)
                states = method(state)
                break
            due = 4 * oracle.calls
    yield from states
