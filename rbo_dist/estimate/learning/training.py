"""Fitting the surrogate, and choosing its form.

Each output's form is chosen by leave-one-out log density, one part after another: logarithms of the
inputs and of the output, the kernel, squares in the trend, and noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.observations import Observations
from rbo_dist.numerics.classifier import classify
from rbo_dist.numerics.gaussian_process import (
    LEAST_NUGGET,
    GaussianProcess,
    Hyperparameters,
    Kernel,
    fit,
    usual_lengths,
)
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.response.surrogate import (
    InputScale,
    LearnedOutput,
    Surrogate,
    Warp,
    coordinates_of,
)
from rbo_dist.sampling.tail import spreads

LEAST_ANSWERS = 5  # fewer cannot be fitted
# By these factors the calls grow before the lengths are fitted again, and the form chosen again.
_REFIT, _CHOOSE = 1.04, 1.25
_MOST_FITTED = 350  # calls, the latest, that set the lengths; all of them shape the prediction
_SHORTER = 4.5  # than the usual lengths: a start that finds what varies quickly
_FIRST_NUGGET = 1e-4
_NOISE_MUST_GAIN = 3.0  # in log density; noise would otherwise explain away what calls can learn
_UNCORRELATED = 0.5  # of the variance, that a point's neighbours leave open
_CALLS_PER_TERM = 1.5  # of a trend with squares
_EDGES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)  # beyond the outputs seen, in their median's distance
_NEAR_EDGE = 0.05  # of the way from an edge to the nearest output
_ROUNDING = 1e-9  # of an output's range: with smaller errors there is nothing to choose


@dataclass(frozen=True, eq=False)
class _Form:
    logs_inputs: bool
    warp: Warp
    given: Hyperparameters


@dataclass(frozen=True, eq=False)
class _Fitted:
    form: _Form
    learned: LearnedOutput
    score: float


def modes_by_output(problem: Problem) -> dict[int, list[int]]:
    """For each output that matters, the modes that use it."""
    formulas = problem.formulas
    nodes = [*formulas.modes.values()]
    reached = {mode: {*formulas.graph.schedule([nodes[mode]])} for mode in problem.counted_modes}
    users = ([m for m in reached if leaf in reached[m]] for leaf in formulas.model_outputs)
    return {output: modes for output, modes in enumerate(users) if modes}


class Trainer:
    def __init__(self, problem: Problem, seen: Observations) -> None:
        self.problem, self.seen, self.users = problem, seen, modes_by_output(problem)
        self.scales = [InputScale.of(seen.reference, seen.columns, logs) for logs in (False, True)]
        first = Hyperparameters(Kernel.MATERN, usual_lengths(len(seen.columns)))
        self._forms = dict.fromkeys(self.users, _Form(False, Warp(), first))
        self._fitted_at = self._chosen_at = 0

    def surrogate(self, usual: Floats, choose: bool = False) -> Surrogate:
        """Of all calls so far. `usual` is a point amid those that the model is likely to get."""
        seen, answered = self.seen, self.seen.answered
        points, count = seen.points[answered], int(answered.sum())
        choose = (choose and count > self._chosen_at) or count >= _CHOOSE * self._chosen_at
        refit = choose or count >= _REFIT * self._fitted_at
        outputs = {}
        for output, form in self._forms.items():
            values = seen.outputs[answered, output]
            if choose or not form.warp.admits(values):
                best = self._chosen(output, form, points, values)
            else:
                best = self._fit(form, points, values, refit)
            self._forms[output], outputs[output] = best.form, best.learned
        self._chosen_at = count if choose else self._chosen_at
        self._fitted_at = count if refit else self._fitted_at
        if answered.all():
            return Surrogate(outputs, seen.fixed)
        units = self._crash_units(outputs)
        outputs[seen.outputs.shape[1]] = self._crashes(tuple(outputs.values()), usual)
        return Surrogate(outputs, seen.fixed, units)

    def _fit(self, form: _Form, points: Floats, values: Floats, refit: bool = True) -> _Fitted:
        scale = self.scales[form.logs_inputs]
        coordinates, latent = scale(points), form.warp.latent(values)
        if refit:
            process = fit(coordinates[-_MOST_FITTED:], latent[-_MOST_FITTED:], form.given)
            form = replace(form, given=process.hyperparameters)
        if not refit or len(points) > _MOST_FITTED:
            process = GaussianProcess(coordinates, latent, form.given)
        errors, deviations = process.left_out()
        score = -np.sum(0.5 * (errors / deviations) ** 2 + np.log(deviations))
        score -= latent.sum() * abs(form.warp.side)
        if form.given.is_noisy:
            score -= _NOISE_MUST_GAIN
        elif np.median(deviations) ** 2 > _UNCORRELATED * process.variance:
            score -= 2 * _NOISE_MUST_GAIN  # lengths this short are noise under another name
        return _Fitted(form, LearnedOutput(scale, process, form.warp), float(score))

    def _chosen(self, output: int, form: _Form, points: Floats, values: Floats) -> _Fitted:
        if not form.warp.admits(values):
            form = replace(form, warp=Warp())
        best = self._fit(form, points, values)
        changes: list[Callable[[_Form], Iterator[_Form]]] = [
            partial(self._other_scales, output, points, values),
            _other_kernels,
            partial(_other_trend, len(points)),
            _other_noise,
        ]
        for change in changes if np.ptp(values) else ():
            others = (self._fit(other, points, values) for other in change(best.form))
            best = max([best, *others], key=lambda each: each.score)
        return best

    def _other_scales(
        self, output: int, points: Floats, values: Floats, form: _Form
    ) -> Iterator[_Form]:
        for logs in (False, True)[: 1 + self.scales[1].floors.any()]:
            plain = Warp(1 if values[0] > 0 else -1)
            shifted = _likeliest_warp(self.scales[logs](points), values)
            for warp in dict.fromkeys([Warp(), plain, shifted]):
                is_new = (logs, warp) != (form.logs_inputs, form.warp)
                if is_new and warp.admits(values) and not self._hides(output, warp, values):
                    yield replace(form, logs_inputs=logs, warp=warp)

    def _hides(self, output: int, warp: Warp, values: Floats) -> bool:
        """Whether a mode changes its sign only beyond the edge, which no prediction could cross."""
        if not warp.side:
            return False
        distances = warp.side * (values - warp.edge)
        typical = np.nanmedian(self.seen.outputs, axis=0)
        signs = []
        for distance in (_NEAR_EDGE * distances.min(), -distances.max()):
            typical[output] = warp.edge + warp.side * distance
            signs.append(self._at_reference(typical)[self.users[output]] > 0)
        return bool((signs[0] != signs[1]).any())

    def _at_reference(self, outputs: Floats) -> Floats:
        formulas = self.problem.formulas
        known = self.seen.reference_known | dict(zip(formulas.model_outputs, outputs, strict=True))
        return formulas.limit_states(known, len(self.seen.reference))

    def _crash_units(self, outputs: dict[int, LearnedOutput]) -> dict[int, float]:
        """So large that the prospect of a crash hides no mode where none is near."""
        predicted = np.zeros((self.seen.outputs.shape[1], len(self.seen.reference)))
        for output, learned in outputs.items():
            predicted[output] = learned.mean(self.seen.reference)
        modes = np.nan_to_num(self._at_reference(predicted), posinf=0, neginf=0)
        units = 2 * np.maximum(spreads(modes), np.abs(np.median(modes, axis=1)))
        return {mode: float(units[mode]) for own in self.users.values() for mode in own}

    def _crashes(self, guides: tuple[LearnedOutput, ...], usual: Floats) -> LearnedOutput:
        scale, answered = self.scales[0], self.seen.answered
        distances = np.sum((scale(self.seen.points) - scale(usual[None])) ** 2, axis=1)
        held = int(np.where(answered, distances, np.inf).argmin())
        points = coordinates_of(self.seen.points, scale, guides)
        classifier = classify(points, ~answered, held, self.seen.crashes_at_random)
        return LearnedOutput(scale, classifier, guides=guides)


def _other_kernels(form: _Form) -> Iterator[_Form]:
    given, usual = form.given, usual_lengths(len(form.given.lengths))
    (other,) = set(Kernel) - {given.kernel}
    yield replace(form, given=replace(given, kernel=other))
    yield replace(form, given=replace(given, kernel=Kernel.MATERN, lengths=usual / _SHORTER))
    yield replace(form, given=replace(given, kernel=Kernel.SQUARED_EXPONENTIAL, lengths=usual / 2))


def _other_trend(calls: int, form: _Form) -> Iterator[_Form]:
    given = form.given
    if given.has_squares or calls >= _CALLS_PER_TERM * (2 * len(given.lengths) + 4):
        yield replace(form, given=replace(given, has_squares=not given.has_squares))


def _other_noise(form: _Form) -> Iterator[_Form]:
    given = form.given
    if given.is_noisy:
        yield replace(form, given=replace(given, nugget=LEAST_NUGGET))
    else:
        # Lengths that were fitted without noise have shrunk to follow it.
        lengths = np.maximum(given.lengths, usual_lengths(len(given.lengths)) / 2)
        yield replace(form, given=replace(given, nugget=_FIRST_NUGGET, lengths=lengths))


def _likeliest_warp(coordinates: Floats, values: Floats) -> Warp:
    """The shifted logarithm under which the values are nearest to linear, as Box and Cox choose."""
    basis = np.linalg.qr(np.column_stack([np.ones(len(values)), coordinates]))[0]
    least = _ROUNDING * np.ptp(values)

    def likelihood(warp: Warp) -> float:
        latent = warp.latent(values)
        left = max(np.linalg.norm(latent - basis @ (basis.T @ latent)), least * (not warp.side))
        return float(-len(values) * np.log(left + 1e-300) - latent.sum() * abs(warp.side))

    ends, middle = ((1, values.min()), (-1, values.max())), np.median(values)
    warps = [Warp(side, float(end + far * (end - middle))) for side, end in ends for far in _EDGES]
    return max([Warp(), *(warp for warp in warps if warp.admits(values))], key=likelihood)
