"""Limited-memory BFGS, the general route of a minimisation.

    x[k+1] = P(x[k] - t H[k] ∇f(x[k]))

P is the projection, t comes from a Wolfe line search, and H[k] is the inverse Hessian that the last
steps suggest. The steps are taken in the geometry's chart if it has one, and else on the faces of
the set. `numerics.lbfgs` has the details.

References
----------
J. Nocedal and S. J. Wright, Numerical Optimization, second edition, 2006, section 7.2.
"""

from collections.abc import Iterator

from ...oracle.state import State
from ..knowledge.shared_descent import SharedDescent
from ..parts.function import Function
from ..situation import Situation


def states(situation: Situation, start: State) -> Iterator[State]:
    """Yield each step, until not even a gradient step makes progress."""
    shared = situation.about(SharedDescent)
    for state, _ in Function(situation.oracle).descend(shared.descent, start):
        shared.steps_taken += 1
        yield state
