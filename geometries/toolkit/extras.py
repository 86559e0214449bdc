"""Import an optional dependency, or say what to install."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, which the package's extra called `extra` provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this feature needs {package}: run `pip install {package}`, or install "
            f"bregman-fne[{extra}]"
        ) from error
