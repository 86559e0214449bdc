"""The values of games that OpenSpiel builds, beside those of its own linear program."""

from collections import Counter

import pyspiel
from open_spiel.python.algorithms.sequence_form_lp import solve_zero_sum_game
from scipy import sparse

from bregman_fne import solve
from bregman_fne.studies import matrix_game
from geometries import Treeplex

from .harness import print_table


def sequence_form(game):
    """The game as a problem, in which the first player pays."""
    decisions, firsts, sizes, entries = ([], []), {}, [1, 1], Counter()

    def walk(state, chance, last):
        if state.is_terminal():
            entries[last[1], last[0]] += chance * state.returns()[1]
        elif state.is_chance_node():
            for action, share in state.chance_outcomes():
                walk(state.child(action), chance * share, last)
        else:
            player, actions = state.current_player(), state.legal_actions()
            if (key := (player, state.information_state_string())) not in firsts:
                firsts[key] = sizes[player]
                sizes[player] += len(actions)
                decisions[player].append((last[player], len(actions)))
            for sequence, action in enumerate(actions, firsts[key]):
                walk(state.child(action), chance, last | {player: sequence})

    walk(game.new_initial_state(), 1.0, {0: 0, 1: 0})
    places = tuple(zip(*entries, strict=True))
    payoff = sparse.csr_array((list(entries.values()), places), sizes[::-1])
    return matrix_game(payoff, *map(Treeplex, decisions))


def main():
    rows = []
    for name in ("kuhn_poker", "leduc_poker", "liars_dice(dice_sides=3)"):
        game = pyspiel.load_game(name)
        result, theirs = solve(sequence_form(game)), solve_zero_sum_game(game)[1]
        rows.append([name, result.status, result.fun, abs(result.fun - theirs)])
    print_table("OpenSpiel's games", ["game", "status", "value", "difference"], rows)
    return any(row[3] > 1e-7 for row in rows)
