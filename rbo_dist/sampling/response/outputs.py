"""Limit states that use the outputs of the user's model, and their gradients.

The formulas after the model are differentiated exactly. Only the outputs are differenced.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.formulas import Known
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.response.calls import Calls
from rbo_dist.sampling.response.resolution import ENOUGH_DIGITS, rounding_of, step_along

_WIDEST_STEP = 0.25  # of a variable's scale; a wider difference is no longer a derivative
_WIDENING = 5.0  # of the step in each try; larger saves calls, and may overshoot
# With a round step, an exact answer could look like one that was cut to a few digits.
_UNROUND = 1 - 2**-7 / 3


def model_modes(calls: Calls, known: Known, count: int) -> Floats:
    """Limit states (modes, count); infinite where the lack of an answer counts as failure."""
    formulas = calls.problem.formulas
    outputs = calls(model_inputs(calls.problem, known, count)).T
    filled = known | dict(zip(formulas.model_outputs, outputs, strict=True))
    modes = formulas.limit_states(filled, count)
    if (unanswered := np.isnan(outputs[0])).any():
        modes[np.ix_(_uses_model(calls.problem), unanswered)] = calls.unanswered_value
    return modes


def model_gradients(
    calls: Calls, known: Known, count: int, variables: Mapping[str, int]
) -> tuple[Floats, Floats, int]:
    """Limit states (modes, count), gradients (modes, count, variables), and the points computed."""
    formulas = calls.problem.formulas
    response = model_outputs(calls, known, count, variables)
    leaves = dict(zip(calls.model.outputs, formulas.model_outputs, strict=True))
    filled = known | dict(zip(formulas.model_outputs, response.outputs.T, strict=True))
    modes, partials = formulas.gradients(
        list(formulas.modes.values()), filled, count, {**variables, **leaves}
    )
    direct, by_output = np.split(partials, [len(variables)], axis=2)
    gradients = direct + np.einsum("mpo,pov->mpv", by_output, np.nan_to_num(response.gradients))
    unanswered = np.ix_(_uses_model(calls.problem), np.isnan(response.outputs[:, 0]))
    at_edge = np.ix_(_uses_model(calls.problem), np.isnan(response.gradients).any(axis=(1, 2)))
    gradients[at_edge] = np.nan
    modes[unanswered], gradients[unanswered] = calls.unanswered_value, 0.0
    return modes, gradients, response.points


@dataclass(frozen=True, eq=False)
class Outputs:
    outputs: Floats  # (points, outputs)
    gradients: Floats  # (points, outputs, variables)
    points: int
    steps: Floats  # (variables,): the size of each finite difference, or 0


def model_outputs(calls: Calls, known: Known, count: int, variables: Mapping[str, int]) -> Outputs:
    find = _given_gradients if calls.model.has_gradients else _differences
    return find(calls, known, count, variables)


def model_inputs(problem: Problem, known: Known, count: int) -> Floats:
    points = problem.formulas.values(problem.formulas.model_inputs, known, count).T
    for row in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
        assert problem.model is not None
        raise EvaluationError(
            f"an input of the model is not finite at {problem.model.describe(points[row])}. "
            "Guard its definition, or choose a distribution that stays in range."
        )
    return np.ascontiguousarray(points)


def _uses_model(problem: Problem) -> Indices:
    formulas, outputs = problem.formulas, set(problem.formulas.model_outputs)
    nodes = enumerate(formulas.modes.values())
    return np.array([mode for mode, node in nodes if outputs & {*formulas.graph.schedule([node])}])


def _given_gradients(
    calls: Calls, known: Known, count: int, variables: Mapping[str, int]
) -> Outputs:
    model, formulas = calls.model, calls.problem.formulas
    answers = calls(model_inputs(calls.problem, known, count), with_gradients=True)
    outputs, by_input = np.split(answers, [len(model.outputs)], axis=1)
    nodes = [formulas.model_inputs[model.inputs.index(name)] for name in model.variables]
    _, inner = formulas.gradients(nodes, known, count, variables)
    by_input = by_input.reshape(count, len(model.outputs), len(nodes))
    return Outputs(
        outputs, np.einsum("poi,ipv->pov", by_input, inner), count, np.zeros(len(variables))
    )


def _differences(calls: Calls, known: Known, count: int, variables: Mapping[str, int]) -> Outputs:
    """Forward differences, whose step grows while the model's rounding spoils them."""
    problem, model = calls.problem, calls.model
    felt = {*problem.formulas.graph.schedule(problem.formulas.model_inputs)}
    moved = {i: node for i, node in enumerate(variables.values()) if node in felt}
    base, computed = model_inputs(problem, known, count), 0

    def stencil(share: float) -> tuple[list[float], Floats, Floats]:
        nonlocal computed
        steps = [step_along(problem, known, node, share * _UNROUND) for node in moved.values()]
        shifts = ({node: known[node] + s} for node, s in zip(moved.values(), steps, strict=True))
        points = np.stack(
            [base, *(model_inputs(problem, known | shift, count) for shift in shifts)]
        )
        answers = calls(points.reshape(-1, len(model.inputs)))
        computed += len(points) * count
        return steps, points, answers.reshape(len(points), count, len(model.outputs))

    def hidden_by_rounding(still: frozenset[int]) -> bool:
        """Whether outputs that stood still move under a wide step. A flat one is tried once."""
        if not (doubtful := {o for o in still if (o, *moved.values()) not in calls.flat}):
            return False
        flat = doubtful & rounding_of(model, *stencil(_WIDEST_STEP)[1:]).still
        calls.flat |= {(output, *moved.values()) for output in flat}
        return flat != doubtful

    while True:
        steps, points, answers = stencil(model.step * calls.widening)
        rounding = rounding_of(model, points, answers)
        if not (rounding.hides_gradients or hidden_by_rounding(rounding.still)):
            break
        if model.step * calls.widening * _WIDENING > _WIDEST_STEP:
            if not rounding.is_coarse and rounding.hides_gradients:
                break
            raise EvaluationError(
                f"the model has too few digits for finite differences, or it jumps, at "
                f"{model.describe(base[0])}. Write its inputs and outputs with at least "
                f"{ENOUGH_DIGITS} significant digits, or use a method that only samples."
            )
        calls.widening *= _WIDENING
    gradients = np.zeros((count, len(model.outputs), len(variables)))
    for i, step, answer in zip(moved, steps, answers[1:], strict=True):
        gradients[:, :, i] = (answer - answers[0]) / step
    sizes = np.zeros(len(variables))
    sizes[[*moved]] = np.abs(steps)
    return Outputs(answers[0], gradients, computed, sizes)
