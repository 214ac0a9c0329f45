"""The methods by name. Each is imported when it is first asked for."""

from importlib import import_module

from rbo_dist.errors import EntryError, unknown
from rbo_dist.method import Method

METHODS = {
    "auto": "optimize.auto:METHOD",
    "tail_sqp": "optimize.tail_sqp:METHOD",
    "linearized": "optimize.linearized:METHOD",
    "sborm": "optimize.sborm:METHOD",
    "dftr": "optimize.trust_region:PLAIN",
    "dftr_reweighted": "optimize.trust_region:REWEIGHTED",
    "dftr_ce": "optimize.trust_region:CROSS_ENTROPY",
    "score_function": "optimize.score_function:METHOD",
    "outer_approximation": "optimize.outer_approximation:METHOD",
    "nested_form": "optimize.nested_form:METHOD",
    "estimate": "estimate.automatic:METHOD",
    "mixture": "estimate.mixture:METHOD",
    "subset": "estimate.subset:METHOD",
    "monte_carlo": "estimate.monte_carlo:METHOD",
    "cross_entropy": "estimate.cross_entropy:METHOD",
    "importance": "estimate.importance:METHOD",
    "line": "estimate.line:METHOD",
    "sorm": "estimate.sorm:METHOD",
    "trsqp": "estimate.first_order:TRSQP",
    "hlrf": "estimate.first_order:HLRF",
    "ihlrf": "estimate.first_order:IHLRF",
    "dstm": "estimate.first_order:DSTM",
    "cfsl": "estimate.first_order:CFSL",
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise EntryError(("method",), unknown("method", name, METHODS))
    module, attribute = METHODS[name].split(":")
    method: Method = getattr(import_module(f"rbo_dist.{module}"), attribute)
    return method
