"""Short trials of a model, for the slips that give wrong numbers and no error."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError, ModelError
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.response.calls import Calls
from rbo_dist.sampling.response.outputs import model_inputs, model_outputs
from rbo_dist.sampling.streams import Samples
from rbo_dist.simulator.program_outputs import Reading
from rbo_dist.simulator.scratch import CallError

# Few, since the trial precedes each run; enough for a majority to tell kinks from errors.
_POINTS = 6
_SAME = 1e-3  # of an output's range: an iterative solver may stop sooner for fewer points
_SAME_GRADIENT = 0.05  # loose, since finite differences err too
# Seconds. A quicker call of a function of arrays is mostly overhead, so many points are timed too.
_QUICK_CALL, _TIMED_POINTS = 0.005, 1000


@dataclass(frozen=True)
class OneCall:
    inputs: Mapping[str, float]
    outputs: Mapping[str, float]
    readings: Mapping[str, Reading]  # of a program
    given: bytes  # a program's input file
    margins: Mapping[str, float]  # by mode; negative fails
    seconds: float
    seconds_per_point: float


def one_call(problem: Problem) -> OneCall:
    """At the start design and the medians. Nothing is stored, and no failure is put up with."""
    model, formulas = problem.model, problem.formulas
    assert model is not None
    known = formulas.at_point(problem.start, problem.middle())
    try:
        (point,) = model_inputs(problem, known, 1)
        began = time.perf_counter()
        outputs, returned = model.call_once(point)
        seconds = per_point = time.perf_counter() - began
        if model.vectorized and not model.costly and seconds < _QUICK_CALL:
            began = time.perf_counter()
            model.answer(np.tile(point, (_TIMED_POINTS, 1)), with_gradients=False)
            per_point = (time.perf_counter() - began) / _TIMED_POINTS
        filled = known | dict(zip(formulas.model_outputs, outputs[:, None], strict=True))
        modes = formulas.limit_states(filled, 1)[:, 0]
    except CallError as error:
        raise ModelError(
            f"{problem.name}: the model gave no answer at {model.describe(point)}: {error.reason}."
        ) from None
    except EvaluationError as error:
        raise ModelError(f"{problem.name}: {error}") from None
    return OneCall(
        inputs=dict(zip(model.inputs, point.tolist(), strict=True)),
        outputs=dict(zip(model.outputs, outputs.tolist(), strict=True)),
        readings=getattr(returned, "readings", {}),
        given=getattr(returned, "given", b""),
        margins=dict(zip(problem.mode_names, (-modes).tolist(), strict=True)),
        seconds=seconds,
        seconds_per_point=per_point,
    )


def try_model(problem: Problem, samples: Samples) -> None:
    """Raises if points affect each other, or if the gradients are not those of the outputs."""
    model, formulas = problem.model, problem.formulas
    if model is None or model.costly:
        return
    u = replace(samples, count=_POINTS).draw(problem.random_names)
    known, calls = formulas.at_point(problem.start, u), Calls(problem)
    try:
        points = model_inputs(problem, known, _POINTS)
        together = calls(points)
        alone = np.vstack([calls(point[None]) for point in points])
    except EvaluationError:
        return  # the method may never come here, and if it does, it reports the point
    slack = _SAME * np.ptp(np.nan_to_num(alone), axis=0) + 1e-6 * np.abs(alone)
    for point, output in np.argwhere(np.abs(together - alone) > slack)[:1]:
        raise EvaluationError(
            f"the model's '{[*model.outputs][output]}' at {model.describe(points[point])} is "
            f"{alone[point, output]:.6g} in one call and {together[point, output]:.6g} in another. "
            "An answer must depend on its own point alone: look for random numbers, and for "
            "np.max, np.sum or a norm over whole arrays, or add 'vectorized: false'."
        )
    if model.has_gradients:
        _compare_gradients(problem, u)


def _compare_gradients(problem: Problem, u: Floats) -> None:
    model, formulas = problem.model, problem.formulas
    assert model is not None
    variables = {**formulas.normals, **formulas.design}
    known = formulas.at_point(problem.start, u)
    given = model_outputs(Calls(problem), known, _POINTS, variables)
    try:
        without = Calls(replace(problem, model=replace(model, has_gradients=False)))
        found = model_outputs(without, known, _POINTS, variables)
    except EvaluationError:
        return
    # Gradients by the variables' own scales can be compared, and the tiny ones passed over.
    scaled = np.abs(given.gradients - found.gradients) * found.steps
    size = np.maximum(np.abs(given.gradients), np.abs(found.gradients)) * found.steps
    slack = _SAME_GRADIENT * size + 1e-3 * size.max(axis=2, keepdims=True)
    slack += model.step**1.5 * np.abs(found.outputs)[..., None]
    # At a kink the two may differ with good reason, but not at most points.
    for output, variable in np.argwhere((scaled > slack).sum(axis=0) > _POINTS / 2)[:1]:
        raise EvaluationError(
            f"the model's gradients disagree with its outputs: the gradient of "
            f"'{[*model.outputs][output]}' along {[*variables][variable]} is not what finite "
            "differences give. Correct it, or remove 'gradients' under model."
        )
