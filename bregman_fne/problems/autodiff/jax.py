"""The JAX front end."""

import functools
import sys
from typing import Any

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector

from .model import AutodiffModel, Pass


def _jax() -> Any:
    return require("jax", "jax")


class JaxModel(AutodiffModel):
    """Results come back as pytrees of NumPy arrays, which keep float64 whatever JAX's settings."""

    def _reset(self) -> None:
        _jax()
        super()._reset()

    def leaves(self, params: Any) -> tuple[list[Any], Any]:
        leaves, structure = _jax().tree_util.tree_flatten(params)
        return leaves, structure

    def restore(self, z: Any) -> Any:
        return z if self.structure is None else self.structure.unflatten(self.split(z))

    def _trace(self, z: Any, y: Any) -> Any:
        jax, F, losses = _jax(), self.F, self.losses
        if losses is not None:
            return jax.vjp(lambda z: jax.numpy.asarray(losses(self.restore(z)), float), z)
        assert F is not None
        return jax.value_and_grad(lambda z, y: F(self.restore(z), y).reshape(()), (0, 1))(z, y)

    def forward(self, z: Vector, y: Vector | None) -> Pass:
        jax = _jax()
        # The context leaves the user's global precision as it is.
        with jax.enable_x64(True):
            if self._compiled is None:
                self._compiled = jax.jit(self._trace), jax.jit(_apply)
            try:
                output, rest = self._compiled[0](z, y)
            except (jax.errors.ConcretizationTypeError, jax.errors.NonConcreteBooleanIndexError):
                # Python control flow on values cannot be compiled, but can be differentiated.
                self._compiled = self._trace, _apply
                output, rest = self._trace(z, y)
        if y is not None:
            return np.asarray(output), lambda _: [np.asarray(part) for part in rest]
        return np.asarray(output), functools.partial(_pull, self._compiled[1], rest)


def _apply(backward: Any, weights: Any) -> Any:
    return backward(weights)


def _pull(apply: Any, backward: Any, weights: Vector) -> list[Vector]:
    with _jax().enable_x64(True):
        return [np.asarray(part) for part in apply(backward, weights)]


def has_started() -> bool:
    """Whether JAX has started its threads in this process. It has, for all that can be told."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bool(getattr(bridge, "backends_are_initialized", lambda: True)())
