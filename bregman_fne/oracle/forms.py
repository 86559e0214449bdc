"""Turn the solvers' flat vectors back into the forms in which the user holds the variables."""

from dataclasses import dataclass
from typing import Any

from geometries.toolkit.inputs import Vector

from ..problems.forms import Form
from .state import NO_Y


@dataclass
class UserForms:
    """The form of each player's point. A minimisation has None for `y`.

    Attributes
    ----------
    y_size
        How many entries of a flat y are the user's. Any that follow are Lagrange multipliers.
    """

    x: Form
    y: Form | None = None
    y_size: int = 0

    def arguments(self, x: Vector, y: Vector) -> tuple[Any, ...]:
        """What a function receives: copies of x and y, or of x alone if y is NO_Y."""
        if y is NO_Y or self.y is None:
            return (self.x.argument(x),)
        return self.x.argument(x), self.y.argument(y)

    def restore(self, x: Vector, y: Vector) -> tuple[Any, Any]:
        """The point as a result holds it."""
        return self.x.restore(x), None if self.y is None else self.y.restore(y[: self.y_size])
