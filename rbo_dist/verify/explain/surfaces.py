"""Limit states of a few modes at one design, in the standard normals that those modes use.

Nothing here is counted as the method's work, and no costly model is ever called.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.evaluator import Evaluator

_CHUNK_NUMBERS = 2_000_000  # nodes times samples at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Point:
    """A design point, with the tangent planes `alphas @ u > offsets` of the modes that fail."""

    u: Floats  # (random,)
    beta: float  # its distance; negative if the medians fail
    alphas: Floats  # (planes, random), of unit length
    offsets: Floats  # (planes,)
    by_design: Floats  # (planes, design): the offsets' derivatives
    # Each plane's mode and the length of its gradient, where the modes can be asked again.
    modes: tuple[int, ...] = ()
    lengths: tuple[float, ...] = ()

    @property
    def direction(self) -> Floats:
        if len(self.alphas) == 1:
            return np.asarray(self.alphas[0])
        return self.u / self.beta if self.beta > 0 else np.full(len(self.u), np.nan)


class Surfaces:
    """Points `v` are (used, points), where `used` numbers the problem's normals that matter."""

    def __init__(self, problem: Problem, x: Floats, modes: Sequence[int]) -> None:
        assert not problem.is_costly
        self.problem, self.x, self.modes = problem, x, list(modes)
        formulas = problem.formulas
        nodes = [*formulas.modes.values()]
        self.nodes = [nodes[mode] for mode in modes]
        reached = set(formulas.graph.schedule(formulas.with_model_inputs(self.nodes)))
        normals = [*formulas.normals.values()]
        self.used = [i for i, node in enumerate(normals) if node in reached]
        self._normals = [normals[i] for i in self.used]
        self.size = len(reached)
        self.steps = 0  # gradients taken
        # With calls of its own, so that the run's tally of unanswered points stays as it is.
        self._model = Evaluator(problem, "numpy", cache_bytes=0) if problem.model else None

    def whole(self, v: Floats) -> Floats:
        u = np.zeros((len(self.problem.random_names), *v.shape[1:]))
        u[self.used] = v
        return u

    def known(self, v: Floats) -> dict[int, Floats]:
        return self.problem.formulas.at_design(self.x) | dict(zip(self._normals, v, strict=True))

    def values(self, v: Floats) -> Floats:
        """(modes, points). NaN where a mode is undefined."""
        if self._model:
            return self._model.limit_states(self.x, self.whole(v), strict=False)[self.modes]
        parts = np.array_split(v, 1 + self.size * v.shape[1] // _CHUNK_NUMBERS, axis=1)
        formulas = self.problem.formulas
        return np.hstack([formulas.values(self.nodes, self.known(p), p.shape[1]) for p in parts])

    def linearize(self, v: Floats, by_design: bool = False) -> tuple[Floats, Floats]:
        """At one point: values (modes,) and gradients (modes, used [+ design])."""
        self.steps += 1
        design = [*self.problem.formulas.design.values()] if by_design else []
        if self._model:
            u = self.whole(v[:, None])
            values, gradients = self._model.gradients(self.x, u, by_design, strict=False)
            columns = [*self.used, *range(len(u), len(u) + len(design))]
            return values[self.modes, 0], gradients[self.modes, 0][:, columns]
        return derivatives(self.problem, self.nodes, self.known(v), [*self._normals, *design])


def derivatives(
    problem: Problem, nodes: Sequence[int], known: dict[int, Floats], by: Sequence[int]
) -> tuple[Floats, Floats]:
    """At one point: values (nodes,) and exact derivatives (nodes, by). `by` must be known."""
    values, partials = problem.formulas.graph.differentiate(nodes, known, by)
    gradients = np.zeros((len(nodes), len(by)))
    for row, own in zip(gradients, partials, strict=True):
        row[[*own]] = [*own.values()]
    return np.array(values, dtype=np.float64), gradients
