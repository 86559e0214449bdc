"""`python -m benchmarks [NAME ...]` prints the details of docs/performance.md; all by default."""

import importlib
import platform
import sys

import numpy as np
import scipy
import scipy.linalg
from threadpoolctl import threadpool_limits

# Each name's module and function. A module is imported only if it is run.
SUITES = {
    "loops": ("loops", "main"),
    "figure": ("loops", "figure"),
    "applications": ("applications", "main"),
    "larger": ("applications", "larger"),
    "own": ("own_methods", "main"),
    "experiments": ("experiments", "main"),
    "ablation": ("ablation", "main"),
    "values": ("ablation", "without_value"),
    "theorem": ("theorem", "main"),
    "any-geometry": ("any_geometry", "main"),
    "pairs": ("any_geometry", "figure"),
    "hard": ("hard_inputs", "main"),
    "poker": ("polytopes", "poker"),
    "spiel": ("spiel", "main"),
    "transport": ("polytopes", "transport"),
    "polyhedra": ("polyhedra", "main"),
    "conic": ("polytopes", "conic"),
    "seconds": ("seconds", "main"),
    "seeds": ("seeds", "main"),
    "adaptive": ("seeds", "adaptive"),
    "epigraph": ("epigraph", "main"),
    "constraints": ("constraints", "main"),
    "families": ("constraints", "families"),
    "scaling": ("scaling", "main"),
    "likelihoods": ("likelihoods", "main"),
    "accbpg": ("likelihoods", "against_accbpg"),
    "geometry": ("geometry", "main"),
    "spectral": ("spectral", "main"),
    "new-geometries": ("new_geometries", "main"),
    "l1": ("l1_problems", "main"),
    "composed": ("composed", "main"),
    "cvar": ("tail_risk", "main"),
    "derivatives": ("derivatives", "main"),
    "layers": ("layers", "main"),
    "worst-cases": ("worst_cases", "main"),
    "sigmoids": ("any_geometry", "without_constants"),
    "games": ("games", "main"),
    "pdlp": ("games", "against_pdlp"),
    "growth": ("growth", "main"),
    "threads": ("growth", "threads"),
    "celer": ("working_sets", "main"),
    "inequalities": ("inequalities", "main"),
    "lasso": ("lasso", "main"),
    "scale": ("scale", "main"),
    "pairings": ("pairings.__main__", "main"),
    "stress": ("stress.__main__", "main"),
    "planted": ("stress.planted", "in_five_seconds"),
    "cutest": ("cutest", "main"),
    "networks": ("networks", "main"),
    "precision": ("precision", "main"),
    "training": ("training", "images_against_adam"),
    "memory": ("training", "memory"),
    "streamed": ("training", "tail_risk"),
    "warm": ("training", "warm_starts"),
    "workers": ("training", "workers"),
    "projections": ("projections", "main"),
}


def main(names):
    if unknown := set(names) - set(SUITES):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(SUITES)}")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    with threadpool_limits(1):
        for module, function in (SUITES[name] for name in names or SUITES):
            if getattr(importlib.import_module(f"benchmarks.{module}"), function)():
                sys.exit("a result was wrong")


if __name__ == "__main__":
    main(sys.argv[1:])
