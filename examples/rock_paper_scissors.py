"""On rock-paper-scissors, descent-ascent spirals out, and optimistic steps reach the centre."""

from bregman_fne import experiment
from bregman_fne.studies import matrix_game
from geometries import Entropy

game = matrix_game([[0, -1, 1], [1, 0, -1], [-1, 1, 0]]).with_geometry(Entropy, Entropy)
options = {"x0": [0.6, 0.25, 0.15], "steps": 0.4, "iterations": 300, "keep_points": True}
study = experiment(game, method=["gda", "optimistic"], **options)
print(study)
study.plot_trajectories().figure.savefig("rock_paper_scissors.png")
