"""Find the cheapest engineering design that is reliable enough.

The names in `__all__` are the whole public interface; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rbo_dist.api import Result, estimate_failure, load_problem, run_study, solve
    from rbo_dist.errors import InputError, StudyError
    from rbo_dist.method import Job, Outcome, estimator, optimizer
    from rbo_dist.problem.problem import Problem
    from rbo_dist.study.store.zarr_store import open_results

__version__ = "0.3.2"
__all__ = [
    "InputError",
    "Job",
    "Outcome",
    "Problem",
    "Result",
    "StudyError",
    "estimate_failure",
    "estimator",
    "load_problem",
    "open_results",
    "optimizer",
    "run_study",
    "solve",
]
_HOMES = {
    **dict.fromkeys(("InputError", "StudyError"), "errors"),
    **dict.fromkeys(("Job", "Outcome", "estimator", "optimizer"), "method"),
    "open_results": "study.store.zarr_store",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `rbo-dist --help` does not wait for the numerical libraries.
    if name in __all__:
        return getattr(import_module(f"rbo_dist.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'rbo_dist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
