"""One step of the design on the surrogate, with the samples held fixed in standard normal space.

    minimize cost(x) within move limits, subject to r[g(x, u)] <= 0 for each event,

where r is a smoothed quantile, or superquantile (CVaR), of a few weighted samples from the tails of
all modes. It is shifted to agree with the whole population at the present design. A slack on the
constraints gives the most reliable design where none within the limits meets the aims.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on first use
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.population import Population, resample, upper_quantiles
from rbo_dist.estimate.learning.prediction import FAR
from rbo_dist.estimate.learning.sampler import parts_of
from rbo_dist.numerics.slsqp import Constraints, slsqp
from rbo_dist.problem.target import Event, TargetKind
from rbo_dist.sampling.response import response_of
from rbo_dist.sampling.tail import superquantile_shares

# Lengths are in a tail's unit: that over which its probability falls by the factor e.
_SMOOTHING = 0.25
_UNITS_PER_BETA = 3.0  # about; the constraints are then of order 1
_KEPT_MASS, _IDLE_MASS = 2.5, 0.2  # times the aim: the tail kept of an event, and of an idle part
_SLACK_PRICE = 300.0  # in the cost's change over a whole step, for one beta
_ITERATIONS, _ACCURACY = 25, 1e-5
_FEASIBLE = 2e-3  # in betas


@dataclass(frozen=True, eq=False)
class Step:
    x: Floats
    shortfall: float  # at x, about in betas; 0 if it meets the aims
    is_limited: bool  # by the move limits


@dataclass(frozen=True)
class _Risk:
    event: Event
    aim: float
    unit: float
    is_buffered: bool

    def exact(self, values: Floats, weights: Floats) -> float:
        if self.is_buffered:
            return float(superquantile_shares(values, weights, self.aim) @ values)
        return float(upper_quantiles(values, weights, [self.aim])[0])

    def smoothed(self, values: Floats, weights: Floats) -> tuple[float, Floats]:
        """The risk, and its derivative by each value."""
        width, aim = _SMOOTHING * self.unit, min(self.aim, 0.9 * weights.sum())
        middle = upper_quantiles(values, weights, [aim])[0]
        scores = (values - middle) / width
        shift = scipy.optimize.brentq(
            lambda t: weights @ special.expit(scores - t) / aim - 1, -100, 100, xtol=1e-9
        )
        above = special.expit(scores - shift)
        if self.is_buffered:
            excess = width * (weights @ np.logaddexp(0, scores - shift)) / aim
            return middle + width * shift + excess, weights * above / aim
        pulls = weights * above * (1 - above)
        return middle + width * shift, pulls / (pulls.sum() + 1e-300)


def quantile_step(
    population: Population, aims: Floats, reach: Floats, count: int, rng: np.random.Generator
) -> Step:
    """On about `count` samples. Each variable moves by at most its `reach`."""
    problem, start, space = population.problem, population.prediction.x, population.problem.space
    units, is_buffered = _mode_units(population, aims), population.kind == TargetKind.BUFFERED_PF
    modes = population.prediction.modes / units
    risks = [
        _Risk(event, aim, _tail_unit(event.combine(modes), population.weights, aim), is_buffered)
        for event, aim in zip(problem.events, aims, strict=True)
    ]
    u, weights = _tail_samples(population, modes, risks, count, rng)
    response, formulas = response_of(problem), problem.formulas
    scales = np.array([_UNITS_PER_BETA * risk.unit for risk in risks])

    def design(z: Floats) -> Floats:
        return space.clip(start + reach * z[:-1])

    @lru_cache(maxsize=2)
    def measured(key: bytes) -> tuple[Floats, Floats]:
        known = formulas.at_point(np.frombuffer(key), u)
        values, gradients, _ = response.gradients(
            known, len(weights), formulas.design, strict=False
        )
        values = np.clip(np.nan_to_num(values, nan=-FAR), -FAR, FAR) / units
        gradients = np.nan_to_num(gradients, posinf=0, neginf=0) / units[:, :, None]
        found, rows = [], []
        for risk in risks:
            own = risk.event.combine(values)
            value, pulls = risk.smoothed(own, weights)
            found.append(value)
            rows.append(pulls @ gradients[(values == own).argmax(axis=0), np.arange(len(own))])
        return np.array(found), np.array(rows)

    exact = np.array([risk.exact(risk.event.combine(modes), population.weights) for risk in risks])
    offsets = exact - measured(start.tobytes())[0]

    def shortfalls(x: Floats) -> Floats:
        return np.asarray((measured(x.tobytes())[0] + offsets) / scales)

    def jacobian(z: Floats) -> Floats:
        rows = measured(design(z).tobytes())[1] * reach / scales[:, None]
        return np.column_stack([rows, np.full(len(rows), -1 / _SLACK_PRICE)])

    cost = problem.cost(start)
    size = float(np.abs(problem.cost_gradient(start)) @ reach) or abs(cost) or 1.0
    lower, upper = (np.clip((end - start) / reach, -1, 1) for end in (space.lower, space.upper))
    result = slsqp(
        (
            lambda z: (problem.cost(design(z)) - cost) / size + z[-1],
            lambda z: np.append(problem.cost_gradient(design(z)) * reach / size, 1.0),
        ),
        np.append(np.zeros(len(start)), _SLACK_PRICE * max(shortfalls(start).max(), 0)),
        (np.append(lower, 0), np.append(upper, np.inf)),
        [
            Constraints(lambda z: shortfalls(design(z)) - z[-1] / _SLACK_PRICE, jacobian),
            *([space.constraint_rows(start, reach)] if space.constraints else []),
        ],
        maxiter=_ITERATIONS,
        ftol=_ACCURACY,
    )
    x = space.project(design(result.x)) if np.isfinite(result.x).all() else None
    x = start if x is None else x
    shortfall = float(shortfalls(x).max())
    is_limited = bool((np.abs(x - start) > 0.99 * reach).any())
    return Step(x, shortfall * (shortfall > _FEASIBLE), is_limited)


def _tail_unit(values: Floats, weights: Floats, aim: float) -> float:
    """Positive, also where the values do not vary."""
    far, near = upper_quantiles(values, weights, [aim / 3, min(2 * aim, (1 + aim) / 2)])
    return float((far - near) / math.log(6) or 1e-3 * abs(far) or 1.0)


def _mode_units(population: Population, aims: Floats) -> Floats:
    """(modes, 1), in which all tails fall alike, so that one smoothing suits them all."""
    rough = population.units
    if population.kind == TargetKind.BUFFERED_PF or len(aims) == len(rough):
        return rough
    found = [
        [_tail_unit(mode, population.weights, aims[0])] for mode in population.prediction.modes
    ]
    return np.clip(found, rough / 100, rough)


def _tail_samples(
    population: Population, modes: Floats, risks: list[_Risk], count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Standard normals (random, samples) and their weights."""
    weights, chances = population.weights, np.zeros(len(population.weights))
    for risk in risks:
        mass = min(_KEPT_MASS * risk.aim, 0.95)
        (edge,) = upper_quantiles(risk.event.combine(modes), weights, [mass])
        for part in parts_of(risk.event):
            values = part.combine(modes)
            own = min(edge, upper_quantiles(values, weights, [_IDLE_MASS * risk.aim])[0])
            kept = weights * special.expit((values - own) / (_SMOOTHING * risk.unit))
            chances += kept / math.sqrt(kept.sum() * risk.aim + 1e-300)
    places, times = np.unique(resample(chances, count, rng), return_counts=True)
    own_weights = weights[places] * times * chances.sum() / (count * chances[places])
    return population.prediction.u[:, places], own_weights
