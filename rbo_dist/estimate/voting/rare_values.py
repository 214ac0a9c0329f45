"""Samples of a voting gate at the values of a discrete variable that its members share.

A rare value that weakens every member a little can govern the gate, though it matters to no member
on its own, and no gradient points to it. So the members are tilted again with that value held.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.discrete import held_normals, rungs_of
from rbo_dist.estimate.voting.parts import working_on
from rbo_dist.estimate.voting.proposal import Proposal, planes_of, tilted
from rbo_dist.problem.distributions.standard_forms import NORMAL
from rbo_dist.problem.expressions.operations import Operation
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.voting import VotingGate
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture

_APART = 0.9  # standard deviations; a unit normal serves the values that lie nearer
_NEGLIGIBLE = 12.0  # in squared distance; such a value has a quarter percent of the probability
_COMMON = 0.1  # given the value; untilted samples show a likelier tail
_UNTILTED = 0.15  # of a value's samples, for where it fails the gate by itself


def at_rare_values(
    evaluator: Evaluator,
    x: Floats,
    gate: VotingGate,
    radius: float,
    is_aim: bool = False,
    factors: Floats | None = None,
) -> list[Proposal]:
    """One for all values that matter beside a reliability index of `radius`, or none.

    If that `is_aim`, each value is sampled where its tail of the modes times `factors` is so rare.
    """
    problem, found = evaluator.problem, []
    for axis, z in _shared_values(problem, x, gate, radius):
        chance = min(special.ndtr(-radius) / special.ndtr(-abs(z)), _COMMON)
        aim = float(-special.ndtri(chance)) if is_aim else None
        with working_on(_pinned(problem, axis, z), evaluator) as own:
            planes = planes_of(own, x, gate, None, aim, factors)
        square = z**2 + (planes.radius**2 if planes else 0.0)
        if square < radius**2 + _NEGLIGIBLE:
            origin = ImportanceMixture.single(np.zeros(len(problem.random_names)))
            parts = [(origin, _UNTILTED)]
            if planes:
                tilts = tilted(planes, is_soft=is_aim)
                parts += zip(tilts.parts, tilts.prior, strict=True)
            shift = z * np.eye(1, len(problem.random_names), axis)
            # The root evens the shares out, as these distances are rough.
            found += [
                (replace(part, means=part.means + shift), share * np.exp(-square / 4))
                for part, share in parts
            ]
    return (
        [Proposal.of([part for part, _ in found], [share for _, share in found])] if found else []
    )


def _shared_values(
    problem: Problem, x: Floats, gate: VotingGate, radius: float
) -> Iterator[tuple[int, float]]:
    """Each as a normal's number, and a point of it."""
    if not problem.formulas.discrete_in(gate.members):
        return
    users = np.sum([held_normals(problem, [member]) for member in gate.members], axis=0)
    for axis in np.flatnonzero(users > 1).tolist():
        rungs = rungs_of(problem, x, problem.random_names[axis], np.sqrt(radius**2 + _NEGLIGIBLE))
        yield axis, 0.0  # the members' own planes may lean towards another value
        for side in (rungs[rungs > 0], rungs[rungs < 0][::-1]):
            last = 0.0
            for z, beyond in zip(side, [*side[1:], np.inf], strict=False):
                if abs(z - last) > _APART or abs(beyond - z) > _APART:
                    yield axis, (last := float(z))


def _pinned(problem: Problem, axis: int, z: float) -> Problem:
    """In which whatever reads one normal gets `z` in its place."""
    formulas = problem.formulas
    graph, leaf = formulas.graph.copy(), [*formulas.normals.values()][axis]
    for index, node in enumerate(graph.nodes):
        if leaf in node.inputs:
            places = [place for place, source in enumerate(node.inputs) if source == leaf]
            graph.nodes[index] = node._replace(operation=_with_input(node.operation, places, z))
    name, marginals = problem.random_names[axis], dict(formulas.marginals)
    if not any(name in group.names for group in formulas.groups):
        marginals[name] = replace(marginals[name], form=NORMAL)  # no search need try its values
    return replace(problem, formulas=replace(formulas, graph=graph, marginals=marginals))


def _with_input(operation: Operation, places: list[int], z: float) -> Operation:
    def given(inputs: tuple[Floats, ...]) -> list[Floats]:
        return [np.full(np.shape(own), z) if i in places else own for i, own in enumerate(inputs)]

    return Operation(
        f"{operation.name} with {places} at {z!r}",
        lambda *inputs: operation.apply(*given(inputs)),
        lambda i, inputs, value: (
            0.0 if i in places else operation.partial(i, given(tuple(inputs)), value)
        ),
    )
