"""Whether the two sets are polyhedra that are small enough for pivoting."""

from ...numerics.pivoting import Pivoting
from ..situation import Knowledge, Situation


class SmallPolyhedra(Knowledge):
    """Its `pivoting` solves affine problems on their product. With a penalty it is None."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        oracle = self.oracle
        self.pivoting: Pivoting | None = None
        if not any(oracle.penalties):
            self.pivoting = Pivoting.on(oracle.X.domain, oracle.adversary.domain)
