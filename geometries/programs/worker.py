"""The call of PIQP, which a process of its own can make too.

PIQP has no time limit, and holds Python's lock while it works. So only a process can be stopped.
As a script, this file reads a pickled program and writes its pickled answer. It imports nothing
from the package, so that it starts quickly.
"""

import pickle
import sys
from typing import Any

_MOST_ITERATIONS = 100


def last_iterate(program: tuple[Any, ...], tolerance: float) -> tuple[Any, Any, Any, Any]:
    """For the arguments of `setup`: x, and the multipliers of the equalities, rows and bounds."""
    import piqp

    solver: Any = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = tolerance
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
    settings.max_iter = _MOST_ITERATIONS
    solver.setup(*program)
    solver.solve()
    found = solver.result
    return found.x.copy(), found.y.copy(), found.z_u - found.z_l, found.z_bu - found.z_bl


if __name__ == "__main__":
    pickle.dump(last_iterate(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
