"""Python objects in a problem's dict, turned into what a problem file would hold."""

import inspect
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from rbo_dist.errors import EntryError, InputError, KeyPath
from rbo_dist.problem import entries
from rbo_dist.problem.expressions.tracing import formula_of
from rbo_dist.simulator import objects


def plain_content(value: Any, key: KeyPath = ()) -> Any:
    """Distributions become entries and functions formulas; a model's function is kept as it is."""
    if isinstance(value, Mapping):
        return {name: plain_content(item, (*key, name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_content(item, (*key, i)) for i, item in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    with entries.at(key):
        if key[:1] == ("random",) and (hasattr(value, "cdf") and len(key) == 2):
            return _distribution(value)
        if not callable(value):
            return value
        if key in (("model", "python"), ("model", "gradients")):
            return objects.token_for(value)
        if hasattr(value, "cdf"):
            raise EntryError(key, "a distribution stands directly under its variable in 'random'.")
        is_relation = key[:1] in (("failure",), ("constraints",))
        return formula_of(value, is_relation)


def _distribution(frozen: Any) -> dict[str, Any]:
    from scipy import stats  # already imported by whoever made `frozen`

    if isinstance(frozen, stats.Normal):
        return {"dist": "normal", "mean": _number(frozen.mu), "std": _number(frozen.sigma)}
    if type(frozen) is stats.Uniform:
        return {"dist": "uniform", "low": _number(frozen.a), "high": _number(frozen.b)}
    if isinstance(frozen, kinds := (stats.rv_continuous, stats.rv_discrete)):
        raise InputError("give the distribution its parameters, as in stats.norm(150, 30).")
    family: Any = getattr(frozen, "dist", None)
    known = getattr(stats, str(getattr(family, "name", "")), None)
    # A subclass may borrow a name, so the class must be SciPy's own.
    if not (isinstance(known, kinds) and type(family) is type(known)):
        raise InputError(
            "only SciPy's named distributions can be used, as in stats.gumbel_r(10, 2). "
            "For any other, save samples of it and give them under 'data'."
        )
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    signature = inspect.Signature([inspect.Parameter(name, kind) for name in names])
    given = signature.bind_partial(*frozen.args, **frozen.kwds).arguments
    return {"dist": f"scipy.{family.name}", **{name: _number(v) for name, v in given.items()}}


def _number(value: Any) -> float:
    if np.size(value) != 1 or not np.isfinite(value).all():
        raise InputError("each parameter of a distribution must be one finite number.")
    return float(np.ravel(value)[0])
