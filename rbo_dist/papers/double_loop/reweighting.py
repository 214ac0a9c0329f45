"""How the joint density of the random variables follows the design.

Where the design only sets parameters of distributions, samples drawn at one design serve at its
neighbours with the ratio of the two densities as their weight:

    pf(x) = E[(g(v) > 0) f(v; x) / f(v; center)], for v (random,) drawn at the center.

Source: section 3.3 of Gao and Li's paper on cross-entropy sampling.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.dependence import Dependence
from rbo_dist.problem.dependence.nataf import Group
from rbo_dist.problem.distributions import standard_forms
from rbo_dist.problem.distributions.marginal import Marginal
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event

_SCORE_STEP = 1e-6  # of a design variable's range; trades truncation against rounding
# Random designs at which the supports are compared; later designs are tested too.
_SUPPORT_PROBES = 8
_SMALLEST_TAIL = 1e-300  # keeps the normal quantile finite


def reweighting_obstacle(problem: Problem) -> str | None:
    """Why the ratio of densities cannot carry samples from one design to another, if it cannot."""
    formulas = problem.formulas
    for mode in problem.counted_modes:
        name = problem.mode_names[mode]
        roots = formulas.with_model_inputs([formulas.modes[name]])
        read = formulas.graph.schedule(roots, formulas.physical.values())
        for variable, node in formulas.design.items():
            if node in read:
                return f"design variable '{variable}' enters failure mode '{name}' directly"
        for variable, node in formulas.physical.items():
            is_moved = formulas.marginals[variable].is_fixed and _follows_design(problem, variable)
            if is_moved and node in formulas.graph.schedule(roots):
                return f"the design moves '{variable}', which has no spread and so no density"
    if obstacle := _without_density(problem):
        return obstacle
    # The ends of a support may be formulas that cancel, as a truncated normal's do.
    probes = [problem.start, *problem.space.uniform(np.random.default_rng(0), _SUPPORT_PROBES)]
    return _moved_support(problem, problem.random_names, np.array(probes))


def _without_density(problem: Problem) -> str | None:
    for event in problem.events:
        _, others, groups = _moving(problem, event)
        for group in (group for group in groups if not isinstance(group, Group)):
            return f"the design moves a variable of the copula of {', '.join(group.names)}"
        for name in (*others, *(name for group in groups for name in group.names)):
            if not problem.formulas.marginals[name].form.is_scipys:
                return f"the design moves '{name}', which is discrete, truncated or an extreme"
    return None


class Reweighting:
    """The samples `u`, (random, count), as drawn at the design `center`, seen from other designs.

    Variables that the event does not use are integrated out, since their ratios add only noise.
    """

    def __init__(self, problem: Problem, event: Event, center: Floats, u: Floats) -> None:
        self._problem, self._center = problem, center
        normal, self._others, self._groups = _moving(problem, event)
        self._normal = [problem.formulas.marginals[name] for name in normal]
        own = u[[problem.random_names.index(name) for name in normal]]
        self._powers = np.vstack([np.ones(u.shape[1]), own, own**2])
        if self._others or self._groups:
            self._values = dict(zip(problem.random_names, problem.physical(center, u), strict=True))
            self._at_center = self._log_density(center)

    def log_ratios(self, designs: Floats) -> Floats:
        """ln(density at each design / density at the center), shaped (designs, count).

        A row holds NaN where one of the two densities does not exist, as with a spread of 0.
        """
        problem = self._problem
        for x in designs:
            problem.formulas.check_parameters(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = self._normal_coefficients(designs) @ self._powers
        if self._others or self._groups:
            both = np.vstack([self._center, designs])
            if obstacle := _moved_support(problem, problem.random_names, both):
                raise EvaluationError(f"{obstacle}, so reweighting fails. Use method=dftr.")
            # A sample far in a tail may round onto the end of its support, and keeps its weight.
            inside = np.isfinite(self._at_center)
            for row, x in zip(ratios, designs, strict=True):
                row[inside] += self._log_density(x)[inside] - self._at_center[inside]
            ratios[:, np.isnan(self._at_center)] = np.nan
        return np.asarray(ratios)

    def scores(self) -> Floats:
        """The log density's gradient by the design, at the center: (design, count)."""
        problem = self._problem
        steps = np.diag(_SCORE_STEP * problem.space.width)
        above = np.minimum(self._center + steps, problem.upper)
        below = np.maximum(self._center - steps, problem.lower)
        return (self.log_ratios(above) - self.log_ratios(below)) / np.diag(above - below)[:, None]

    def _normal_coefficients(self, designs: Floats) -> Floats:
        """For independent normals the log ratio is a quadratic in `u`: one product serves all."""
        formulas = self._problem.formulas
        nodes = [n for m in self._normal for n in (m.location, m.scale) if n is not None]
        rows = [
            formulas.graph.evaluate(nodes, formulas.at_design(x)) for x in (self._center, *designs)
        ]
        table = np.array(rows, dtype=np.float64)
        means, stds = table[:, 0::2], table[:, 1::2]
        ratio, shift = stds[0] / stds[1:], (means[0] - means[1:]) / stds[1:]
        constant = np.sum(np.log(ratio) - shift**2 / 2, axis=1, keepdims=True)
        return np.hstack([constant, -ratio * shift, (1 - ratio**2) / 2])

    def _log_density(self, x: Floats) -> Floats:
        """Of the variables that are not independent normals, up to a constant."""
        formulas = self._problem.formulas
        known, total = formulas.at_design(x), np.zeros(self._powers.shape[1])
        grouped = [name for group in self._groups for name in group.names if name in self._values]
        normals = {}
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for name in (*self._others, *grouped):
                marginal = formulas.marginals[name]
                location, scale, *shapes = marginal.parameters(formulas.graph, known)
                standard = (self._values[name] - location) / scale
                total += marginal.form.scipy.logpdf(standard, *shapes) - np.log(scale)
                if name in grouped:
                    normals[name] = _to_normal(marginal, standard, shapes)
            for group in self._groups:
                # Unused variables come last in a group, so the leading block is the used ones'.
                own = np.array([normals[name] for name in group.names if name in normals])
                assert isinstance(group, Group)
                total += group.log_copula(formulas.graph, known, own)
        return total


def _to_normal(marginal: Marginal, standard: Floats, shapes: Sequence[float]) -> Floats:
    if marginal.form == standard_forms.NORMAL:
        return standard
    below = marginal.form.scipy.cdf(standard, *shapes)
    above = marginal.form.scipy.sf(standard, *shapes)
    lesser = special.ndtri(np.maximum(np.minimum(below, above), _SMALLEST_TAIL))
    return np.where(below < above, lesser, -lesser)


def _follows_design(problem: Problem, name: str) -> bool:
    marginal, nodes = problem.formulas.marginals[name], problem.formulas.graph.nodes
    parameters = (marginal.location, marginal.scale, *marginal.shapes)
    return any(node is not None and nodes[node].on_design for node in parameters)


@lru_cache(maxsize=256)
def _moving(problem: Problem, event: Event) -> tuple[list[str], list[str], list[Dependence]]:
    """What the event uses and the design moves: independent normals, others, correlated groups."""
    formulas, modes = problem.formulas, list(problem.formulas.modes.values())
    roots = formulas.with_model_inputs(modes[m] for members in event.cut_sets for m in members)
    read = set(formulas.graph.schedule(roots))
    moving = [
        name
        for name, node in formulas.physical.items()
        if node in read and _follows_design(problem, name)
    ]
    groups = [group for group in formulas.groups if set(group.names) & set(moving)]
    alone = [name for name in moving if not any(name in group.names for group in groups)]
    normal = [
        name
        for name in alone
        if formulas.marginals[name].form == standard_forms.NORMAL
        and formulas.marginals[name].location is not None
    ]
    return normal, [name for name in alone if name not in normal], groups


def _moved_support(problem: Problem, names: Sequence[str], designs: Floats) -> str | None:
    formulas = problem.formulas
    for name in names:
        marginal = formulas.marginals[name]
        if marginal.form == standard_forms.NORMAL or not _follows_design(problem, name):
            continue
        if not marginal.form.is_scipys:  # no event uses it, or `_without_density` has said so
            continue
        rows = [marginal.parameters(formulas.graph, formulas.at_design(x)) for x in designs]
        table = np.array([row for row in rows if row[1] > 0 and np.isfinite(row).all()])
        if len(table) < 2:
            continue
        location, scale, *shapes = table.T
        for end in marginal.form.scipy.support(*shapes):
            ends = location + scale * end
            ends = ends[~np.isnan(ends)]
            if not np.isclose(ends, ends[:1], rtol=1e-12, atol=1e-9 * scale.min()).all():
                return f"the design moves the range of values that '{name}' can take"
    return None
