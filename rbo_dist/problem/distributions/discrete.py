"""Discrete distributions: a step function of the standard normal.

Each is a table of values with the logarithms of their probabilities. Both tails are summed from
their ends, so neither loses digits.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.problem.distributions.extremes import parent_normal
from rbo_dist.problem.distributions.log_scales import log1m_exp, normal_of_tails
from rbo_dist.problem.distributions.standard_forms import StandardForm
from rbo_dist.problem.expressions.operations import Operation, central_difference

_LEAST_LOG = -750.0  # of a probability; SciPy's families are tabulated down to this
# To either side of the centre, so many whole numbers have a step each. Farther ones share steps
# that are this share of their distance wide, up to where floats stop counting.
_SINGLE, _WIDENING, _FARTHEST = 2**17, 2e-4, 1e15
_FIRST_BLOCK = 256  # steps; each later block is four times as long
_WHOLE = 1e-5  # how far from 1 SciPy's probabilities may add up
NEVER = 40.0  # deviations; a finite stand-in for the edge of a value that cannot occur
_NARROW = 0.03  # of the probability of a value on either side; samples seldom hit a narrower step


@dataclass(frozen=True, eq=False)
class Steps:
    """Step i holds where edges[i - 1] < z <= edges[i]. Without steps, the parameters are wrong."""

    values: Floats
    log_masses: Floats  # finite; they need not add up to 1
    sources: Indices  # the shape that each value is, or -1

    @cached_property
    def edges(self) -> Floats:
        logs = self.log_masses - special.logsumexp(self.log_masses)
        below, above = np.logaddexp.accumulate(logs), np.logaddexp.accumulate(logs[::-1])[::-1]
        return np.asarray(normal_of_tails(below[:-1], above[1:]))

    @property
    def masses(self) -> Floats:
        return np.asarray(special.softmax(self.log_masses))

    def taken(self, which: Any) -> "Steps":
        return Steps(self.values[which], self.log_masses[which], self.sources[which])

    def at(self, z: Any, of: Any) -> Any:
        """The entries of an array over the steps."""
        return of[np.searchsorted(self.edges, z)] if len(of) else np.full(np.shape(z), np.nan)


_NONE = Steps(np.empty(0), np.empty(0), np.empty(0, dtype=np.intp))


@dataclass(frozen=True)
class DiscreteForm(StandardForm):
    tabulate: Callable[..., Steps] = field(compare=False, kw_only=True)
    # The leading shapes that are values. The others set the probabilities.
    listed: int = field(default=0, kw_only=True)

    def steps(self, shapes: Sequence[Any]) -> Steps:
        return _steps(self, tuple(map(float, shapes)))

    @property
    def has_steps(self) -> Operation:
        """Of the shapes: positive if they give a distribution."""
        return Operation(
            f"has steps {self.name}",
            lambda *shapes: np.float64(1 if len(self.steps(shapes).values) else -1),
            lambda *_: 0.0,
        )

    def edge(self, side: int) -> Operation:
        """Of a label and the shapes: the normal at the start (-1) or the end (1) of its step.

        A listed value's label is its place in the list, and any other value is its own label.
        """

        def normal(label: Any, *shapes: Any) -> Any:
            steps = self.steps(shapes)
            if not len(steps.values):
                return np.float64(np.nan)
            edges = np.concatenate([[-NEVER], steps.edges, [NEVER]])
            if not self.listed:
                return edges[steps.values.searchsorted(label, "right" if side > 0 else "left")]
            places = np.flatnonzero(steps.sources == label)
            return edges[places[0] + (side > 0)] if len(places) else np.float64(-side * NEVER)

        def partial(index: int, inputs: Sequence[Any], _: Any) -> Any:
            if index <= self.listed:
                return 0.0
            return np.nan_to_num(central_difference(normal, index, inputs))

        return Operation(f"edge {side} of {self.name}", normal, partial)


@lru_cache(maxsize=512)
def _steps(form: DiscreteForm, shapes: tuple[float, ...]) -> Steps:
    with np.errstate(all="ignore"):
        steps = form.tabulate(*shapes)
        return steps.taken(steps.log_masses > -np.inf)


def _form(name: str, tabulate: Callable[..., Steps], listed: int) -> DiscreteForm:
    def value(z: Any, *shapes: Any) -> Any:
        steps = form.steps(shapes)
        return steps.at(z, steps.values)

    def partial(index: int, inputs: Sequence[Any], _: Any) -> Any:
        if not 0 < index <= listed:
            return 0.0
        steps = form.steps(inputs[1:])
        return 1.0 * (steps.at(inputs[0], steps.sources) == index - 1)

    standard = Operation(f"standard {name}", value, partial)
    form = DiscreteForm(name, standard, is_scipys=False, tabulate=tabulate, listed=listed)
    return form


@cache
def listed_form(count: int) -> DiscreteForm:
    """Its shapes are the values, and then their probabilities."""

    def tabulate(*shapes: float) -> Steps:
        values, masses = np.reshape(shapes, (2, count))
        steps = Steps(values, np.log(masses), np.arange(count))
        return steps.taken(np.argsort(values, kind="stable"))

    return _form(f"{count} values", tabulate, count)


@cache
def scipy_form(distribution: Any) -> DiscreteForm:
    """From the probabilities of single values, as SciPy's sums and quantiles fail in the tails."""

    def tabulate(*shapes: float) -> Steps:
        low, high = map(float, distribution.support(*shapes))
        if math.isnan(low):
            return _NONE
        mean = float(distribution.mean(*shapes))
        centre = round(mean) if abs(mean) < _FARTHEST else max(low, 0.0)
        (down, below), (up, above) = (
            _outwards(lambda k: distribution.logpmf(k, *shapes), first, side, end)
            for first, side, end in ((centre - 1, -1, low), (centre, 1, high))
        )
        values, logs = np.append(down[::-1], up), np.append(below[::-1], above)
        if not abs(special.logsumexp(logs)) < _WHOLE:
            return _NONE
        return Steps(values, logs, np.full(len(values), -1))

    return _form(f"scipy {distribution.name}", tabulate, 0)


def _outwards(
    log_mass: Callable[[Floats], Floats], first: float, side: int, end: float
) -> tuple[Floats, Floats]:
    """The steps from `first` to one end: their values, and the logarithms of their masses."""
    room = min(side * (end - first) + 1, _FARTHEST)
    values, logs, done, size, reached = np.empty(0), np.empty(0), 0, _FIRST_BLOCK, 0.0
    while reached < room and not (len(logs) and logs[-1] < _LEAST_LOG):
        numbers = np.arange(done, done + size + 1.0)
        wide = np.round(_SINGLE * np.exp(_WIDENING * (numbers - _SINGLE)))
        bounds = np.unique(np.minimum(np.where(numbers < _SINGLE, numbers, wide), room))
        middles = (bounds[:-1] + bounds[1:] - 1) / 2
        near, far = (first + side * whole(middles) for whole in (np.floor, np.ceil))
        own = np.logaddexp(log_mass(near), log_mass(far)) + np.log(np.diff(bounds) / 2)
        values, logs = np.append(values, near), np.append(logs, own)
        done, size, reached = done + size, 4 * size, bounds[-1]
    if reached == _FARTHEST and logs[-3] > logs[-2] > _LEAST_LOG:
        # The last step takes the rest of a power law.
        logs[-1] = logs[-2] - np.log(np.expm1(logs[-3] - logs[-2]))
    return values, logs


@cache
def truncated_steps(parent: DiscreteForm) -> DiscreteForm:
    """Its shapes are the parent's, and then two limits, which belong to the range."""

    def tabulate(*shapes: float) -> Steps:
        steps = parent.steps(shapes[:-2])
        return steps.taken((shapes[-2] <= steps.values) & (steps.values <= shapes[-1]))

    return _form(f"truncated {parent.name}", tabulate, parent.listed)


@cache
def extreme_steps(parent: DiscreteForm, side: int) -> DiscreteForm:
    """Its shapes are the parent's, and then the count."""

    def tabulate(*shapes: float) -> Steps:
        steps = parent.steps(shapes[:-1])
        if not len(steps.values):
            return steps
        edges = np.concatenate(
            [[-np.inf], parent_normal(steps.edges, 1 / shapes[-1], side), [np.inf]]
        )
        a, b = edges[:-1], edges[1:]
        less, more = special.log_ndtr(np.where(a > 0, [-b, -a], [a, b]))
        return replace(steps, log_masses=more + log1m_exp(less - more))

    return _form(f"{'max' if side > 0 else 'min'} of {parent.name}", tabulate, parent.listed)


@cache
def rarest_last(parent: DiscreteForm) -> DiscreteForm:
    """The same distribution, with its steps in the order of falling probability.

    A rare value between common ones then lies in the tail, where weighted samples can be aimed.
    """

    def tabulate(*shapes: float) -> Steps:
        steps = parent.steps(shapes)
        return steps.taken(np.argsort(-steps.log_masses, kind="stable"))

    return _form(f"{parent.name}, the rarest last", tabulate, parent.listed)


def narrow_mass(steps: Steps, share: float = _NARROW) -> float:
    """The probability of the values that have under this share of one on either side of them."""
    logs = steps.log_masses
    sides = np.minimum(np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1])
    return float(np.exp(logs[logs < sides + math.log(share)]).sum())
