"""The greatest or least of n independent draws: F(x)^n, or 1 - (1 - F(x))^n."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from rbo_dist.problem.distributions.log_scales import loglog, loglog_slope, normal_of_loglog
from rbo_dist.problem.distributions.standard_forms import StandardForm
from rbo_dist.problem.expressions.operations import Operation


def parent_normal(z: Any, count: Any, side: int) -> Any:
    """The normal of one draw, where that of the greatest (`side` 1) or least (-1) is `z`."""
    return side * normal_of_loglog(loglog(side * z) - np.log(count))


@cache
def extreme_form(parent: StandardForm, side: int) -> StandardForm:
    """Its shapes are the parent's, and then the count."""

    def value(z: Any, *shapes: Any) -> Any:
        return parent.standard.apply(parent_normal(z, shapes[-1], side), *shapes[:-1])

    def partial(index: int, inputs: Sequence[Any], result: Any) -> Any:
        z, *shapes, count = inputs
        own = parent_normal(z, count, side)
        if 0 < index <= len(shapes):
            return parent.standard.partial(index, [own, *shapes], result)
        w = loglog(side * z)
        change = -side / count if index else loglog_slope(side * z, w)
        change = change / loglog_slope(side * own, w - np.log(count))
        return parent.standard.partial(0, [own, *shapes], result) * change

    name = f"{'max' if side > 0 else 'min'} of {parent.name}"
    return StandardForm(name, Operation(f"standard {name}", value, partial), is_scipys=False)
