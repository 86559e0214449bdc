"""The functions ω that the table knows, as plain data, apart from any set."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.kernel import Functions
from ..sets.base import ConvexSet
from ..sets.spectra import Spectrum
from ..toolkit.definite import PositiveDefinite
from ..toolkit.inputs import Vector


@dataclass(frozen=True, eq=False)
class Omega:
    """`name` is that of the geometry, for errors."""

    name: str


class SumOfKernels(Omega):
    """Σ h(z[i]), over the entries or over a spectrum."""

    def functions_on(self, domain: ConvexSet) -> Functions:
        """h and its derivatives. It raises ValueError if the set leaves the domain of h."""
        raise NotImplementedError

    def require_no_negative_entry(self, domain: ConvexSet) -> None:
        form = domain.linear_form()
        if form is not None and form.low.min() < 0:
            raise ValueError(
                f"{self.name} needs a lower bound of zero or more on every entry, but entry "
                f"{form.low.argmin()} of {domain!r} has {form.low.min():g}; put that bound in the "
                "set's box, or use Hypentropy, which takes entries of any sign"
            )


@dataclass(frozen=True, eq=False)
class GivenKernel(SumOfKernels):
    functions: Functions

    def functions_on(self, domain: ConvexSet) -> Functions:
        return self.functions


class Shannon(SumOfKernels):
    """t · Σ z log(z / t), with t the largest sum on the set; Σ z log z - z if that is unbounded."""

    def functions_on(self, domain: ConvexSet) -> Functions:
        self.require_no_negative_entry(domain)
        structure = domain.structure()
        summed = structure.values if isinstance(structure, Spectrum) else domain
        return shannon_kernel(summed.support(np.ones(summed.dim)) or 1.0)


class Logarithm(SumOfKernels):
    """-Σ log z."""

    def functions_on(self, domain: ConvexSet) -> Functions:
        self.require_no_negative_entry(domain)
        return LOGARITHM


@dataclass(frozen=True, eq=False)
class SquaredNorm(Omega):
    """`constant` · |z|_p² / 2."""

    p: float
    constant: float


class QuarticNorm(Omega):
    """|z|⁴ / 4 + |z|² / 2."""


@dataclass(frozen=True, eq=False)
class QuadraticForm(Omega):
    """zᵀ M z / 2."""

    M: PositiveDefinite


@dataclass(frozen=True, eq=False)
class TwiceDifferentiable(Omega):
    """Any convex function of a vector, with its two derivatives."""

    value: Callable[[Vector], Any]
    grad: Callable[[Vector], Any]
    hessian: Callable[[Vector], Any]


@dataclass(frozen=True)
class _ScaledEntropy:
    total: float
    shift: float

    def h(self, z: Vector) -> Vector:
        return self.total * z * (np.log(z / self.total) - self.shift)

    def dh(self, z: Vector) -> Vector:
        return self.total * (np.log(z / self.total) + (1 - self.shift))

    def d2h(self, z: Vector) -> Vector:
        return self.total / z

    def inverse(self, theta: Vector) -> Vector:
        return self.total * np.exp(theta / self.total - (1 - self.shift))


def shannon_kernel(total: float) -> Functions:
    """That of `Shannon` on a set whose largest sum is `total`."""
    kernel = _ScaledEntropy(total, 0.0) if total < math.inf else _ScaledEntropy(1.0, 1.0)
    return Functions(kernel.h, kernel.dh, kernel.d2h, kernel.inverse)


def _minus_log(z: Vector) -> Vector:
    return -np.log(z)


def _minus_reciprocal(z: Vector) -> Vector:
    return -1 / z


def _reciprocal_square(z: Vector) -> Vector:
    return 1 / z / z


LOGARITHM = Functions(_minus_log, _minus_reciprocal, _reciprocal_square, _minus_reciprocal)
