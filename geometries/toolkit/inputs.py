"""Turn what people write into clean values, or refuse it by name."""

import math
from collections.abc import Callable
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.blas import dasum

Vector: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

_FLOAT = np.dtype(np.float64)

NOT_TRACEABLE = (
    "A solve runs in NumPy, so jax.grad, vmap and jit cannot pass through it; implicit_jax gives a "
    "solution that they can. For the derivative of the optimal value in t, solve first, and by "
    "Danskin's theorem take jax.grad(lambda t: F(t, result.x, result.y))(t)."
)
# Below this length, one BLAS call finds a NaN or an infinity faster than testing each entry.
_BLAS_CHECK_BELOW = 2000

# The largest dimension of a set. A run holds dozens of vectors.
MOST_ENTRIES = 10**9


class NonFiniteError(ValueError):
    """A NaN or an infinity stands where a number is needed. Solvers back off on it.

    Examples
    --------
    >>> from geometries import Reals
    >>> try:
    ...     Reals(1).project([np.nan])
    ... except NonFiniteError as error:
    ...     print(error)
    v contains NaN or infinity; every entry must be finite
    """


def quiet(function: Function) -> Function:
    """Silence NumPy's floating-point warnings inside `function`, which expects those cases."""
    return np.errstate(all="ignore")(function)


def is_masked(data: Any) -> bool:
    """Whether an array, or any in a nest of lists, has a masked entry."""
    if isinstance(data, list | tuple):
        return not set(map(type, data)) <= {float, int} and any(map(is_masked, data))
    return bool(np.ma.is_masked(data))


def as_array(data: Any, name: str) -> Vector:
    """Return `data` as a float64 array of any shape, copying only when it must."""
    if data is None:
        raise TypeError(f"{name} is None; it must be real numbers")
    if hasattr(data, "toarray"):
        data = data.toarray()
    if is_masked(data):
        raise ValueError(f"{name} has masked entries; fill them in first")
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is ragged; give a rectangular array of numbers") from error
    except TypeError as error:
        if "Tracer" not in type(error).__name__:
            raise
        raise TypeError(f"{name} is traced by JAX. {NOT_TRACEABLE}") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; give real and imaginary parts as separate entries")
    if array.dtype.kind not in "fiub" and not all(map(_is_real, array.flat)):
        raise TypeError(f"{name} must hold real numbers only, got {data!r:.60}")
    numbers = array.astype(np.float64, copy=False)
    if array.dtype.kind in "mO":
        # A missing duration, like NaN, differs from itself, but is cast to the least integer.
        return np.where(array != array, np.nan, numbers)
    return numbers


def _is_real(item: object) -> bool:
    return hasattr(item, "__float__") and not isinstance(
        item, str | bytes | complex | np.datetime64
    )


def is_vector_shaped(shape: tuple[int, ...]) -> bool:
    """Whether `shape` is that of a scalar, a vector, a row or a column."""
    return sum(length != 1 for length in shape) <= 1


def require_finite(array: Vector, name: str) -> Vector:
    """Return `array`, or raise NonFiniteError."""
    # A finite sum of sizes proves every entry finite. An infinite one may be a mere overflow.
    if array.ndim == 1 and 0 < array.size < _BLAS_CHECK_BELOW and dasum(array) < math.inf:
        return array
    if not np.isfinite(array).all():
        raise NonFiniteError(f"{name} contains NaN or infinity; every entry must be finite")
    return array


def as_vector(data: Any, dim: int | None, name: str, *, finite: bool = True) -> Vector:
    """Return `data` as a float64 vector of length `dim`. The result may share its memory."""
    if not (type(data) is np.ndarray and data.dtype == _FLOAT and data.shape == (dim,)):
        data = as_array(data, name)
        if not is_vector_shaped(data.shape) or dim not in (None, data.size):
            wanted = "a vector" if dim is None else f"a vector of length {dim}"
            raise ValueError(f"{name} has shape {data.shape}; it must be {wanted}")
        data = data.reshape(-1)
    vector: Vector = data
    return require_finite(vector, name) if finite else vector


def as_matrix(data: Any, name: str) -> Any:
    """Return a finite copy of `data`, as a float64 matrix that is sparse if `data` is."""
    if sparse.issparse(data):
        matrix = sparse.csr_array(data.reshape(-1, data.shape[-1]), copy=True)
        matrix.data = require_finite(as_array(matrix.data, name), name)
        # Built from its parts, it gets the narrowest indices, with which products are quicker.
        matrix = sparse.csr_array(
            sparse.csr_matrix((matrix.data, matrix.indices, matrix.indptr), matrix.shape)
        )
    elif hasattr(data, "matvec"):
        raise TypeError(f"{name} is a linear operator; give its matrix, dense or sparse")
    else:
        matrix = np.atleast_2d(require_finite(as_array(data, name), name)).copy()
    if matrix.ndim != 2 or not all(matrix.shape):
        raise ValueError(f"{name} has shape {matrix.shape}; it must be a matrix with a row or more")
    return matrix


def as_number(data: Any, name: str) -> float:
    """Return `data`, a scalar or a one-element array, as a finite float."""
    if not isinstance(data, float):
        array = as_array(data, name)
        if array.size != 1:
            raise ValueError(f"{name} has shape {array.shape}; it must be a single number")
        data = array.item()
    if not math.isfinite(data):
        raise NonFiniteError(f"{name} is {data}; it must be a finite number")
    return float(data)


def as_positive(data: Any, name: str, *, or_zero: bool = False) -> float:
    """Return `data` as a finite float above zero, or at zero too."""
    number = as_number(data, name)
    if number < 0 or (number == 0 and not or_zero):
        wanted = "zero or positive" if or_zero else "positive"
        raise ValueError(f"{name} must be {wanted}, got {number:g}")
    return number


def as_dimension(data: Any, name: str) -> int:
    """`as_count`, for a number of entries that a solver could hold some vectors of."""
    count = as_count(data, name)
    if count > MOST_ENTRIES:
        raise ValueError(
            f"{name} is {count:,}, but the limit is {MOST_ENTRIES:,}, at which each vector takes "
            f"{8 * MOST_ENTRIES / 1e9:g} GB; pose a smaller problem"
        )
    return count


def as_count(data: Any, name: str, least: int = 1) -> int:
    """Return `data` as an int of at least `least`. A whole float, such as 1e5, will do."""
    whole = isinstance(data, Integral) or (isinstance(data, float) and data.is_integer())
    if not whole or isinstance(data, bool):
        raise TypeError(f"{name} must be a whole number, got {data!r}")
    if data < least:
        raise ValueError(f"{name} must be at least {least}, got {data}")
    return int(data)
