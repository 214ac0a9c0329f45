"""The methods by name. Each is imported when it is first asked for."""

from importlib import import_module

from rbo_dist.errors import EntryError, unknown
from rbo_dist.method import Method

METHODS = {
    "auto": "optimize.auto:METHOD",
    "sborm": "optimize.sborm:METHOD",
    "monte_carlo": "estimate.monte_carlo:METHOD",
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise EntryError(("method",), unknown("method", name, METHODS))
    module, attribute = METHODS[name].split(":")
    method: Method = getattr(import_module(f"rbo_dist.{module}"), attribute)
    return method
