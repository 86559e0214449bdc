"""The table in docs/inequalities.md: each inequality between the measures, in each geometry."""

import numpy as np

from bregman_fne import strong_measure as S
from bregman_fne import weak_measure as W
from geometries import Burg, Entropy, Euclidean, L1Ball, Lp2, Reals, Simplex
from geometries.testing import tightest

from .harness import print_table

GEOMETRIES = {
    "`Euclidean`, ℝ³": Euclidean(Reals(3)),
    "`Euclidean`, simplex": Euclidean(Simplex(3)),
    "`Entropy`, simplex": Entropy(Simplex(3)),
    "`Burg`, simplex": Burg(Simplex(3)),
    "`Lp2`, ℓ1 ball": Lp2(L1Ball(3)),
}


def doubled(measure):
    return lambda geometry, z, zeta, L: measure(geometry, z, zeta, 2 * L)


def euclidean(measure):
    return lambda geometry, z, zeta, L: measure(geometry.domain, z, zeta, L)


def reverse(geometry, z, zeta, L):
    return L * np.sqrt(2 * geometry.divergence(z, geometry.prox(z, zeta / L)))


# The two sides, and in how many of the geometries, from the left, there is a proof.
CLAIMS = {
    "W_ω ≤ S_ω": (W, S, 5),
    "2L²D(z, z⁺) ≤ S_ω²": (reverse, S, 5),
    "S_ω ≤ S": (S, euclidean(S), 5),
    "S_ω(L) ≤ S_ω(2L)": (S, doubled(S), 2),
    "W_ω(L) ≤ W_ω(2L)": (W, doubled(W), 2),
    "S_ω ≤ W_ω": (S, W, 1),
    "W_ω ≤ W": (W, euclidean(W), 2),
    "S ≤ S_ω": (euclidean(S), S, 2),
}


def main():
    rows, witnesses = [], []
    for claim, (left, right, proofs) in CLAIMS.items():
        rows.append([claim])
        for k, geometry in enumerate(GEOMETRIES.values()):
            found = tightest(left, right, geometry, samples=150)
            if found.ratio <= 1.001:
                rows[-1].append("proven" if k < proofs else "search only")
                continue
            assert k >= proofs, f"{claim} has a proof, yet fails at {found.witness}"
            z, zeta, L = found.witness.z, found.witness.zeta, found.witness.L
            vectors = (", ".join(f"{entry:.6g}" for entry in v) for v in (z, zeta))
            witnesses.append([len(witnesses) + 1, found.ratio, *vectors, f"{L:.4g}"])
            rows[-1].append(f"refuted ({len(witnesses)})")
    print_table("Verdicts", ["claim", *GEOMETRIES], rows)
    print_table("Witnesses", ["", "left / right", "z", "ζ", "L"], witnesses)
