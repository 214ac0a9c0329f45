"""The surrogates of one iteration, and the radius within which they hold (Algorithm 2)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.optimize.double_loop.frame import Frame
from rbo_dist.optimize.double_loop.verdicts import MAX_SLOPE_ERROR
from rbo_dist.optimize.double_loop.visits import Visit, Visitor
from rbo_dist.optimize.trust_region.nearby import Direct, Nearby, Reweighted
from rbo_dist.optimize.trust_region.options import Options
from rbo_dist.optimize.trust_region.surrogate import Surrogate, advised_points, draw_steps

MIN_RADIUS = 1e-10
# Below this share of its target an event has no surrogate, which avoids ln 0 and allows long steps.
FAR = 0.01
# Above this share it has one whatever that costs. Between the two, only if it is well sampled.
_CLOSE = 0.5
_WELL_SAMPLED_COV = 0.3
_USUAL_POINTS = 20


@dataclass(frozen=True, eq=False)
class Model:
    frame: Frame
    surrogates: Mapping[int, Surrogate]  # by event
    is_direct: bool = False


def build_model(
    visitor: Visitor, center: Visit, radius: float, options: Options, iteration: int
) -> Model | None:
    """None if no radius is small enough."""
    frame, size = Frame(visitor.problem, center.x, radius), len(center.x)
    close = center.excess >= math.log(_CLOSE)
    near = (center.excess >= math.log(FAR)) & (center.cov <= _WELL_SAMPLED_COV)
    events = np.flatnonzero(close | near).tolist()
    if not events:
        return Model(frame, {})
    generator = visitor.sampling.samples.generator("points", iteration)
    points = options.points or max(_USUAL_POINTS, advised_points(size))
    if visitor.sampling.keeps_failures:
        model = _fit(Reweighted(visitor, center, events), center, frame, points, options, generator)
        surrogates = model.surrogates if model else {}
        clear = {e: s for e, s in surrogates.items() if s.slope_error <= MAX_SLOPE_ERROR}
        if not any(close[event] for event in events if event not in clear):
            return replace(model, surrogates=clear) if model and clear else Model(frame, {})
        # Reweighting cannot see a slope where the variables that the design moves scatter little.
        points = advised_points(size)
    model = _fit(Direct(visitor, center, events), center, frame, points, options, generator)
    return model and replace(model, is_direct=True)


def _fit(
    nearby: Nearby,
    center: Visit,
    frame: Frame,
    points: int,
    options: Options,
    generator: np.random.Generator,
) -> Model | None:
    """Shrinks the region until every estimate in it is sure enough and every fit close enough."""
    covs = center.cov[list(nearby.events)]
    max_covs = np.maximum(options.max_cov, 2 * covs)
    max_errors = np.maximum(options.max_error, covs)
    steps = draw_steps(generator, points - 1, frame.bounds)
    while frame.radius >= MIN_RADIUS:
        found = nearby.changes(frame.design(steps), max_covs)
        if isinstance(found, int):
            steps = np.roll(steps, -found, axis=0)  # it is the likeliest to fail again
        else:
            fits = [Surrogate.fit(steps, changes.values, changes.noise) for changes in found]
            if all(fit.left_out_error <= most for fit, most in zip(fits, max_errors, strict=True)):
                return Model(frame, dict(zip(nearby.events, fits, strict=True)))
            steps = draw_steps(generator, points - 1, frame.bounds)
        frame = replace(frame, radius=options.shrink * frame.radius)
    return None
