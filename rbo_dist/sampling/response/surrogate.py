"""A surrogate of the user's model: a Gaussian process for each output, over the model's inputs.

`on_surrogate` gives the problem with that in place of its model. It is then a cheap model with
gradients, on which any method can run; the formulas before and after the model stay exact.

Points are (points, inputs), in the user's units. A latent value is the output as its process sees
it, such as its logarithm.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.numerics.classifier import Classifier
from rbo_dist.numerics.gaussian_process import GaussianProcess
from rbo_dist.problem.expressions.operations import FUNCTIONS, MULTIPLY
from rbo_dist.problem.problem import Problem
from rbo_dist.simulator.user_model import Answers, Keep, UserModel

_LEAST_LOGGED = 0.01  # of an input's median; below it the logarithm goes on as a straight line
_LARGEST_LOG = 100.0  # of an output that is extrapolated, so that its cube is finite
_NO_ANSWER = "(no answer)"  # the name of an output that no user can give


@dataclass(frozen=True, eq=False)
class InputScale:
    """From the model's inputs to coordinates of unit spread, for those that vary."""

    columns: Indices
    floors: Floats  # of the inputs whose logarithm is taken; 0 for the others
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, points: Floats, columns: Indices, logarithms: bool) -> "InputScale":
        """From points that span the range of interest."""
        own = points[:, columns]
        floors = np.maximum(own.min(axis=0) / 2, _LEAST_LOGGED * np.median(own, axis=0))
        floors *= logarithms & (own.min(axis=0) > 0)
        plain = cls(columns, floors, np.zeros(len(columns)), np.ones(len(columns)))(points)
        spread = np.where(np.ptp(plain, axis=0) > 0, plain.std(axis=0), np.abs(plain[0]) + 1)
        return cls(columns, floors, plain.mean(axis=0), spread)

    def __call__(self, points: Floats) -> Floats:
        own = points[:, self.columns]
        if (logged := self.floors > 0).any():
            values, floors = own[:, logged], self.floors[logged]
            own[:, logged] = np.log(np.maximum(values, floors)) + np.minimum(values / floors - 1, 0)
        return np.asarray((own - self.centre) / self.spread)

    def by_inputs(self, points: Floats, by_coordinates: Floats) -> Floats:
        """The chain rule."""
        own = np.where(self.floors > 0, np.maximum(points[:, self.columns], self.floors), 1.0)
        gradient = np.zeros(points.shape)
        gradient[:, self.columns] = by_coordinates / (own * self.spread)
        return gradient


@dataclass(frozen=True)
class Warp:
    """latent = ln(side * (output - edge)); or the output itself, if `side` is 0."""

    side: int = 0
    edge: float = 0.0

    def admits(self, outputs: Floats) -> bool:
        return not self.side or bool((self.side * (outputs - self.edge) > 0).all())

    def latent(self, outputs: Floats) -> Floats:
        """An output beyond the edge lies very far off."""
        if not self.side:
            return outputs
        return np.log(np.maximum(self.side * (outputs - self.edge), np.exp(-_LARGEST_LOG)))

    def output(self, latent: Floats) -> Floats:
        return self.edge + self.slope(latent) if self.side else latent

    def slope(self, latent: Floats) -> Floats:
        if not self.side:
            return np.ones(len(latent))
        return self.side * np.exp(np.minimum(latent, _LARGEST_LOG))


@dataclass(frozen=True, eq=False)
class LearnedOutput:
    scale: InputScale
    process: GaussianProcess | Classifier
    warp: Warp = field(default_factory=Warp)
    # Whose latent values are further coordinates: a model mostly crashes where they are extreme.
    guides: tuple["LearnedOutput", ...] = ()

    def coordinates(self, points: Floats) -> Floats:
        return coordinates_of(points, self.scale, self.guides)

    def mean(self, points: Floats) -> Floats:
        return self.warp.output(self.process.mean(self.coordinates(points)))

    def gradient(self, points: Floats) -> Floats:
        """(points, inputs)"""
        gradient = self._latent_gradient(points)
        return (
            gradient * (self.mean(points) - self.warp.edge)[:, None] if self.warp.side else gradient
        )

    def _latent_gradient(self, points: Floats) -> Floats:
        by_coordinates = self.process.gradient(self.coordinates(points))
        own, by_guides = np.split(by_coordinates, [len(self.scale.columns)], axis=1)
        gradient = self.scale.by_inputs(points, own)
        for guide, pull in zip(self.guides, by_guides.T, strict=True):
            gradient += pull[:, None] * guide._latent_gradient(points) / _range_of(guide)[1]
        return gradient


def coordinates_of(points: Floats, scale: InputScale, guides: tuple[LearnedOutput, ...]) -> Floats:
    columns = [scale(points)]
    for guide in guides:
        centre, unit = _range_of(guide)
        columns.append((guide.process.mean(guide.coordinates(points)) - centre)[:, None] / unit)
    return np.hstack(columns) if guides else columns[0]


def _range_of(guide: LearnedOutput) -> tuple[float, float]:
    """The unit is half the spread, so that a guide counts for more than an input."""
    assert isinstance(guide.process, GaussianProcess)
    values = guide.process.values
    return float(values.mean()), float(values.std() / 2) or np.inf


@dataclass(frozen=True, eq=False)
class Surrogate:
    # By the output's number; one that nothing uses is not learned. After the model's own outputs
    # may come one that is positive where the model gives no answer.
    outputs: Mapping[int, LearnedOutput]
    # The inputs that never varied, and their values. Nothing is known of others.
    fixed: Mapping[int, float]
    # By mode: the factor that brings that last output to the mode's units.
    crash_units: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class SurrogateModel(UserModel):
    surrogate: Surrogate

    def answer(
        self,
        points: Floats,
        with_gradients: bool,
        folder: Path | None = None,
        keep: Keep | None = None,
    ) -> Answers:
        values = np.zeros((len(points), self.width(with_gradients)))
        columns = [i for i, name in enumerate(self.inputs) if name not in self.constants]
        for output, learned in self.surrogate.outputs.items():
            values[:, output] = learned.mean(points)
            if with_gradients:
                first = len(self.outputs) + output * len(columns)
                values[:, first : first + len(columns)] = learned.gradient(points)[:, columns]
        fixed = self.surrogate.fixed
        values[(points[:, [*fixed]] != [*fixed.values()]).any(axis=1)] = np.nan
        return Answers(values)


def on_surrogate(problem: Problem, surrogate: Surrogate) -> Problem:
    """It has no source that a worker could rebuild it from, so its passes stay in this process."""
    assert problem.model is not None
    given = {each.name: getattr(problem.model, each.name) for each in fields(UserModel)}
    given |= {"has_gradients": True, "vectorized": True, "errors_are_failures": False}
    given |= {"costly": False, "budget": None}
    formulas = problem.formulas
    if surrogate.crash_units:
        given["outputs"] = {**problem.model.outputs, _NO_ANSWER: _NO_ANSWER}
        graph, modes = formulas.graph.copy(), dict(formulas.modes)
        leaf = graph.output(_NO_ANSWER)
        for mode, unit in surrogate.crash_units.items():
            name, crash = problem.mode_names[mode], graph.apply(MULTIPLY, leaf, graph.number(unit))
            modes[name] = graph.apply(FUNCTIONS["max"], modes[name], crash)
        outputs = (*formulas.model_outputs, leaf)
        formulas = replace(formulas, graph=graph, modes=modes, model_outputs=outputs)
    return replace(
        problem,
        formulas=formulas,
        model=SurrogateModel(**given, surrogate=surrogate),
        rebuild=partial(_rebuilt, problem.rebuild, surrogate),
    )


def _rebuilt(rebuild: Callable[[str], Problem], surrogate: Surrogate, source: str) -> Problem:
    return on_surrogate(rebuild(source), surrogate)
