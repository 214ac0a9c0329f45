"""The shipped examples, on the real programs."""

import killing
import numpy as np
import pytest
from programs import needs_calculix, needs_opensees
from scipy import integrate

from rbo_dist import load_problem, open_results
from rbo_dist.shipped import example_files

# Of designs that long runs of the programs put at the target, or next below it: docs/examples.md.
LEAST_COSTS = {"calculix_bracket": 10.83, "opensees_frame": 1590.2}


def outputs(example, **inputs):
    model = load_problem(example_files()[example]).model
    values, _ = model.call_once(np.array([float(inputs[name]) for name in model.inputs]))
    return dict(zip(model.outputs, values, strict=True))


@needs_calculix
def test_the_bracket_agrees_with_the_theory_of_tapered_beams():
    flange, web, weight, E = 10, 4, 50e3, 210e3
    found = outputs("calculix_bracket", flange=flange, web=web, weight=weight, side=0, E=E)

    def section(x):
        """At x from the wall: the bending and shear stresses, and the energy per length."""
        depth, moment = 200 - x / 6, weight * (600 - x)
        inertia = 80 * flange * depth**2 / 2 + web * depth**3 / 12
        shear = weight - moment / depth / 6  # the sloping flanges carry the rest
        energy = moment**2 / (E * inertia) + shear**2 / (E / 2.6 * web * depth)
        fibre = depth / 2 + flange / 2 / np.sqrt(3)  # of a flange's outer integration point
        return moment * fibre / inertia, shear / (web * depth), energy / 2

    sag = 2 * integrate.quad(lambda x: section(x)[2], 0, 600)[0] / weight
    # The outermost integration points lie 21 mm from each end.
    theory = {"bending": section(21)[0], "shear": section(579)[1], "sag": sag}
    assert found == pytest.approx(theory, rel=0.08)


@needs_opensees
def test_the_frame_agrees_with_elastic_and_plastic_theory():
    def frame(fy, **sections):
        fixed = {"span": 6, "storey": 3.5, "drift_limit": 0.02, "floor_load": 20}
        inputs = {name.replace("_", "."): value for name, value in sections.items()}
        return outputs("opensees_frame", **fixed, **inputs, fy_column=fy, fy_beam=fy)

    held = frame(900, column_I=1e8, column_W=1e7, beam_I=1e4, beam_W=1e3)
    assert held["sag"] == pytest.approx(20 * 6**4 / (384 * 210e6 * 1e-4), rel=0.01)
    # Under rigid beams the lower storey sways on four hinges, less its P-delta, plus hardening.
    swaying = frame(300, column_I=4e3, column_W=500, beam_I=1e7, beam_W=1e6)
    mechanism = (4 * 300 * 0.5 - 2 * 20 * 6 * 0.12) / 3.5
    assert mechanism < swaying["capacity"] < 1.12 * mechanism


@pytest.mark.parametrize(
    "example",
    [
        pytest.param("calculix_bracket", marks=needs_calculix),
        pytest.param("opensees_frame", marks=needs_opensees),
    ],
)
def test_a_short_study_survives_kill_9_and_repeats_no_call(example):
    problem, log = killing.counted_copy(example, "copy")
    run = killing.run(problem, log, ["problem.model.budget=24", "cluster=serial"], kills=[5])
    calls = killing.finished(log)
    assert run["cost"] == pytest.approx(LEAST_COSTS[example], rel=0.1), run["message"]
    assert len(calls) == len(set(calls)) == open_results("copy/out")["model_calls"].item()
