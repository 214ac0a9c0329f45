"""Kinks of the design alone, which a mode's form does not show to be in series.

`S > R*min(a, b)` is `S > R*a` or `S > R*b` only while R is positive. A normal R is not always so,
but it is within the target's ball, and a first-order index looks no farther. So the branches are
tried against the mode there. The mode always equals one of them, so they cannot pass a weak design.
"""

from dataclasses import replace

import numpy as np

from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import FUNCTIONS, NEGATE
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.streams import Samples

_MOST_BRANCHES = 16  # of a mode; each gets searches of its own
_DESIGNS, _PROBES = 32, 64  # of the trial; each branch should govern at some of the designs
_MAX, _MIN, _ABS = (FUNCTIONS[name] for name in ("max", "min", "abs"))


def split_by_trial(problem: Problem, radius: float, seed: tuple[int | str, ...]) -> Problem:
    """For modes in series. The problem itself where no mode is the worst of its branches."""
    if problem.model:
        return problem
    formulas = replace(problem.formulas, graph=problem.formulas.graph.copy())
    nodes = [*formulas.modes.values()]
    split = {mode: _branches(formulas.graph, nodes[mode]) for mode in problem.counted_modes}
    if not (split := {mode: own for mode, own in split.items() if len(own) > 1}):
        return problem
    samples = Samples(seed, _PROBES).independent("kinks")
    u = samples.draw(problem.random_names)
    u = u * np.linspace(0, radius, _PROBES) / np.linalg.norm(u, axis=0)  # the medians come first
    for x in problem.space.uniform(samples.generator("designs"), _DESIGNS):
        for mode, own in list(split.items()):
            values = formulas.values([nodes[mode], *own], formulas.at_point(x, u), _PROBES)
            whole, worst = values[0], values[1:].max(axis=0)
            if whole[0] != worst[0] or (np.sign(whole) != np.sign(worst)).any():
                del split[mode]
    if not split:
        return problem
    modes: dict[str, int] = {}
    numbers = {}
    for mode, name in enumerate(problem.mode_names):
        own = split.get(mode, [nodes[mode]])
        numbers[mode] = range(len(modes), len(modes) + len(own))
        modes |= {name + f" (branch {i})" * (mode in split): n for i, n in enumerate(own, 1)}
    events = tuple(
        replace(event, cut_sets=tuple((n,) for (mode,) in event.cut_sets for n in numbers[mode]))
        for event in problem.events
    )
    return replace(problem, formulas=replace(formulas, modes=modes), events=events)


def _branches(graph: Graph, root: int) -> list[int]:
    """The root with each choice at its kinks; or the root alone, if there are too many."""
    smooth: list[int] = []
    waiting = [root]
    while waiting:
        if len(smooth) + len(waiting) > _MOST_BRANCHES:
            return [root]
        steps = graph.schedule([waiting.pop()])
        kink = next((node for node in reversed(steps) if _is_kink(graph, node)), None)
        if kink is None:
            smooth.append(steps[-1])
            continue
        operation, inputs, _, _ = graph.nodes[kink]
        sides = (inputs[0], graph.apply(NEGATE, inputs[0])) if operation == _ABS else inputs
        for side in reversed(sides):
            new = {kink: side}
            for node in steps:
                operation, inputs, _, _ = graph.nodes[node]
                if not new.keys().isdisjoint(inputs):
                    new[node] = graph.apply(operation, *(new.get(i, i) for i in inputs))
            waiting.append(new[steps[-1]])
    return list(dict.fromkeys(smooth))


def _is_kink(graph: Graph, node: int) -> bool:
    operation, _, on_design, on_sample = graph.nodes[node]
    return operation in (_MAX, _MIN, _ABS) and on_design and not on_sample
