"""What L-BFGS asks of the function that it minimises."""

from abc import ABC, abstractmethod
from typing import Generic, Protocol, TypeVar

from geometries import Face
from geometries.toolkit.inputs import Vector


class Located(Protocol):
    @property
    def x(self) -> Vector: ...


# A point x, with whatever an objective has learnt there.
Sample = TypeVar("Sample", bound=Located)


class Objective(ABC, Generic[Sample]):
    """A smooth function, sampled lazily, so that a refused trial need not cost a gradient.

    Attributes
    ----------
    gradient_is_free
        Whether a sample knows its gradient without another call.
    has_smooth_values
        Whether it has true values and a curvature that changes gradually, so that the values can
        sharpen what the gradients show.
    magnitude
        The size of the largest value met.
    noise
        The error in its values that the line search has met, beyond what `rise` reports.
    """

    gradient_is_free = False
    has_smooth_values = False
    magnitude = 0.0
    noise = 0.0

    @abstractmethod
    def at(self, x: Vector) -> Sample: ...

    @abstractmethod
    def gradient(self, sample: Sample) -> Vector: ...

    @abstractmethod
    def rise(self, old: Sample, new: Sample, step: Vector) -> tuple[float, float]:
        """The value at `new` less that at `old`, which is `step` away, and the error in that."""

    def newton(self, sample: Sample, face: Face | None) -> Vector | None:
        """Newton's step along `face`, if the objective knows its Hessian."""
        return None

    def smooth_gradient(self, sample: Sample) -> Vector:
        """The gradient less any penalty's subgradient."""
        return self.gradient(sample)

    def change(self, old: Sample, new: Sample) -> Vector:
        """The change of the gradient that is due to curvature, as a new array."""
        return self.gradient(new) - self.gradient(old)
