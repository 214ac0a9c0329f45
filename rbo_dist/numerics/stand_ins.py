"""NumPy in place of a compiled loop, until a process has done enough work to repay loading numba.

A stand-in gives the same bits as its loop, so no result depends on when the change is made.
"""

import pkgutil
import sys
import time
from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_LOADING_SECONDS = 1.0  # the loops would have saved 0.6 s of this, which is what loading takes
_JIT = "rbo_dist.numerics.jit"
_spent = 0.0  # in all stand-ins

_loop = cache(pkgutil.resolve_name)


def uses_numba() -> bool:
    return _spent > _LOADING_SECONDS or _JIT in sys.modules


def load_numba() -> None:
    """For a process that has time to spare now, and large work to come."""
    import_module(_JIT)


def stand_in_for(
    loop: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """`loop` is `module:function`. Importing that module loads numba."""

    def decorate(stand_in: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @wraps(stand_in)
        def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            global _spent
            if uses_numba():
                return _loop(loop)(*arguments, **options)
            began = time.perf_counter()
            result = stand_in(*arguments, **options)
            _spent += time.perf_counter() - began
            return result

        return call

    return decorate
