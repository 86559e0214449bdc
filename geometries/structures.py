"""What `ConvexSet.structure` may return. A set gets the geometries that serve its structure."""

from .sets.product import Blocks
from .sets.rows import Copies
from .sets.spectra import Eigenvalues, SingularValues
from .sets.structure import Bounds, Distributions, FixedSum, NormBound, Polyhedral, Structure
from .sets.transport import Marginals
from .sets.treeplex import Tree

__all__ = [
    "Blocks",
    "Bounds",
    "Copies",
    "Distributions",
    "Eigenvalues",
    "FixedSum",
    "Marginals",
    "NormBound",
    "Polyhedral",
    "SingularValues",
    "Structure",
    "Tree",
]
