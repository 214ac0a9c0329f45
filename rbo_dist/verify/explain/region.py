"""The feasible region around a design of one or two variables, on common weighted samples."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.method import Detail
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.importance_mixture import ImportanceMixture, Sharing
from rbo_dist.verify.explain.samples import draw
from rbo_dist.verify.explain.surfaces import Point

_GRID = {1: 41, 2: 17}  # designs along each variable, by the number of variables
_SAMPLES = 2048  # place the boundary to about a tenth of the target, less than a line's width
_REACH = 0.6  # to either side of the design, in each variable's magnitude
_MOST_NODES = 600  # a larger problem would take seconds
_SHARING = Sharing(power=0.5, even=0.5)  # a mode that is idle here may govern elsewhere
_DEFENSIVE, _DEFENSIVE_SPREAD = 0.25, 1.5


def feasible_region(
    problem: Problem, x: Floats, points: Sequence[Point], generator: np.random.Generator
) -> dict[str, Detail]:
    formulas = problem.formulas
    points = [point for point in points if np.isfinite(point.direction).all()]
    small = len(x) in _GRID and len(formulas.graph.nodes) <= _MOST_NODES
    if not (small and points and problem.targets) or problem.model or problem.space.is_row.any():
        return {}
    # The boundary is where a design point lies at the target's distance.
    radius = max(-special.ndtri(target.probability) for target in problem.targets)
    centres = radius * np.array([point.direction for point in points])
    shares = _SHARING.shares(special.log_ndtr([-point.beta for point in points]))
    mixture = ImportanceMixture.around(centres, shares)
    u, weights = draw(mixture.with_defensive(_DEFENSIVE, _DEFENSIVE_SPREAD), _SAMPLES, generator)
    reach = _REACH * problem.space.magnitude(x)
    low, high = problem.space.clip(x - reach), problem.space.clip(x + reach)
    axes = np.linspace(low, high, _GRID[len(x)], axis=1)
    designs = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(x))
    # What the design does not enter is computed once.
    graph, modes = formulas.graph, [*formulas.modes.values()]
    fixed = [node for node in graph.schedule(modes) if not graph.nodes[node].on_design]
    common = dict(zip(fixed, graph.evaluate(fixed, formulas.at_point(x, u)), strict=True))
    of_design = [problem.cost_node, *(c.node for c in problem.constraints if not c.is_equality)]
    nodes = [node for node in of_design if node is not None]
    ratios, others = np.full(len(designs), np.nan), np.full((len(nodes), len(designs)), np.nan)
    for i, design in enumerate(designs):
        known = formulas.at_design(design)
        others[:, i] = graph.evaluate(nodes, known)
        try:
            formulas.check_parameters(design)
            ratios[i] = _ratio(problem, formulas.values(modes, common | known, _SAMPLES), weights)
        except EvaluationError:
            continue
    shape, dims = (axes.shape[1], -1), ("region_x", "region_y")
    details = {"region_axis": Detail(("variable", "region_x"), axes)}
    details["region_ratio"] = Detail(dims, ratios.reshape(shape))
    if problem.cost_node is not None:
        details["region_cost"], others = Detail(dims, others[0].reshape(shape)), others[1:]
    if len(others):
        sizes = np.nanmax(np.abs(others), axis=1, keepdims=True)
        details["region_constraint"] = Detail(dims, (others / sizes).max(axis=0).reshape(shape))
    return details


def _ratio(problem: Problem, modes: Floats, weights: Floats) -> float:
    """The largest probability over its target."""
    ratios = []
    for event, target in zip(problem.events, problem.targets, strict=True):
        values = event.combine(modes)
        if weights @ np.isnan(values) > 0.1 * target.probability * len(weights):
            return np.nan
        total = weights @ (values > 0)
        if target.kind == TargetKind.BUFFERED_PF and total:
            order = np.argsort(-values)
            total = weights[order] @ (np.cumsum((values * weights)[order]) > 0)
        ratios.append(min(float(total) / len(weights), 1.0) / target.probability)
    return float(max(ratios))
