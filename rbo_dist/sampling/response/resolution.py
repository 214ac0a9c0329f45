"""Steps for finite differences that do not depend on units, and whether rounding spoils them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.problem.data import Data
from rbo_dist.problem.formulas import Known
from rbo_dist.problem.problem import Problem
from rbo_dist.simulator.user_model import UserModel

# A difference must span this many units of the last digit.
_LEAST_UNITS = 100
_LOOKED_AT = 8  # points; a few show the rounding, and counting digits is slow
_ALL_DIGITS = 13  # an output with so many is taken not to be rounded
ENOUGH_DIGITS = 6  # with so many, a step of 1e-3 still spans the least units


def step_along(problem: Problem, known: Known, node: int, share: float) -> float:
    """A signed step that is `share` of the variable's own scale, and stays inside its bounds."""
    formulas = problem.formulas
    if node in formulas.design.values():
        i = [*formulas.design.values()].index(node)
        x = np.array([known[each] for each in formulas.design.values()], dtype=np.float64)
        value, step = x[i], share * problem.space.step_scale(x)[i]
        return float((value + (step if value + step <= problem.upper[i] else -step)) - value)
    name = problem.random_names[[*formulas.normals.values()].index(node)]
    if problem.data and name in problem.data.names:
        return share * _spreads(problem.data)[problem.data.names.index(name)]
    return share


@lru_cache(maxsize=64)
def _spreads(data: Data) -> list[float]:
    return [(high - low) / 6 or abs(mean) or 1.0 for low, mean, high in data.overview().tolist()]


@dataclass(frozen=True)
class Rounding:
    """What rounding does to a set of finite differences."""

    hides_gradients: bool
    # Whether the numbers are so short that this is their fault, and not a weak dependence.
    is_coarse: bool
    # Rounded outputs that did not change at all: they are flat, or the step is far too small.
    still: frozenset[int]


def rounding_of(model: UserModel, points: Floats, answers: Floats) -> Rounding:
    """Of points (1 + steps, n, inputs) and answers (1 + steps, n, outputs), the unmoved first."""
    points, answers = points[:, :_LOOKED_AT], answers[:, :_LOOKED_AT]
    hides = coarse = _inputs_are_rounded(model, points)
    answers = answers[:, ~np.isnan(answers).any(axis=(0, 2))]
    still = set()
    for output in range(answers.shape[2] if answers[1:].size else 0):
        values = answers[..., output]
        changes, units = np.abs(values[1:] - values[0]).max(axis=0), _last_digit(values)
        if not changes.any():
            still |= {output} if units.any() else set()
        elif (changes < _LEAST_UNITS * units).all():
            hides, coarse = True, coarse or _digits(values) < ENOUGH_DIGITS
    return Rounding(hides, coarse, frozenset(still))


def _inputs_are_rounded(model: UserModel, points: Floats) -> bool:
    for step, point, column in np.argwhere(points[1:] != points[0]).tolist():
        before, after = points[0, point, column], points[step + 1, point, column]
        written = (model.code.as_written(model.inputs[column], v) for v in (before, after))
        # Against the input's largest change, since a correlation may move it by next to nothing.
        largest = np.abs(points[1:, point, column] - before).max()
        for old, new in zip(*written, strict=True):
            if abs((new - old) - (after - before)) > largest / _LEAST_UNITS:
                return True
    return False


def _last_digit(values: Floats) -> Floats:
    """Per point: the unit of the last digit that one output has, in text or single precision."""
    size = np.abs(values).max(axis=0)
    with np.errstate(over="ignore"):
        if (values.astype(np.float32) == values).all() and _digits(values) > 9:
            return np.asarray(np.spacing(size.astype(np.float32)), dtype=np.float64)
    if (digits := _digits(values)) >= _ALL_DIGITS:
        return np.zeros_like(size)
    return 10.0 ** (np.floor(np.log10(np.maximum(size, 1e-300))) + 1 - digits)


def _digits(values: Floats) -> int:
    texts = (np.format_float_scientific(abs(value)).partition("e")[0] for value in values.flat)
    return max(len(text) - 1 for text in texts)
