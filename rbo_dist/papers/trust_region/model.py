"""The surrogates of one iteration, and the radius within which they hold (Algorithm 2)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.papers.double_loop.inner_loop import FullEvaluation, InnerLoop
from rbo_dist.papers.double_loop.outcomes import MAX_GRADIENT_ERROR
from rbo_dist.papers.double_loop.scaled_space import ScaledSpace
from rbo_dist.papers.trust_region.nearby import Changes, Direct, DirectLinear, Nearby, Reweighted
from rbo_dist.papers.trust_region.options import Options, PlainOptions
from rbo_dist.papers.trust_region.surrogate import Surrogate, advised_points, draw_steps

MIN_RADIUS = 1e-10  # of the ranges; a search that needs a smaller region has stalled
# Below this share of its target an event has no surrogate, which avoids ln 0 and allows long steps.
FAR = 0.01
# Above this share it has one whatever that costs. Between the two, only if it is well sampled.
_CLOSE = 0.5
_WELL_SAMPLED_COV = 0.3  # about ten failures among plain samples
_USUAL_POINTS = 20  # the papers' number, which is too few for many variables
_FURTHER = 8.0  # times the radius; new passes are not held to the reach of reweighting


@dataclass(frozen=True, eq=False)
class Model:
    scaled: ScaledSpace
    surrogates: Mapping[int, Surrogate]  # by event
    at_center: Floats  # per event: what its surrogate adds to, which is 0 at the target
    is_direct: bool = False
    # Per variable: by how much its radius alone changes ln of an estimate's variance.
    variance_growth: Floats | float = 0.0

    def gradient_error(self, events: Iterable[int]) -> float:
        return max((self.surrogates[event].gradient_error for event in events), default=0.0)

    def is_clear(self, events: Iterable[int]) -> bool:
        """Whether these events' gradients stand out of the noise."""
        return self.gradient_error(events) <= MAX_GRADIENT_ERROR


def build_model(
    inner: InnerLoop,
    center: FullEvaluation,
    radii: Floats,
    options: Options,
    generator: np.random.Generator,
    previous: Model | None,
) -> Model | None:
    """None if no radius is small enough."""
    scaled, size = ScaledSpace(inner.problem, center.x, radii), len(center.x)
    close = center.excess >= math.log(_CLOSE)
    near = (center.excess >= math.log(FAR)) & (center.cov <= _WELL_SAMPLED_COV)
    events = np.flatnonzero(close | near).tolist()
    empty = Model(scaled, {}, center.excess)
    if not events:
        return empty
    options = replace(options, points=options.points or max(_USUAL_POINTS, advised_points(size)))
    if isinstance(options, PlainOptions):
        linear = options.fit == "pf"
        nearby = (DirectLinear if linear else Direct)(inner, center, events)
        at_center = np.expm1(center.excess) if linear else center.excess
        return _fit(nearby, center, Model(scaled, {}, at_center, True), options, generator)
    model = _fit(Reweighted(inner, center, events), center, empty, options, generator) or empty
    clear = {e: s for e, s in model.surrogates.items() if model.is_clear([e])}
    if not any(close[event] for event in events if event not in clear):
        return replace(model, surrogates=clear) if clear else empty
    # Reweighting shows no gradient where the variables that the design moves scatter little.
    # New passes can. They reach further, and since each counts, fewer are made and tried.
    if previous and previous.surrogates and not previous.is_direct:
        scaled = replace(scaled, radii=np.minimum(_FURTHER * radii, 1.0))
    options = replace(options, points=advised_points(size), shrink=min(options.shrink, 0.5))
    direct = Model(scaled, {}, center.excess, is_direct=True)
    return _fit(Direct(inner, center, events), center, direct, options, generator)


def _fit(
    nearby: Nearby,
    center: FullEvaluation,
    model: Model,
    options: Options,
    generator: np.random.Generator,
) -> Model | None:
    """Shrinks the region until every estimate in it is sure enough and every fit close enough."""
    scaled, events, count = model.scaled, list(nearby.events), (options.points or 0) - 1
    max_covs = np.maximum(options.max_cov, 2 * center.cov[events])
    max_errors = np.maximum(options.max_error, center.cov[events])
    if isinstance(nearby, DirectLinear):
        max_errors *= np.maximum(np.exp(center.excess[events]), 1)
    steps = draw_steps(generator, count, scaled.bounds)
    while scaled.radii.max() >= MIN_RADIUS:
        found = nearby.changes(scaled.design(steps), max_covs)
        if isinstance(found, int):
            steps = np.roll(steps, -found, axis=0)  # it is the likeliest to fail again
        else:
            fits = [Surrogate.fit(steps, changes.values, changes.noise) for changes in found]
            if all(fit.left_out_error <= most for fit, most in zip(fits, max_errors, strict=True)):
                surrogates = dict(zip(events, fits, strict=True))
                return replace(
                    model,
                    scaled=scaled,
                    surrogates=surrogates,
                    variance_growth=_variance_growth(steps, found),
                )
            steps = draw_steps(generator, count, scaled.bounds)
        scaled = replace(scaled, radii=options.shrink * scaled.radii)
    return None


def _variance_growth(steps: Floats, found: list[Changes]) -> Floats:
    exact = np.zeros((len(steps), 0))
    fits = [Surrogate.fit(steps, np.log(changes.variance_ratios), exact) for changes in found]
    return np.asarray(np.max([fit.effects for fit in fits], axis=0))
