"""The literature's methods, one a file. They use the public protocol alone, as examples of it."""

from collections.abc import Iterator
from typing import TypeAlias

from geometries.toolkit.inputs import Vector

Points: TypeAlias = Iterator[tuple[Vector, Vector]]
Steps: TypeAlias = tuple[float, float]
