"""JAX's global modes: float64 where the user has not enabled it, and its transformations."""

import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import NOT_TRACEABLE

# One run's clearing of the caches must not fall inside another's trace.
_TRACING = threading.RLock()
# How a jaxpr shows a random draw whose width follows the precision.
_DRAWS_64_BITS = re.compile(r"random_bits\[\s*bit_width=64")
_OTHER_DRAWS = (
    "{} draws from jax.random, which gives other numbers in the float64 that it runs in here than "
    "in your float32, so another problem would be solved. Draw them outside the function, or set "
    "jax_enable_x64"
)


def _jax() -> Any:
    return require("jax", "jax")


def has_started() -> bool:
    """Whether JAX has started its threads here, after which it refuses to change its devices."""
    config = _jax().config
    count = config.jax_num_cpu_devices
    try:
        config.update("jax_num_cpu_devices", abs(count) + 1)
    except RuntimeError:
        return True
    config.update("jax_num_cpu_devices", count)
    return False


def _is_in_a_transformation() -> bool:
    if "jax" not in sys.modules:
        return False
    state = require("jax.extend.core", "jax").get_opaque_trace_state
    here = state()
    with _jax().core.eval_context():
        return bool(here != state())


@contextmanager
def refusing_traces() -> Iterator[None]:
    """Explain an error that comes of solving inside one of JAX's transformations."""
    try:
        yield
    except Exception as error:
        # A tracer in a closure becomes an input that the compiled function is not given.
        traced = any(words in repr(error).lower() for words in ("trace", "compiled for"))
        if NOT_TRACEABLE in str(error) or not (traced and _is_in_a_transformation()):
            raise
        raise TypeError(f"the problem is traced by JAX. {NOT_TRACEABLE}") from error


class Precision:
    """The user's own setting, or float64 if that `is_needed` and the user has not enabled it."""

    def __init__(self, is_needed: bool) -> None:
        self._is_needed = is_needed
        self.is_foreign = is_needed and not _jax().config.jax_enable_x64

    def part_from_users(self) -> None:
        """Keep float32 traces and ours from meeting.

        JAX gives a NumPy array the precision in which any trace that is still cached first saw it.
        """
        if self.is_foreign:
            with _TRACING:
                _jax().clear_caches()

    @contextmanager
    def tracing(self) -> Iterator[None]:
        with _TRACING:
            self.part_from_users()
            try:
                with self.running():
                    yield
            finally:
                self.part_from_users()

    @contextmanager
    def running(self) -> Iterator[None]:
        """The context leaves the user's global precision as it is."""
        try:
            with _jax().enable_x64(self._is_needed or _jax().config.jax_enable_x64):
                yield
        except TypeError as error:
            if "float32" in str(error) and "float64" in str(error):
                raise TypeError(
                    "the function mixes float32 with float64 where JAX does not allow it. It runs "
                    "in the precision of its parameters: cast the data to that, and give it as "
                    f"dtype and param_dtype to layers that make arrays. JAX said: {error}"
                ) from error
            if isinstance(error, _jax().errors.TracerArrayConversionError):
                error.add_note("Apply jax.numpy, not NumPy, to whatever depends on the parameters.")
            raise

    def refuse_draws_in(self, jaxpr: Any, role: str) -> None:
        if self.is_foreign and _DRAWS_64_BITS.search(str(jaxpr)):
            raise ValueError(_OTHER_DRAWS.format(role))

    def refuse_draws_by(self, function: Callable[[], Any], role: str) -> None:
        """The same for a function that has no jaxpr. Its draws show when the generator changes."""
        if not self.is_foreign:
            return
        outputs = []
        for setting in (True, True, False):
            with self.running(), _jax().threefry_partitionable(setting):
                outputs.append(np.asarray(function()).tobytes())
        if outputs[0] == outputs[1] != outputs[2]:
            raise ValueError(_OTHER_DRAWS.format(role))
