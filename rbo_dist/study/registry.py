"""The methods by name. Each is imported when it is first asked for."""

from importlib import import_module

from rbo_dist.errors import EntryError, unknown
from rbo_dist.method import Method

METHODS = {
    "auto": "optimize.auto:METHOD",
    "tail_sqp": "optimize.tail_sqp:METHOD",
    "linearized": "optimize.linearized:METHOD",
    "sborm": "papers.sborm.sborm:METHOD",
    "dftr": "papers.trust_region:PLAIN",
    "dftr_reweighted": "papers.trust_region:REWEIGHTED",
    "dftr_ce": "papers.trust_region:CROSS_ENTROPY",
    "score_function": "papers.dftr.score_function:METHOD",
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
    "trsqp": "estimate.form:TRSQP",
    "hlrf": "estimate.form:HLRF",
    "ihlrf": "estimate.form:IHLRF",
    "dstm": "estimate.form:DSTM",
    "cfsl": "estimate.form:CFSL",
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise EntryError(("method",), unknown("method", name, METHODS))
    module, attribute = METHODS[name].split(":")
    method: Method = getattr(import_module(f"rbo_dist.{module}"), attribute)
    return method
