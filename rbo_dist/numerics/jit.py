"""Compiling with numba."""

import logging
from collections.abc import Callable
from typing import Any

import numba

_log = logging.getLogger(__name__)


def compiled(function: Callable[..., Any], *signature: str, **options: Any) -> Any:
    """Compile with numba, caching on disk if there is a folder to write to."""
    options |= {"error_model": "numpy", "nogil": True}
    try:
        return numba.njit(*signature, cache=True, **options)(function)
    except RuntimeError as error:
        _log.debug("compiling without a cache: %s", error)
        return numba.njit(*signature, **options)(function)
