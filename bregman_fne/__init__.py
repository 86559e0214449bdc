"""Certified first-order Nash equilibria of smooth nonconvex-concave problems, in any geometry."""

from geometries.toolkit.inputs import NonFiniteError

from .certificate import Certificate, certify
from .check import check_problem
from .engines import fgm
from .implicit.jax import implicit_jax
from .implicit.sensitivity import sensitivity
from .implicit.torch import implicit_torch
from .measures import strong_measure, weak_measure
from .methods.bregman_theory import bregman_schedule
from .methods.protocol import MethodOracle
from .methods.theory import schedule
from .moreau import moreau_envelope
from .problems.lipschitz import Lipschitz
from .problems.min_max import MinMax
from .problems.minimization import Minimization
from .problems.variational import VariationalInequality
from .result import Record, Result
from .solve import minimize, solve
from .studies.comparison import compare
from .studies.experiments import experiment
from .studies.paths import path

__version__ = "0.3.0"

__all__ = [
    "Certificate",
    "Lipschitz",
    "MethodOracle",
    "MinMax",
    "Minimization",
    "NonFiniteError",
    "Record",
    "Result",
    "VariationalInequality",
    "bregman_schedule",
    "certify",
    "check_problem",
    "compare",
    "experiment",
    "fgm",
    "implicit_jax",
    "implicit_torch",
    "minimize",
    "moreau_envelope",
    "path",
    "schedule",
    "sensitivity",
    "solve",
    "strong_measure",
    "weak_measure",
]
