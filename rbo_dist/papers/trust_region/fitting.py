"""Fitting an iteration's model, by reweighting or else on new passes (Algorithm 2)."""

import math
from dataclasses import replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.papers.double_loop.inner_loop import FullEvaluation, InnerLoop
from rbo_dist.papers.double_loop.scaled_space import ScaledSpace
from rbo_dist.papers.trust_region.model import Model
from rbo_dist.papers.trust_region.nearby import (
    Changes,
    Direct,
    DirectLinear,
    Nearby,
    Probe,
    Reweighted,
    changes_of,
)
from rbo_dist.papers.trust_region.options import Options, PlainOptions
from rbo_dist.papers.trust_region.radii import radius_factors
from rbo_dist.papers.trust_region.surrogate import Surrogate, advised_points, draw_steps

MIN_RADIUS = 1e-10  # of the ranges; a search that needs a smaller region has stalled
# Below this share of its target an event has no surrogate, which avoids ln 0 and allows long steps.
FAR = 0.01
# Above this share it has one whatever that costs. Between the two, only if it is well sampled.
_CLOSE = 0.5
_WELL_SAMPLED_COV = 0.3  # about ten failures among plain samples
_USUAL_POINTS = 20  # the papers' number, which is too few for many variables
_FURTHER = 8.0  # times the radius; new passes are not held to the reach of reweighting
_REUSED = 2.0  # radii from the center, within which the passes for earlier models serve again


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
    passes, count = Direct(inner, center, events), advised_points(size) - 1
    steps = draw_steps(generator, count, scaled.bounds)
    if previous and (renewed := _renew(passes, center, direct, previous, options, steps)):
        return renewed
    found = _fit(passes, center, direct, options, generator, steps)
    return replace(found, probes=[*passes.probes.values()][-count:]) if found else None


def _renew(
    passes: Direct,
    center: FullEvaluation,
    model: Model,
    previous: Model,
    options: Options,
    steps: Floats,
) -> Model | None:
    """From the first few of `steps`, and earlier passes nearby. None if that is not good enough."""
    scaled, events = model.scaled, list(passes.events)
    max_covs, max_errors = _limits(center, events, options)

    def ends(probe: Probe) -> Floats:
        return (np.array([probe.x, probe.origin]) - center.x) / scaled.unit

    probes = [
        probe
        for probe in previous.probes[-len(steps) :]
        if probe.events == events and np.linalg.norm(ends(probe), axis=1).max() <= _REUSED
    ]
    fresh = max(len(center.x) + 1, len(steps) + 1 - len(probes))
    if fresh >= len(steps):
        return None
    if isinstance(passes.changes(scaled.design(steps[:fresh]), max_covs), int):
        return None
    probes += passes.probes.values()
    (to, origins), found = np.stack([ends(probe) for probe in probes], axis=1), changes_of(probes)
    fits = [Surrogate.fit(to, changes.values, changes.noise, origins) for changes in found]
    renewed = replace(
        model,
        surrogates=dict(zip(events, fits, strict=True)),
        variance_growth=_variance_growth(to, found, origins),
        probes=probes,
    )
    is_close = (np.array([fit.left_out_error for fit in fits]) <= max_errors).all()
    # An effect may seem faint only because the passes lie badly, and its radius would run away.
    shows_all = renewed.is_clear(events) and radius_factors(renewed).max() == 1
    return renewed if is_close and shows_all else None


def _limits(center: FullEvaluation, events: list[int], options: Options) -> tuple[Floats, Floats]:
    """Per event: on an estimate's coefficient of variation, and on a fit's leave-one-out error."""
    cov = center.cov[events]
    return np.maximum(options.max_cov, 2 * cov), np.maximum(options.max_error, cov)


def _fit(
    nearby: Nearby,
    center: FullEvaluation,
    model: Model,
    options: Options,
    generator: np.random.Generator,
    steps: Floats | None = None,
) -> Model | None:
    """Shrinks the region until every estimate in it is sure enough and every fit close enough."""
    scaled, events, count = model.scaled, list(nearby.events), (options.points or 0) - 1
    max_covs, max_errors = _limits(center, events, options)
    if isinstance(nearby, DirectLinear):
        max_errors *= np.maximum(np.exp(center.excess[events]), 1)
    if steps is None:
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


def _variance_growth(steps: Floats, found: list[Changes], origins: Floats | None = None) -> Floats:
    exact = np.zeros((len(steps), 0))
    fits = [
        Surrogate.fit(steps, np.log(changes.variance_ratios), exact, origins) for changes in found
    ]
    return np.asarray(np.max([fit.effects for fit in fits], axis=0))
