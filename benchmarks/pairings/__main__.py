"""`python -m benchmarks.pairings [SIZES [SEEDS [WORDS]]]`: "auto" beside every other method.

It passes if it takes at most three times the best one's seconds, plus 0.1. So the others get only
the time in which they could make it fail. WORDS keeps the pairings whose names hold them all.
"""

import sys
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from bregman_fne import Minimization, solve

from ..harness import print_table
from .players import players
from .problems import FORMS, pose

TOL, LIMIT = 1e-6, 10.0
MIN_MAX = ["quasi-newton", "adaptive", "mirror-prox", "smoothed-gda"]
MINIMIZATION = ["quasi-newton", "restart", "fgm", "accelerated-bregman", "bregman-gradient"]
MINIMIZATION += ["proximal-point", "steepest"]

Pairing = namedtuple("Pairing", "player role form size seed")
Race = namedtuple("Race", "pairing solved seconds calls winner")
_players = cache(players)


def against_the_others(problem, x0=None):
    """The result of "auto", and any method that beats it."""
    plain = isinstance(problem, Minimization) and not problem.constraints
    own, winner = solve(problem, x0, tol=TOL, max_time=LIMIT), None
    left = (own.time - 0.1) / 3
    for method in (MINIMIZATION if plain else MIN_MAX) if left > 0 else []:
        # A method may refuse the geometry.
        with suppress(ValueError):
            other = solve(problem, x0, tol=TOL, method=method, max_time=left)
            if other.success and (other.time < left or not own.success):
                winner, left = f"{method}, {other.time:.2g} s", other.time
    return own, winner


def race(pairing):
    problem = pose(_players(pairing.size)[pairing.player], *pairing[1:3], pairing.seed)
    if problem is None:
        return None
    with threadpool_limits(1):
        own, winner = against_the_others(problem)
    return Race(pairing, own.success, own.time, own.calls, winner)


def main(sizes="150,1500", seeds="0,1,2", words=""):
    pairings = [
        Pairing(player, role, form, int(size), int(seed))
        for size in sizes.split(",")
        for seed in seeds.split(",")
        for player in _players(int(size))
        for role in "xy"
        for form in FORMS
        if all(word in f"{player} as {role}, {form}" for word in words.split(";"))
    ]
    with ProcessPoolExecutor() as pool:
        races = list(filter(None, pool.map(race, pairings)))
    rows = []
    for key in sorted({(r.pairing.size, r.pairing.role, r.pairing.form) for r in races}):
        own = [r for r in races if (r.pairing.size, r.pairing.role, r.pairing.form) == key]
        medians = [float(np.median([getattr(r, k) for r in own])) for k in ("calls", "seconds")]
        counts = sum(r.solved for r in own), sum(r.winner is not None for r in own)
        rows.append([*key, len(own), *counts, *medians])
    header = ["size", "as", "form", "runs", "solved", "beaten", "median calls", "seconds"]
    print_table(f"{len(races):,} pairings", header, rows)
    print()
    for r in races:
        if r.winner or not r.solved:
            outcome = f"{'solved' if r.solved else 'unsolved'} in {r.seconds:.2g} s"
            print(*r.pairing, f"{outcome}, {r.calls} calls; beaten by {r.winner}", sep=", ")


if __name__ == "__main__":
    main(*sys.argv[1:])
