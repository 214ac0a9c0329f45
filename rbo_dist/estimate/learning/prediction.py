"""The modes as the surrogate predicts them, and the band that its doubt puts around them.

Each output is moved to either side by itself, and the formulas are computed again. So a mode may
use outputs in any way. The outputs' errors are taken as independent, and add as squares.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.learning.training import modes_by_output
from rbo_dist.numerics.classifier import Classifier
from rbo_dist.problem.formulas import Known
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.probability import Interval, binomial_interval
from rbo_dist.sampling.response.outputs import model_inputs
from rbo_dist.sampling.response.surrogate import Surrogate, on_surrogate

FAR = 1e60  # beyond any real limit state, and its square is still finite


class Predictor:
    """A frozen surrogate. Arrays over outputs have a row for each that is learned."""

    def __init__(self, problem: Problem, surrogate: Surrogate) -> None:
        self.problem, self.surrogate = on_surrogate(problem, surrogate), surrogate
        self.learned = [*surrogate.outputs.values()]
        users, leaves = modes_by_output(self.problem), self.problem.formulas.model_outputs
        self.users = [users[output] for output in surrogate.outputs]
        self.leaves = [leaves[output] for output in surrogate.outputs]
        self.noise = np.array([[each.process.noise] for each in self.learned])
        processes = [each.process for each in self.learned]
        self.is_noisy = any(process.is_noisy for process in processes)
        # Of crashes that follow from no point, and so count at every sample.
        self.crash_rate, last = Interval(0.0, 0.0, 0.0), processes[-1]
        if isinstance(last, Classifier) and last.is_noisy:
            self.crash_rate = binomial_interval(last.labels.sum(), len(last.labels))
        # The numbers of the model's own outputs that are learned.
        self.own_outputs = [*surrogate.outputs][: len(self.learned) - bool(surrogate.crash_units)]

    def inputs(self, x: Floats, u: Floats) -> Floats:
        return model_inputs(self.problem, self.problem.formulas.at_point(x, u), u.shape[1])

    def at(self, x: Floats, u: Floats) -> "Prediction":
        self.problem.formulas.check_parameters(x)
        return replace(self.given(self.problem.formulas.at_point(x, u), u.shape[1]), x=x, u=u)

    def given(self, known: Known, count: int) -> "Prediction":
        """At samples that may each have their own design. Its `x` and `u` are empty."""
        formulas, physical = self.problem.formulas, [*self.problem.formulas.physical.values()]
        known = known | dict(zip(physical, formulas.graph.evaluate(physical, known), strict=True))
        points = model_inputs(self.problem, known, count)
        latent = np.array([own.process.predict(own.coordinates(points)) for own in self.learned])
        for leaf, own, mean in zip(self.leaves, self.learned, latent[:, 0], strict=True):
            known[leaf] = own.warp.output(mean)
        return Prediction(
            self, np.empty(0), np.empty((0, count)), points, known, latent[:, 0], latent[:, 1]
        )


@dataclass(frozen=True, eq=False)
class Prediction:
    predictor: Predictor
    x: Floats
    u: Floats  # (random, samples)
    points: Floats  # (samples, inputs)
    known: Known
    latent: Floats  # (outputs, samples)
    deviations: Floats  # (outputs, samples), without noise

    @cached_property
    def raw_modes(self) -> Floats:
        modes = self.predictor.problem.formulas.limit_states(self.known, len(self.points))
        return np.asarray(np.clip(modes, -FAR, FAR))

    @cached_property
    def modes(self) -> Floats:
        """(modes, samples). One that is undefined here is taken as safe, and as wholly in doubt."""
        undefined = np.isnan(self.raw_modes)
        if not undefined.any():
            return self.raw_modes
        least = np.where(undefined, 0, self.raw_modes).min(axis=1, keepdims=True)
        return np.where(undefined, np.minimum(least, -1.0), self.raw_modes)

    @cached_property
    def total_deviations(self) -> Floats:
        return np.asarray(np.hypot(self.deviations, self.predictor.noise))

    def changes(self, row: int, shift: Floats) -> Floats:
        """Of the modes that use one output, if its latent value moves: (users, samples)."""
        predictor, formulas = self.predictor, self.predictor.problem.formulas
        users, nodes = predictor.users[row], [*formulas.modes.values()]
        moved = {
            predictor.leaves[row]: predictor.learned[row].warp.output(self.latent[row] + shift)
        }
        values = formulas.values([nodes[m] for m in users], self.known | moved, len(shift))
        return np.nan_to_num(np.clip(values, -FAR, FAR) - self.modes[users], copy=False)

    def band(self, widths: Floats) -> tuple[Floats, Floats]:
        """The modes' lower and upper ends, for latent values within `widths` of the prediction."""
        below, above = np.zeros((2, *self.modes.shape))
        for row, users in enumerate(self.predictor.users):
            one, other = self.changes(row, widths[row]), self.changes(row, -widths[row])
            below[users] += np.minimum(np.minimum(one, other), 0) ** 2
            above[users] += np.maximum(np.maximum(one, other), 0) ** 2
        high = self.modes + np.sqrt(above)
        if self.modes is not self.raw_modes:
            high = np.where(np.isnan(self.raw_modes), -self.modes, high)
        return self.modes - np.sqrt(below), high
