"""Variational inequalities, and games of any number of players."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geometries import L1, ConvexSet, Euclidean, Penalty, Product, ProductGeometry
from geometries.penalties.blocks import BlockPenalties
from geometries.toolkit.inputs import Vector

from ..engines.arguments import Player, require_callable
from .minimization import Minimization
from .players import penalized
from .source import Function


@dataclass(frozen=True, eq=False)
class _GameField:
    """Each player's gradient in its own variables, end to end."""

    gradients: Sequence[Function]
    domains: Sequence[ConvexSet]

    def split(self, z: Any) -> list[Any]:
        ends = np.cumsum([domain.dim for domain in self.domains])[:-1]
        parts = np.split(np.ravel(z), ends)
        return [d.to_point(part.copy()) for d, part in zip(self.domains, parts, strict=True)]

    def __call__(self, z: Vector) -> Vector:
        parts = [
            domain.to_vector(g(*self.split(z)), f"the result of gradients[{k}]", finite=False)
            for k, (g, domain) in enumerate(zip(self.gradients, self.domains, strict=True))
        ]
        return np.concatenate(parts)


class VariationalInequality(Minimization):
    """Find x with <field(x), u - x> + h(u) - h(x) >= 0 for every u in the set.

    That is the optimality condition of a minimisation whose gradient is `field`, and the problem is
    taken wherever a `Minimization` is, with the same measures and certificate. But the field need
    be no gradient, so only methods for fields are offered. They are guaranteed to converge only if
    it is monotone: <field(x) - field(u), x - u> >= 0.

    Parameters
    ----------
    field
        `field(x)` returns an array of x's shape.
    x
        The geometry; a bare set means Euclidean.
    penalty
        The convex term h, such as `L1(0.1)`.
    lipschitz, sample
        The field's Lipschitz constant and a random estimate of it, as in `Minimization`.

    Examples
    --------
    >>> from bregman_fne import solve
    >>> from geometries import Reals
    >>> turning = VariationalInequality(lambda x: [x[1] - 2, 1 - x[0]], Reals(2))
    >>> solve(turning).x.round(4)
    array([1., 2.])
    """

    def __init__(
        self,
        field: Function,
        x: Player,
        penalty: Penalty | None = None,
        *,
        lipschitz: Any = None,
        sample: Function | None = None,
    ) -> None:
        require_callable(field, "field")
        super().__init__(None, field, x, lipschitz, penalty=penalty, sample=sample)

    @property
    def field(self) -> Any:
        return self.grad

    @staticmethod
    def of_game(
        gradients: Sequence[Function],
        players: Sequence[Player],
        penalties: Sequence[Penalty | None] | None = None,
    ) -> "VariationalInequality":
        """The first-order Nash equilibria of a game in which each player minimises its own loss.

        A point holds the players' entries end to end, and `split` parts them.

        Parameters
        ----------
        gradients
            For each player, `gradient(*points)`: that of its loss in its own variables, given all
            the players' points. One call of the field calls each once.
        players
            Each player's set or geometry.
        penalties
            Each player's penalty, or None.
        """
        penalties = [None] * len(_listed(players, "players")) if penalties is None else penalties
        for name, given in (("gradients", gradients), ("penalties", penalties)):
            if len(_listed(given, name)) != len(players):
                raise ValueError(
                    f"{name} has {len(given)} items, and there are {len(players)} players; give "
                    "one for each"
                )
        geometries = []
        for k, (gradient, player, h) in enumerate(zip(gradients, players, penalties, strict=True)):
            require_callable(gradient, f"gradients[{k}]")
            geometries.append(penalized(player, h, f"players[{k}]", f"penalties[{k}]"))
        domains = [g.domain for g in geometries]
        is_plain = all(g.is_euclidean for g in geometries)
        return VariationalInequality(
            _GameField(tuple(gradients), domains),
            Euclidean(Product(*domains)) if is_plain else ProductGeometry(*geometries),
            BlockPenalties([h or L1(0) for h in penalties], geometries) if any(penalties) else None,
        )

    def split(self, x: Any) -> list[Any]:
        """Each player's part of the point `x`, in a game; and else `x` alone."""
        return self.field.split(x) if isinstance(self.field, _GameField) else [x]


def _listed(given: Any, name: str) -> Sequence[Any]:
    if not isinstance(given, list | tuple) or not given:
        raise TypeError(f"{name} must be a list with an item for each player, got {given!r:.60}")
    return given
