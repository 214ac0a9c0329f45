"""The random variables at one design: their moments, and what a design point says of each."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.fields import Doubt
from rbo_dist.problem.dependence.copulas import Copula
from rbo_dist.problem.dependence.nataf import Group
from rbo_dist.problem.distributions.entry import read_marginal
from rbo_dist.problem.distributions.families import FAMILIES
from rbo_dist.problem.distributions.marginal import Marginal
from rbo_dist.problem.distributions.moments import moments
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.problem import Problem
from rbo_dist.verify.explain.surfaces import Point, derivatives

_STEP = 1e-4  # of central differences, in standard deviations
_PAST_EDGE = 1e-4  # of a point's distance; ten times what its search leaves
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(64)
# In a larger group the normals' correlations are held, as finding them again takes too long.
_LARGEST_REFITTED_GROUP = 12


class Variables:
    """Arrays run over the problem's `random_names`."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.problem, self.x = problem, x
        formulas, names = problem.formulas, problem.random_names
        self._marginals = [formulas.marginals[name] for name in names]
        nodes = [(m.location, m.scale, *m.shapes) for m in formulas.marginals.values()]
        wanted = [*dict.fromkeys(node for own in nodes for node in own if node is not None)]
        values = formulas.graph.evaluate(wanted, formulas.at_design(x))
        known: dict[int | None, float] = dict(zip([None, *wanted], [0.0, *values], strict=True))
        self._by_name = {
            name: [known[node] for node in own]
            for name, own in zip(formulas.marginals, nodes, strict=True)
        }
        self._parameters = [self._by_name[name] for name in names]
        self.mean, self.std = np.transpose([self._moments(i) for i in range(len(names))])
        self.characteristic = np.array([*map(self._characteristic, self._marginals)])
        self._groups = [
            (group, [names.index(name) for name in group.names if name in formulas.normals])
            for group in formulas.groups
            if group.names[0] in formulas.normals
        ]
        graph = formulas.graph.copy() if self._groups else formulas.graph
        self._own_normals = [[*group.add_normals(graph).values()] for group, _ in self._groups]

    def physical(self, u: Floats) -> Floats:
        """(points, random), as `u` is."""
        values = self.problem.physical(self.x, u.T).T
        if any(discrete := [marginal.is_discrete for marginal in self._marginals]):
            # A design point lies on the near edge of its value's step.
            values[:, discrete] = self.problem.physical(self.x, u.T * (1 + _PAST_EDGE)).T[
                :, discrete
            ]
        return values

    def partial_factors(self, physical: Floats) -> Floats:
        median = self.physical(np.zeros((1, len(self.mean))))[0]
        ratio = physical / self.characteristic
        return np.where(physical > median, ratio, 1 / ratio)

    def doubt_of(self, cut: Sequence[int]) -> Doubt:
        """What the kinds of a cut set's variables say against a first-order reading."""
        formulas = self.problem.formulas
        copulas = [g for g in formulas.groups if isinstance(g, Copula) and g.family != "gaussian"]
        used = {*formulas.variables_in(cut)} if copulas else set()
        # A variable's normal is bent by those before it, whether the cut set uses them or not.
        is_bent = any(used.intersection(copula.names[1:]) for copula in copulas)
        return Doubt(Doubt.COPULA * is_bent + Doubt.DISCRETE * bool(formulas.discrete_in(cut)))

    def importance(self, point: Point) -> Floats:
        """Squared gradients by each variable's own normal, as FORM stores them."""
        squares = self._own(point.u, point.direction[None])[1][0] ** 2
        return np.asarray(squares / squares.sum())

    def offset_derivatives(self, points: Sequence[Point]) -> list[Floats]:
        """For each point, its planes' offsets by each mean and then each deviation."""
        owns = [self._own(point.u, point.alphas) for point in points]
        z = np.transpose([normals for normals, _ in owns])
        # A parameter acts as the move of the variable's own normal that gives the same value.
        moves = np.zeros((2, *z.shape))
        refits = []
        for i in np.flatnonzero(np.any([own.any(axis=0) for _, own in owns], axis=0)).tolist():
            slope = (self._at(i, z[i] + _STEP) - self._at(i, z[i] - _STEP)) / (2 * _STEP)
            for which, (above, below, width) in enumerate(self._neighbours(i)):
                change = self._at(i, z[i], above) - self._at(i, z[i], below)
                moves[which, i] = change / width / slope
                refits += [(which, i, *own) for own in self._refit(i, above, below, width)]
        found = []
        for k, (point, (_, gradients)) in enumerate(zip(points, owns, strict=True)):
            by = np.where(gradients[:, None] == 0, 0.0, gradients[:, None] * moves[:, :, k])
            for which, i, members, change in refits:
                by[:, which, i] += gradients[:, members] @ change @ point.u[members]
            by[:, :, [marginal.is_discrete for marginal in self._marginals]] = np.nan
            found.append(-by.reshape(len(by), -1))
        return found

    def _at(self, i: int, z: Floats, parameters: Sequence[float] | None = None) -> Floats:
        location, scale, *shapes = parameters or self._parameters[i]
        return np.asarray(location + scale * self._marginals[i].form.standard.apply(z, *shapes))

    def _characteristic(self, marginal: Marginal) -> float:
        if marginal.characteristic is None:
            return np.nan
        formulas, z = self.problem.formulas, special.ndtri(marginal.characteristic)
        return float(
            (marginal.parent or marginal).at(formulas.graph, formulas.at_design(self.x), z)
        )

    def _moments(self, i: int) -> tuple[float, float]:
        form, (location, scale, *shapes) = self._marginals[i].form, self._parameters[i]
        if not form.is_scipys or self._marginals[i].family.startswith("scipy."):
            mean, variance = moments(form, shapes)  # which may not exist
        else:
            values = form.standard.apply(_NODES, *shapes)
            mean = round(np.average(values, weights=_WEIGHTS), 14)
            variance = np.average((values - mean) ** 2, weights=_WEIGHTS)
        return float(location + scale * mean), float(scale * np.sqrt(variance))

    def _neighbours(self, i: int) -> list[tuple[list[float], list[float], float]]:
        """For the mean and the deviation: the parameters to either side, and their distance."""
        mean, std, marginal = self.mean[i], self.std[i], self._marginals[i]
        family = marginal.family if marginal.form.is_scipys else ""
        location, scale, *shapes = self._parameters[i]
        # Every other variable is shifted and stretched.
        is_reshaped = bool(shapes) and family in FAMILIES and "std" in FAMILIES[family].parameters
        step = _STEP * (min(std, abs(mean) or std) if is_reshaped else std)

        def at(to_mean: float, to_std: float) -> list[float]:
            if is_reshaped:
                graph, template, leaves = _template(family)
                given = dict(zip(leaves, (mean + to_mean, std + to_std), strict=True))
                return template.parameters(graph, given)
            if family == "exponential":  # its deviation is its mean, and cannot move alone
                return [location, np.nan if to_std else scale + to_mean]
            stretch = 1 + to_std / std
            return [mean + to_mean + (location - mean) * stretch, scale * stretch, *shapes]

        return [(at(step, 0), at(-step, 0), 2 * step), (at(0, step), at(0, -step), 2 * step)]

    def _refit(
        self, i: int, above: Sequence[float], below: Sequence[float], width: float
    ) -> list[tuple[list[int], Floats]]:
        """How a group's Cholesky factor moves, so that the stated correlations still hold."""
        name, found = self.problem.random_names[i], []
        for group, members in self._groups:
            small = isinstance(group, Group) and len(group.names) <= _LARGEST_REFITTED_GROUP
            if isinstance(group, Group) and small and i in members and above[2:] != below[2:]:
                sides = (self._by_name | {name: list(own)} for own in (above, below))
                high, low = (
                    group.factor([shape for n in group.names for shape in side[n][2:]])
                    for side in sides
                )
                found.append((members, (high - low)[: len(members), : len(members)] / width))
        return found

    def _own(self, u: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        """From independent normals to each variable's own: the point, and gradients (n, random)."""
        z, gradients = u.copy(), gradients.copy()
        formulas = self.problem.formulas
        leaves = [*formulas.normals.values()]
        for (_, members), nodes in zip(self._groups, self._own_normals, strict=True):
            if gradients[:, members].any() or u[members].any():
                by = [leaves[i] for i in members]
                known = formulas.at_design(self.x) | dict(zip(by, u[members], strict=True))
                z[members], mixing = derivatives(self.problem, nodes[: len(by)], known, by)
                gradients[:, members] = np.linalg.solve(mixing.T, gradients[:, members].T).T
        return z, gradients


@cache
def _template(family: str) -> tuple[Graph, Marginal, tuple[int, int]]:
    """A variable of the family, whose mean and deviation are leaves."""
    graph, entry = Graph(), {"dist": family, "mean": "mean", "std": "std"}
    marginal = read_marginal(entry, (), graph, lambda name, _: graph.design(name))
    return graph, marginal, (graph.design("mean"), graph.design("std"))
