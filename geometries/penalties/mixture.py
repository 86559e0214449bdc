"""The prox of one sum of kernels in the geometry of another.

With ω = Σ h(z[i]) and the penalty Σ g(z[i]), the maximiser of <theta, z> - ω(z) - t Σ g(z[i]) is
the mirror point of the kernel h + t g.
"""

from collections.abc import Callable

from ..geometry import Geometry
from ..kernels.kernel import Functions
from ..mirrors.kernel_sums import KernelSum, Summed
from ..sets.rows import Copies
from ..table import kernel_map
from ..toolkit.inputs import Vector
from ..toolkit.krylov import LinearMap


def _mixed(own: Functions, other: Functions, t: float) -> Functions:
    def mix(
        f: Callable[[Vector], Vector], g: Callable[[Vector], Vector]
    ) -> Callable[[Vector], Vector]:
        return lambda z: f(z) + t * g(z)

    return Functions(*map(mix, own[:3], other[:3]))


class KernelMixture:
    """The player's `geometry`, whose kernel is `own`, plus multiples of the kernel `other`."""

    def __init__(
        self, geometry: Geometry, own: Functions, other: Functions, even: KernelSum
    ) -> None:
        self._geometry, self._own, self._other, self._even = geometry, own, other, even
        self._latest_map = 1.0, even

    def dual_point(self, theta: Vector, t: float) -> Vector:
        """One of the maximiser, in the player's geometry."""
        if not t:
            return theta
        return self._geometry.dual_point(self._map(t).mirror(theta))

    def derivative(self, theta: Vector, t: float) -> LinearMap | None:
        """That of `dual_point`, which moves by h'' times the move of the maximiser."""
        mixed = self._map(t)
        z = mixed.mirror(theta)
        inner, bends = mixed.mirror_derivative(z, theta), self._own[2](mixed.kernel.inside(z))
        return None if inner is None else lambda v: bends * inner(v)[0]

    def _map(self, t: float) -> KernelSum:
        last = self._latest_map
        if last[0] != t:
            last = self._latest_map = t, self._even.with_kernel(_mixed(self._own, self._other, t))
        return last[1]


def mixture_of(geometry: Geometry, penalty: Geometry) -> KernelMixture | None:
    """None unless both are sums of kernels, on a set where such a sum has a mirror map."""
    own, other, domain = geometry.entry_kernel(), penalty.entry_kernel(), geometry.domain
    if own is None or other is None:
        return None
    structure = domain.structure()
    row = structure.row if isinstance(structure, Copies) else domain
    even = kernel_map(Summed(_mixed(own, other, 1.0), domain, row))
    return None if even is None else KernelMixture(geometry, own, other, even)
