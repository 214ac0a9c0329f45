"""Compiling with numba. Its cache on disk only saves time, so no fault of it stops a run."""

import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

_log = logging.getLogger(__name__)
_warned = threading.Event()


def compiled(function: Callable[..., Any], *signatures: str, **options: Any) -> Any:
    """Compile with numba: at once for these signatures alone, or without any at the first call."""
    dispatcher = numba.njit(error_model="numpy", nogil=True, **options)(function)
    if dispatcher is function:  # under NUMBA_DISABLE_JIT
        return function
    try:
        dispatcher._cache = _ForgivingCache(function)  # as cache=True does with numba's own
    except (RuntimeError, OSError) as error:  # no folder can be written to
        _log.debug("compiling without a cache: %s", error)
    for signature in signatures:
        dispatcher.compile(signature)
    if signatures:
        dispatcher.disable_compile()
    return dispatcher


def warn_of_no_cache(folder: object, error: Exception) -> None:
    if not _warned.is_set():
        _warned.set()
        _log.warning(
            "Cannot keep compiled code in %s (%s), so each process compiles its own. "
            "Set RBO_DIST_CACHE to a writable folder.",
            folder,
            error,
        )


class _ForgivingCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        # The setting is put back, since the user's own compiled functions follow it too.
        usual, own = numba.config.CACHE_DIR, os.environ.get("RBO_DIST_CACHE")
        numba.config.CACHE_DIR = usual or (os.path.abspath(f"{own}/numba") if own else "")
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = usual

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception as error:  # a damaged pickle may raise anything
            _log.debug("compiling again, since the cache is damaged: %s", error)
            self._drop_index()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception as error:
            # numba writes the index first, which may now name the code of an earlier release.
            self._drop_index()
            warn_of_no_cache(self.cache_path, error)

    def _drop_index(self) -> None:
        with suppress(OSError):
            os.unlink(self._cache_file._index_path)
