"""A system whose modes hold max, min, abs or where, written as a system of smooth modes.

    max(a, b) > c          fails exactly when   a > c  or  b > c
    where(t, a, b) > c     fails exactly when   (t and a > c)  or  (not t and b > c)

A discrete variable whose probabilities follow the design is split too, into a case for each value:
only the conditions of those cases have a gradient by the probabilities.

A search that follows gradients sees only the branch that it is on, and none on a plateau. It sees
every smooth mode. Each event fails at the same points as before, but its limit state has other
values, so the result serves conventional probabilities and the search for failure regions.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce

from rbo_dist.problem.discrete_cases import cases_of
from rbo_dist.problem.expressions.operations import (
    ADD,
    COMPARISONS,
    DIVIDE,
    FUNCTIONS,
    MULTIPLY,
    NEGATE,
    OR_ELSE,
    POWER,
    SUBTRACT,
    TIE_FAILS,
)
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import TargetKind

# The branches of kinks that stand side by side multiply, as in a sum of magnitudes.
_MOST_SIDE_BY_SIDE = 3
_MOST_CUT_SETS = 512  # that splitting may add; each gets searches of its own
_DEEPEST = 100  # kinks within kinks

_MAX, _MIN, _ABS, _WHERE = (FUNCTIONS[name] for name in ("max", "min", "abs", "where"))
_RISING = (FUNCTIONS["exp"], FUNCTIONS["tanh"])  # and defined everywhere
_NEVER_NEGATIVE = (FUNCTIONS["exp"], FUNCTIONS["sqrt"], _ABS)

# Any one of the cut sets fails. A cut set holds the nodes that must all be positive.
_CutSets = list[tuple[int, ...]]
_ALWAYS: _CutSets = [()]


class _TooMany(Exception):
    pass


@lru_cache(maxsize=64)
def branched(problem: Problem, every_discrete: bool = False) -> Problem:
    """The problem itself where there is nothing to split, or too much."""
    if problem.is_branched or problem.gates:  # a gate counts whole modes
        return problem
    if problem.model and (problem.is_costly or problem.model.errors_are_failures):
        return problem  # a point without an answer fails whole modes, not branches
    formulas, nodes = problem.formulas, [*problem.formulas.modes.values()]
    discrete = formulas.discrete_in(problem.counted_modes) if every_discrete else _moving(problem)
    splitter = _Splitter(problem, [name for name in discrete if not _feeds_model(problem, name)])
    split = {mode: splitter.mode(nodes[mode]) for mode in problem.counted_modes}
    if discrete and not every_discrete:
        whole = [mode for mode, own in split.items() if own == [(nodes[mode],)]]
        if {*discrete}.intersection(formulas.discrete_in(whole)):
            return problem  # which is how `unseen_probabilities` knows
    if all(own == [(nodes[mode],)] for mode, own in split.items()):
        return problem
    try:
        systems = [
            _either(_both(split[mode] for mode in members) for members in event.cut_sets)
            for event in problem.events
        ]
    except _TooMany:
        return problem
    if sum(map(len, systems)) > len(problem.cut_sets) + _MOST_CUT_SETS:
        return problem
    names: dict[int, str] = {}
    for mode, own in split.items():
        parts = [node for node in dict.fromkeys(itertools.chain(*own)) if node not in names]
        for number, node in enumerate(parts, 1):
            names[node] = problem.mode_names[mode] + f" (branch {number})" * (len(parts) > 1)
    numbers = {node: number for number, node in enumerate(names)}
    events = tuple(
        replace(event, cut_sets=tuple(tuple(numbers[node] for node in cut) for cut in system))
        for event, system in zip(problem.events, systems, strict=True)
    )
    modes = {name: node for node, name in names.items()}
    formulas = replace(formulas, graph=splitter.graph, modes=modes)
    rebuild = partial(_rebuilt, problem.rebuild, every_discrete)
    return replace(problem, formulas=formulas, events=events, rebuild=rebuild, is_branched=True)


def unseen_probabilities(problem: Problem) -> str | None:
    """The objection of a method that designs by the gradients of sampled limit states."""
    if not (moving := _moving(problem)):
        return None
    start = f"the design sets the probabilities of the discrete variable {moving[0]}, and "
    if problem.target_kind == TargetKind.BUFFERED_PF:
        return f"{start}a buffered probability has no gradient by them. Give a pf target."
    if branched(problem) is problem or any(_feeds_model(problem, name) for name in moving):
        return (
            f"{start}it enters a model or has too many values to treat each as a case. Use "
            "method=dftr, which needs no gradient, or a continuous distribution."
        )
    return None


def _moving(problem: Problem) -> list[str]:
    formulas = problem.formulas
    names = formulas.discrete_in(problem.counted_modes)
    return [name for name in names if formulas.marginals[name].has_moving_steps(formulas.graph)]


def _feeds_model(problem: Problem, name: str) -> bool:
    formulas = problem.formulas
    return formulas.physical[name] in formulas.graph.schedule(formulas.model_inputs)


def _rebuilt(rebuild: Callable[[str], Problem], every_discrete: bool, source: str) -> Problem:
    return branched(rebuild(source), every_discrete)


def _either(parts: Iterable[_CutSets]) -> _CutSets:
    cut_sets = list({frozenset(cut): cut for cut in itertools.chain(*parts)}.values())
    return _ALWAYS if () in cut_sets else cut_sets


def _both(parts: Iterable[_CutSets]) -> _CutSets:
    parts = list(parts)
    if math.prod(map(len, parts)) > _MOST_CUT_SETS:
        raise _TooMany
    joined = (tuple(dict.fromkeys(itertools.chain(*cuts))) for cuts in itertools.product(*parts))
    return _either([list(joined)])


class _Splitter:
    def __init__(self, problem: Problem, discrete: Sequence[str]) -> None:
        formulas = problem.formulas
        self.graph = formulas.graph.copy()
        # A distribution's own formulas are not the user's, and stay as they are.
        self._variables = frozenset(formulas.physical.values())
        designs = zip(formulas.design.values(), problem.lower, strict=True)
        self._positive = {node for node, lower in designs if lower >= 0} | {
            formulas.physical[name]
            for name, marginal in formulas.marginals.items()
            if name in formulas.physical and marginal.is_positive
        }
        self._left = 0
        self._cases = {
            formulas.physical[name]: cases_of(problem, self.graph, name) for name in discrete
        }
        self._kept: set[int] = set()  # discrete variables that stay whole in the present branch

    def mode(self, node: int) -> _CutSets:
        operation, inputs, _, _ = self.graph.nodes[node]
        tie_fails, self._left, self._kept = operation == TIE_FAILS, 4 * _MOST_CUT_SETS, set()
        try:
            cut_sets = self._split(inputs[0] if tie_fails else node, tie_fails, None, 0)
        except _TooMany:
            return [(node,)]
        # A system needs a limit state, even where the mode always fails or never does.
        return cut_sets if cut_sets and cut_sets != _ALWAYS else [(node,)]

    def _split(self, node: int, tie_fails: bool, guard: int | None, depth: int) -> _CutSets:
        """Where `node` is positive. `guard` is negative wherever this branch is not taken."""
        graph, self._left = self.graph, self._left - 1
        if self._left < 0 or depth > _DEEPEST:
            raise _TooMany
        if not self._varies(node) and not math.isnan(value := graph.evaluate([node], {})[0]):
            return _ALWAYS if value > 0 or (tie_fails and value == 0) else []
        if self._cases and (cases := self._by_cases(node, tie_fails, guard, depth)) is not None:
            return cases
        above, kinks = self._outermost_kinks(node)
        if not 0 < len(kinks) <= _MOST_SIDE_BY_SIDE:
            return [(self._smooth(node, tie_fails, guard),)]
        kink = kinks[0]
        operation = graph.nodes[kink].operation

        def with_branch(branch: int, within: int | None) -> _CutSets:
            return self._split(self._replaced(above, kink, branch), tie_fails, within, depth + 1)

        if operation != _WHERE and (sign := self._direction(above, kink)):
            parts = [with_branch(branch, guard) for branch in self._branches(kink)]
            return (_either if (sign > 0) == (operation != _MIN) else _both)(parts)
        test, tie_holds, branches = self._switch(kink)
        if not graph.nodes[test].on_sample:  # at any one design, there is one branch
            return [(self._smooth(node, tie_fails, guard),)]
        sides = ((test, tie_holds), (graph.apply(NEGATE, test), not tie_holds))
        return _either(
            _both(
                [
                    self._split(side, tie, guard, depth + 1),
                    with_branch(branch, side if guard is None else graph.apply(_MIN, guard, side)),
                ]
            )
            for (side, tie), branch in zip(sides, branches, strict=True)
        )

    def _by_cases(
        self, node: int, tie_fails: bool, guard: int | None, depth: int
    ) -> _CutSets | None:
        """By the values of one discrete variable; None if `node` has none."""
        graph = self.graph
        above = graph.schedule([node], self._variables)
        read = {node}.union(*(graph.nodes[own].inputs for own in above))
        if (variable := min(read & self._cases.keys() - self._kept, default=None)) is None:
            return None
        cases, is_rising = self._cases[variable]
        if not cases:
            raise _TooMany
        # Where greater values surely fail too, a case needs no upper end; and so for lesser ones.
        sign, parts = self._direction(above, variable) * is_rising, []
        for case in cases[:: sign or 1]:
            ends = [case.above] * (sign >= 0) + [case.below] * (sign <= 0)
            if case.value is None:
                ends, self._kept = [case.above, case.below], self._kept | {variable}
            conditions = tuple(end for end in ends if end is not None)
            guards = [*conditions, *([] if guard is None else [guard])]
            within = reduce(partial(graph.apply, _MIN), guards) if guards and not sign else guard
            branch = node if case.value is None else self._replaced(above, variable, case.value)
            fails = self._split(branch, tie_fails, within, depth + 1)
            self._kept -= {variable}
            parts.append(_both([[conditions], fails]))
            if sign and fails == _ALWAYS and any(own.value is None for own in cases):
                break  # these cases are in order, and the later ones lie within this one
        return _either(parts)

    def _smooth(self, node: int, tie_fails: bool, guard: int | None) -> int:
        # A branch may be undefined where it is not taken, as in where(x > 0, sqrt(x), 0).
        node = self.graph.apply(TIE_FAILS, node) if tie_fails else node
        return node if guard is None else self.graph.apply(OR_ELSE, node, guard)

    def _varies(self, node: int) -> bool:
        return self.graph.nodes[node].on_sample or self.graph.nodes[node].on_design

    def _is_kink(self, node: int) -> bool:
        operation, inputs, _, _ = self.graph.nodes[node]
        if operation == _WHERE:
            return self.graph.nodes[inputs[0]].operation != COMPARISONS["=="] and self._varies(node)
        return operation in (_MAX, _MIN, _ABS) and self._varies(node)

    def _outermost_kinks(self, root: int) -> tuple[list[int], list[int]]:
        """The smooth nodes between the root and its kinks, in order; and those kinks."""
        seen, kinks, waiting = set(), [], [root]
        while waiting:
            if (node := waiting.pop()) in seen or node in self._variables:
                continue
            seen.add(node)
            if self._is_kink(node):
                kinks.append(node)
            else:
                waiting += self.graph.nodes[node].inputs
        return sorted(seen - set(kinks)), sorted(kinks, reverse=True)

    def _replaced(self, above: Sequence[int], kink: int, branch: int) -> int:
        new = {kink: branch}
        for node in above:
            operation, inputs, _, _ = self.graph.nodes[node]
            if not new.keys().isdisjoint(inputs):
                new[node] = self.graph.apply(operation, *(new.get(i, i) for i in inputs))
        return new[max(new)]

    def _branches(self, kink: int) -> list[int]:
        """Of abs, or of a whole run of max or of min."""
        operation, inputs, _, _ = self.graph.nodes[kink]
        if operation == _ABS:
            return [inputs[0], self.graph.apply(NEGATE, inputs[0])]
        branches, waiting = [], [kink]
        while waiting:
            if self.graph.nodes[node := waiting.pop()].operation == operation:
                waiting += reversed(self.graph.nodes[node].inputs)
            else:
                branches.append(node)
        return branches

    def _switch(self, kink: int) -> tuple[int, bool, Sequence[int]]:
        """A node that is positive on the first branch, whether 0 belongs to it, and both."""
        graph = self.graph
        operation, inputs, _, _ = graph.nodes[kink]
        if operation == _ABS:
            return inputs[0], True, self._branches(kink)
        if operation != _WHERE:
            return graph.apply(SUBTRACT, *inputs[:: 1 if operation == _MAX else -1]), True, inputs
        sign, sides = graph.nodes[inputs[0]].operation.name, graph.nodes[inputs[0]].inputs
        return graph.apply(SUBTRACT, *sides[:: 1 if ">" in sign else -1]), "=" in sign, inputs[1:]

    def _direction(self, above: Sequence[int], kink: int) -> int:
        """1 if the root surely rises with the kink's value, -1 if it falls, and otherwise 0."""
        signs = {kink: 1}
        for node in above:
            operation, inputs, _, _ = self.graph.nodes[node]
            own = {i: signs[source] for i, source in enumerate(inputs) if source in signs}
            if not own:
                continue
            factors = [0] * len(inputs)
            if operation in (ADD, *_RISING):
                factors = [1] * len(inputs)
            elif operation in (SUBTRACT, NEGATE):
                factors = [1, -1][-len(inputs) :]
            elif operation in (MULTIPLY, DIVIDE) and len(own) == 1:
                factors = [self._sign(inputs[1]), self._sign(inputs[0]) * (operation == MULTIPLY)]
            directions = {factors[i] * sign for i, sign in own.items()}
            signs[node] = directions.pop() if len(directions) == 1 else 0
        return signs[max(signs)]

    def _sign(self, root: int) -> int:
        """1 if a node is never negative, -1 if never positive, and otherwise 0."""
        signs = dict.fromkeys(self._variables, 0) | dict.fromkeys(self._positive, 1)
        for node in self.graph.schedule([root], signs):
            operation, inputs, _, _ = self.graph.nodes[node]
            own = [signs[source] for source in inputs]
            if not self._varies(node):
                signs[node] = 1 if self.graph.evaluate([node], {})[0] >= 0 else -1
            elif operation in _NEVER_NEGATIVE or (operation == MULTIPLY and len({*inputs}) == 1):
                signs[node] = 1
            elif operation in (MULTIPLY, DIVIDE, NEGATE):
                signs[node] = math.prod(own) * (-1 if operation == NEGATE else 1)
            elif operation in (ADD, _MAX, _MIN) and len({*own}) == 1:
                signs[node] = own[0]
            else:
                signs[node] = int(operation == POWER and own[0] > 0)
        return signs[root]
