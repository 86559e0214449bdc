"""The program of one run: its class, its start, its measure, and the instance of its solution."""

from itertools import combinations

import numpy as np

from geometries import Reals
from geometries.toolkit.inputs import Vector

from ...problems.minimization import Minimization
from ...studies.instances import Instance
from .classes import Sample, above_tangent, of_field, of_function, of_set
from .program import Form, Program, Solution, inner, square
from .rebuilt import Hull, Interpolant
from .tracing import Symbols, key_of

_ONE = Form(constant=1.0)


class Posed:
    """The largest `measure` that `symbols` allow `over` a class whose least curvature is `least`.

    The optimal value is zero. The solution is the origin if the method does not depend on that.
    """

    def __init__(self, symbols: Symbols, over: str, measure: str, least: float) -> None:
        self._symbols, self._over, self._measure, self._least = symbols, over, measure, least
        self._program, self._values = Program(), dict[bytes, Form]()
        self._start = symbols.points[0]
        self._solution = 0 * self._start
        self.depends_on_origin = not self._moves_with_its_start()

    def _moves_with_its_start(self) -> bool:
        """Whether each point is an affine combination of the start and of the projections."""
        symbols = self._symbols
        points = [*symbols.points, *(z for z, _ in symbols.gradients.values())]
        parts = [symbols.part(z, player) for z in points for player in range(symbols.players)]
        normals = [normal for own in symbols.normals for _, normal in own.values()]
        totals = np.array(parts + normals)[:, np.flatnonzero(symbols.is_position)].sum(axis=1)
        return bool(np.allclose(totals, [1] * len(parts) + [0] * len(normals), rtol=0, atol=1e-9))

    def solved(self) -> Solution:
        if self._over != "nonconvex":
            self._place_the_solution()
        objective = self._objective()
        self._program.conditions += [*self._of_class(), self._of_start()]
        for normals in self._symbols.normals:
            self._program.conditions += of_set(normals.values())
            if self._symbols.has_diameter:
                pairs = combinations((z for z, _ in normals.values()), 2)
                self._program.conditions += [_ONE - square(a - b) for a, b in pairs]
        return self._program.maximised(
            objective + 0.0 * self._program.unknown(), self._symbols.owners
        )

    def _place_the_solution(self) -> None:
        """For the gap it is any feasible point, with any field."""
        symbols = self._symbols
        if self.depends_on_origin:
            self._solution = symbols.fresh_for_all(is_position=True)
        x, is_rival = self._solution, self._measure == "gap"
        g = symbols.fresh_for_all() if symbols.is_constrained or is_rival else 0 * x
        symbols.gradients[key_of(x)], self._values[key_of(x)] = (x, g), Form()
        symbols.hold_feasible(x, 0 * g if is_rival else -g)

    def _sample(self, z: Vector) -> Sample:
        if key_of(z) not in self._values:
            self._values[key_of(z)] = (
                Form() if self._over == "monotone" else self._program.unknown()
            )
        return Sample(z, self._symbols.gradient(z), self._values[key_of(z)])

    def _samples(self) -> list[Sample]:
        return [self._sample(z) for z, _ in list(self._symbols.gradients.values())]

    def _step_from(self, at: Sample) -> Vector:
        """That of a projected gradient step of length 1."""
        symbols, target = self._symbols, at.x - at.g
        ends = (symbols.projection(symbols.part(target, k), k) for k in range(symbols.players))
        return np.asarray(sum(ends) - at.x)

    def _squared_measure(self, at: Sample, is_strong: bool) -> Form:
        step = self._step_from(at)
        return -2.0 * inner(at.g, step) - square(step) if is_strong else square(step)

    def _objective(self) -> Form:
        last = self._symbols.points[-1]
        if self._measure == "excess":
            return self._sample(last).f
        if self._measure == "distance":
            return square(last - self._solution)
        if self._measure == "gap":
            return inner(self._sample(self._solution).g, last - self._solution)
        least, is_strong = self._program.unknown(), self._measure == "strong"
        for z in self._symbols.points:
            self._program.conditions.append(
                self._squared_measure(self._sample(z), is_strong) - least
            )
        return least

    def _of_start(self) -> Form:
        if self._over == "nonconvex":
            return _ONE - self._sample(self._start).f
        if self._over == "relatively-smooth":
            return _ONE - above_tangent(self._omega(self._solution), self._omega(self._start))
        return _ONE - square(self._start - self._solution)

    def _omega(self, z: Vector) -> Sample:
        key = b"omega" + key_of(z)
        if key not in self._values:
            self._values[key] = self._program.unknown() if z is not self._solution else Form()
        return Sample(z, self._symbols.dual(z), self._values[key])

    def _of_class(self) -> list[Form]:
        symbols = self._symbols
        if self._over == "monotone":
            return list(of_field(self._samples()))
        if self._over == "relatively-smooth":
            self._omega(self._solution)
            for z, _ in list(symbols.duals.values()):
                self._sample(z)
            pairs = [(self._omega(f.x), f) for f in self._samples()]
            rest = [Sample(f.x, omega.g - f.g, omega.f - f.f) for omega, f in pairs]
            return [*of_function(self._samples(), 0.0), *of_function(rest, 0.0)]
        conditions = list(of_function(self._samples(), self._least, 1.0))
        if self._over == "nonconvex":
            # A projected gradient step from any point ends no lower than the optimal value.
            points = (
                map(self._sample, symbols.points) if symbols.is_constrained else self._samples()
            )
            conditions += [at.f - 0.5 * self._squared_measure(at, True) for at in points]
        return conditions

    def instance(self, found: Solution) -> Instance:
        """For a class of smooth functions. Its origin is the start, and so its set's centre."""
        samples, origin = self._samples(), found.vector(self._start)
        points = np.array([found.vector(at.x) for at in samples]) - origin
        gradients = np.array([found.vector(at.g) for at in samples])
        values = np.array([found.number(at.f) for at in samples])
        corners = [found.vector(z) - origin for z, _ in self._symbols.normals[0].values()]
        where = Hull(np.array(corners)) if corners else Reals(origin.size)
        solution = found.vector(self._solution) - origin
        if self._over == "nonconvex":
            lowest = np.argmin(values - np.vecdot(gradients, gradients) / 2)
            solution = points[lowest] - gradients[lowest]
        function = Interpolant(points, gradients, values, self._least)
        return Instance(Minimization(function, True, where, 1.0), 0.0, solution)
