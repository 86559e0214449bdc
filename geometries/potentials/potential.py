"""The geometry of any smooth convex function."""

from collections.abc import Callable
from typing import Any

from ..mirrors.omegas import TwiceDifferentiable
from ..sets.base import ConvexSet
from ..toolkit.inputs import Vector
from .tabled import Tabled


class Potential(Tabled):
    """Any strictly convex `omega`, on any set. Its mirror map is Newton's method.

    omega may be infinite on the boundary, as a barrier is, but must be finite inside. The three
    functions are checked against each other at two inner points. A step takes some ten Hessians;
    for a sum over the entries, `Separable` is far quicker, and keeps the digits of tiny weights.

    The norm is the Euclidean one. Set `strongly_convex = True` if no eigenvalue of the Hessian is
    below 1, and the engines whose rates need that will accept it.

    Parameters
    ----------
    domain
        The feasible set.
    omega, grad
        The function and its gradient. Each takes a vector, also on a set of matrices.
    hessian
        It returns a positive definite matrix, dense or sparse, or the vector of a diagonal one.

    Examples
    --------
    >>> import numpy as np
    >>> from geometries import Ball
    >>> g = Potential(Ball(2), lambda z: np.cosh(z).sum(), np.sinh, np.cosh)
    >>> g.mirror([0.75, 0]).round(6), g.mirror([0, 9]).round(6)
    (array([0.693147, 0.      ]), array([0., 1.]))
    """

    def __init__(
        self,
        domain: ConvexSet,
        omega: Callable[[Vector], Any],
        grad: Callable[[Vector], Any],
        hessian: Callable[[Vector], Any],
    ) -> None:
        for name, function in (("omega", omega), ("grad", grad), ("hessian", hessian)):
            if not callable(function):
                raise TypeError(
                    f"{name} must be a function of a vector, got {type(function).__name__}; for "
                    "a constant Hessian, use Mahalanobis"
                )
        super().__init__(domain, TwiceDifferentiable(type(self).__name__, omega, grad, hessian))
