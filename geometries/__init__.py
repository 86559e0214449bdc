"""Feasible sets, the Bregman geometries on them, and penalties."""

from .charts.chart import Chart
from .euclidean import Euclidean
from .geometry import Geometry, UndefinedStep
from .laws import check_geometry, check_penalty, check_set
from .penalties.base import Penalty
from .penalties.divergence import Divergence
from .penalties.maximum import Maximum
from .penalties.norms import L1, GroupL1
from .penalties.nuclear import NuclearNorm
from .penalties.sorted_l1 import SortedL1
from .potentials.burg import Burg
from .potentials.entropy import Entropy
from .potentials.hypentropy import Hypentropy
from .potentials.log_barrier import LogBarrier
from .potentials.lp2 import Lp2
from .potentials.mahalanobis import Mahalanobis
from .potentials.potential import Potential
from .potentials.quartic import Quartic
from .potentials.separable import Separable
from .potentials.tsallis import Tsallis
from .product import ProductGeometry
from .rows import Rows
from .sets.ball import Ball
from .sets.base import ConvexSet
from .sets.bounded_simplex import BoundedSimplex
from .sets.box import Box
from .sets.capped_simplex import CappedSimplex
from .sets.divergence_ball import Chi2Ball, KLBall
from .sets.ellipsoid import Ellipsoid
from .sets.face import Face
from .sets.fantope import Fantope
from .sets.l1ball import L1Ball
from .sets.lpball import LpBall
from .sets.nuclear_ball import NuclearBall
from .sets.orthant import Orthant
from .sets.permutahedron import Permutahedron
from .sets.polyhedron import Polyhedron
from .sets.product import Product
from .sets.psd_cone import PSDCone
from .sets.reals import Reals
from .sets.second_order_cone import SecondOrderCone
from .sets.simplex import Simplex
from .sets.spectrahedron import Spectrahedron
from .sets.transport import TransportPolytope
from .sets.treeplex import Treeplex
from .toolkit.linear import LinearForm

__all__ = [
    "L1",
    "Ball",
    "BoundedSimplex",
    "Box",
    "Burg",
    "CappedSimplex",
    "Chart",
    "Chi2Ball",
    "ConvexSet",
    "Divergence",
    "Ellipsoid",
    "Entropy",
    "Euclidean",
    "Face",
    "Fantope",
    "Geometry",
    "GroupL1",
    "Hypentropy",
    "KLBall",
    "L1Ball",
    "LinearForm",
    "LogBarrier",
    "Lp2",
    "LpBall",
    "Mahalanobis",
    "Maximum",
    "NuclearBall",
    "NuclearNorm",
    "Orthant",
    "PSDCone",
    "Penalty",
    "Permutahedron",
    "Polyhedron",
    "Potential",
    "Product",
    "ProductGeometry",
    "Quartic",
    "Reals",
    "Rows",
    "SecondOrderCone",
    "Separable",
    "Simplex",
    "SortedL1",
    "Spectrahedron",
    "TransportPolytope",
    "Treeplex",
    "Tsallis",
    "UndefinedStep",
    "check_geometry",
    "check_penalty",
    "check_set",
]
