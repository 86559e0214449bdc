"""The squared lp norm: the l1 geometry for sets that are not only simplices."""

import math
from functools import cached_property

from ..geometry import Geometry
from ..mirrors.omegas import SquaredNorm
from ..sets.base import ConvexSet
from ..sets.spectra import Spectrum
from ..sets.structure import NormBound
from ..toolkit.inputs import as_number, as_positive
from .tabled import Tabled


def _normed(domain: ConvexSet) -> ConvexSet:
    """The set of the vectors whose norm is taken."""
    structure = domain.structure()
    return structure.values if isinstance(structure, Spectrum) else domain


def _default_p(domain: ConvexSet) -> float:
    vectors = _normed(domain)
    if isinstance(ball := vectors.structure(), NormBound) and ball.p > 1:
        return min(ball.p, 2.0)
    # In one or two dimensions 1 + 1 / ln d is undefined or above 2.
    return 1 + 1 / math.log(vectors.dim) if vectors.dim >= 3 else 2.0


class Lp2(Tabled):
    """omega(z) = C |z|_p² / 2 in the l1 norm, on Reals, an L1Ball or a Simplex.

    On a NuclearBall or a Spectrahedron it is the same for the singular values. On another ball, p
    is by default the ball's own, or 2 if that is larger. On a ball about c, it is omega(z - c).

    On Reals the mirror map is the gradient of the conjugate, |theta|_q² / (2 C), with
    q = p / (p - 1). On the other sets theta is first thresholded by the constraint's multiplier.

    Parameters
    ----------
    domain
        The feasible set, of dimension d.
    p
        In (1, 2]. The default, 1 + 1 / ln d (2 for d < 3), keeps C below e² ln d.

    Attributes
    ----------
    constant : float
        C = d^(2 - 2/p) / (p - 1), which makes omega 1-strongly convex in the l1 norm. Set it to
        try another.

    Examples
    --------
    >>> from geometries import L1Ball
    >>> Lp2(L1Ball(2), p=2).mirror([2, 0]).round(6)
    array([1., 0.])
    """

    def __init__(self, domain: ConvexSet, p: float | None = None) -> None:
        Geometry.__init__(self, domain)
        self.p = _default_p(domain) if p is None else as_number(p, "p")
        if not 1 < self.p <= 2:
            raise ValueError(f"p must lie in (1, 2], got {self.p:g}; omit it for the default")
        self.constant = _normed(domain).dim ** (2 - 2 / self.p) / (self.p - 1)

    @property
    def constant(self) -> float:
        return self._constant

    @constant.setter
    def constant(self, value: float) -> None:
        self._constant = as_positive(value, "constant")
        super().__init__(self.domain, SquaredNorm("Lp2", self.p, self._constant))
        vars(self).pop("growth", None)

    @cached_property
    def label(self) -> str:
        shown = "" if self.p == _default_p(self.domain) else f"(p={self.p:.3g})"
        return type(self).__name__ + shown

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.domain!r}, p={self.p:.4g})"
