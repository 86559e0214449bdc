"""A layer's backward pass.

For weights w on the solution, let a = R w, with the R of `linearised`. The gradient in θ is

    -<a, ∂∇F/∂θ> + <w - H a, b> + <a, β / (γ E)>,

where b and β are the changes with θ of the mirror step's point and of its dual point, as in
`parameters`. JAX or PyTorch gives the first term. The others are zero unless a set, a penalty or a
linear constraint is a function of θ, and then come from differences of that function.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from geometries.toolkit.inputs import Vector, quiet
from geometries.toolkit.krylov import row_sizes

from .differences import derivative
from .linearised import Linearised
from .newton import Polished, solved
from .parameters import AtFixedDual
from .stacked import Stacked
from .system import DifferencedHessian
from .theta import Theta, is_float

# Entries of θ are moved together by about this fraction, to see whether anything reads them.
_NUDGE = 1e-4
# Automatic second derivatives may differ from differences by this fraction, or by the cube root of
# the precision if that is more.
_AGREEMENT = 1e-3

LOST_CURVATURE = (
    "the second derivatives that F gives in {} disagree with differences of its gradient, so the "
    "derivative of the solution would be wrong. F has an operation that can be differentiated only "
    "once, such as a custom backward pass, or a part that is detached. Write it with ordinary "
    "operations"
)


def gradients(
    theta: Theta,
    stacked: Stacked,
    found: Polished,
    weights: Vector,
    posed: Callable[[Theta], Stacked] | None,
) -> list[Any]:
    """In each leaf of floats. `posed` gives the problem at another θ, if more than F reads it."""
    linearised, end = found.linearised, stacked.ends[2]
    assert linearised is not None
    at, force = linearised.at, np.zeros(found.z.shape)
    # As in any other layer, what is not finite passes on, but only within its own sample.
    is_finite = np.isfinite(weights).all(axis=1, keepdims=True)
    force[:, : weights.shape[1]] = np.where(is_finite, weights, 0.0)
    a = solved(linearised, at.step.steps * force)
    a = a if is_finite.all() else np.where(is_finite, a, np.nan)
    parts = stacked.derivatives.mixed(at.inside[:, :end], -a[:, :end])
    if posed is None:
        return parts
    others = AtFixedDual(at, found)
    felt = np.array([force - at.hessian(a), a / at.step.steps, -a / at.step.steps])

    def state(other: Theta) -> Vector:
        moved = posed(other)
        return others.state(replace(moved.system(), gradient=lambda _: moved.linear_terms(at.z)))

    places = [k for k, leaf in enumerate(theta.leaves) if is_float(leaf)]
    here = state(theta)
    return [
        np.asarray(part) + _through_the_sets(theta, place, others, state, here, felt)
        for part, place in zip(parts, places, strict=True)
    ]


def _through_the_sets(
    theta: Theta,
    place: int,
    others: AtFixedDual,
    state: Callable[[Theta], Vector],
    here: Vector,
    felt: Vector,
) -> Any:
    """The gradient of <felt, state> in one leaf. An entry moves in all samples at once."""
    leaf = theta.leaves[place]
    rows = np.asarray(leaf, float).reshape(theta.count, leaf.size // theta.count)
    nudges = (
        _NUDGE * np.maximum(np.abs(rows), 1.0) * np.random.default_rng(0).uniform(1, 2, rows.shape)
    )

    def state_with(entries: slice, values: Vector) -> Vector:
        moved = rows.copy()
        moved[:, entries] = values
        return state(theta.with_leaf(place, moved))

    def read(start: int, stop: int) -> Iterator[int]:
        """Those of the entries that make a difference, by bisection."""
        if stop - start == 1:
            yield start
            return
        entries = slice(start, stop)
        with suppress(ValueError):
            if np.array_equal(state_with(entries, (rows + nudges)[:, entries]), here):
                return
        middle = (start + stop) // 2
        yield from read(start, middle)
        yield from read(middle, stop)

    found = np.zeros(rows.shape)
    for k in read(0, rows.shape[1]) if rows.size else ():
        entry, name = slice(k, k + 1), f"entry {k} of leaf {place} of theta"
        slopes = others.slopes(partial(state_with, entry), here, rows[:, entry], name)
        found[:, k] = (felt * slopes).sum(axis=(0, 2))
    return found.reshape(leaf.shape)


@quiet
def require_true_curvature(theta: Theta, stacked: Stacked, linearised: Linearised) -> None:
    """Compare the second derivatives, along one random move of z and one of θ, with differences."""
    at, F, end = linearised.at, stacked.derivatives, stacked.ends[2]
    rng, allowed = np.random.default_rng(0), max(_AGREEMENT, F.precision ** (1 / 3))
    # Each entry moves by its own size, or differences could not resolve the small ones.
    sizes = np.minimum(np.abs(np.where(at.dual, at.dual, np.inf)), at.step.dual_sizes)
    move = linearised.moves(sizes * rng.uniform(-1, 1, at.u.shape))[0]
    differenced = DifferencedHessian(
        at.system, at.inside, at.gradient, at.step.dual_sizes / np.abs(at.step.steps)
    )
    expected, given = differenced(move), at.hessian(move)
    missed = np.abs((given - expected) * move) - allowed * row_sizes(expected * move)
    if not differenced.is_inaccurate and (missed > differenced.error * np.abs(move)).any():
        raise RuntimeError(LOST_CURVATURE.format("the players"))

    ways = [
        (np.abs(t) + (t == 0)) * rng.uniform(-1, 1, t.shape) if is_float(t) else None
        for t in theta.leaves
    ]
    z, a = at.inside[:, :end], move[:, :end]

    def moved(step: Vector) -> Vector | None:
        pairs = zip(theta.leaves, ways, strict=True)
        leaves = [t if way is None else (t + step.item() * way).astype(t.dtype) for t, way in pairs]
        value: Vector = np.full((1, 1), np.sum(a * F.with_leaves(leaves).value_and_gradient(z)[1]))
        return value if np.isfinite(value).all() else None

    one, gradient = np.ones((1, 1)), at.gradient[:, :end]
    terms = [
        np.asarray(g, float) * way
        for g, way in zip(F.mixed(z, a), (w for w in ways if w is not None), strict=True)
    ]
    scale = math.hypot(*map(np.linalg.norm, terms))
    rounding = F.precision * (
        scale + np.linalg.norm(a * (np.abs(gradient) + np.abs(expected[:, :end])))
    )
    slope = derivative(moved, one * np.sum(a * gradient), rounding, one, one / 64)
    miss = abs(slope.value.item() - sum(float(term.sum()) for term in terms))
    if (
        not (slope.is_unresolved or slope.is_one_sided)
        and miss > allowed * scale + slope.error.item()
    ):
        raise RuntimeError(LOST_CURVATURE.format("theta"))
