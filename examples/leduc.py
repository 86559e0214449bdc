"""Leduc poker in sequence form: its value, and mirror-prox's duality gap in two geometries."""

import sys
from pathlib import Path

from bregman_fne import solve
from bregman_fne.studies import matrix_game
from geometries import Entropy, Euclidean, Treeplex

# The rules of the game are with the benchmarks, in the folder above this one.
sys.path.append(str(Path(__file__).parents[1]))
from benchmarks.yardstick.poker import leduc

rules = leduc()
first, second = Treeplex(rules.X.decisions), Treeplex(rules.Y.decisions)
game = matrix_game(rules.payoff, first, second)

result = solve(game)
print(f"{result.status}: the first player loses {result.fun:.7f} a hand")
print("Its first two choices:", first.behavior(result.x)[1:5].round(3))

runs, ax = {}, None
for geometry in (Euclidean, Entropy):
    posed = game.with_geometry(geometry, geometry)
    runs[geometry] = run = solve(posed, method="mirror-prox", max_calls=8000, measures=True)
    ax = run.plot("own_calls", ax, show="gap", label=f"mirror-prox, {geometry.__name__}")
ax.figure.savefig("leduc.png")
