"""The numbers that a template gives a program, also as CalculiX reads them."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from programs import needs_calculix
from systems import bar, normal

from rbo_dist import InputError, estimate_failure, load_problem
from rbo_dist.errors import EvaluationError
from rbo_dist.simulator.template import fill_template, template_formats
from rbo_dist.verify.model_trial import one_call

BAR = """\
*NODE, NSET=ALL
1, 0., 0., 0.
2, {{L}}, 0., 0.
*NSET, NSET=END
2
*ELEMENT, TYPE=T3D2, ELSET=BAR
1, 1, 2
*MATERIAL, NAME=STEEL
*ELASTIC
{{E}}, 0.
*SOLID SECTION, ELSET=BAR, MATERIAL=STEEL
{{A}}
*BOUNDARY
1, 1, 3
2, 2, 3
*STEP
*STATIC
*CLOAD
2, 1, {{P}}
*NODE PRINT, NSET=END
U
*END STEP
"""


def filled(template, value):
    return fill_template(template.encode(), {"A": value}, "deck.inp").decode()


def calculix_bar(deck):
    Path("bar.inp").write_text(deck)
    outputs = {"u": {"file": "{stem}.dat", "after": "displacements", "column": 2}}
    model = {"command": "ccx {stem}", "template": "bar.inp", "outputs": outputs}
    random = {name: normal(1, 0.1) for name in "AELP"}
    return {"random": random, "model": model, "failure": {"stretches": "u > 1"}}


@needs_calculix
@pytest.mark.parametrize(
    ("A", "E", "L", "P", "load"),
    [
        (1.235099676789294e-05, 2e11, 2.0, 1000.0, "{{P}}"),
        (1e-05, 2.0123456789012344e16, 2.0, -1.2345678901234567e-05, "{{P}}"),
        (0.00012350996767892942, 2e11, 0.012345678901234567, 1.2345678901234567e-105, "{{P}}"),
        (1.0, 1.0, 2.0, 1.23456789012345e-05, "-{{P}}"),
        (1.0, 1.0, 2.0, 0.0012345678901234567, "{{P}}e6"),
        (1.0, 1.0, 2.0, 1.2345678901234567e-05, "{{P}}E-3"),
    ],
)
def test_calculix_reads_each_number_whole(A, E, L, P, load):
    model = load_problem(calculix_bar(BAR.replace("{{P}}", load))).model
    (u,), _ = model.call_once(np.array([A, E, L, P]))
    assert u == pytest.approx(P * float(load.replace("{{P}}", "1")) * L / (E * A), rel=2e-6, abs=0)


@needs_calculix
def test_an_error_of_calculix_is_quoted():
    problem = calculix_bar(BAR.replace("MATERIAL=STEEL", "MATERIAL=IRON"))
    problem["model"]["error_pattern"] = r"\*ERROR"
    result = estimate_failure(problem, "monte_carlo", samples=2)
    assert result.status == "failed"
    assert re.search(r"stdout.txt, line \d+: '\*ERROR reading \*SOLID SECTION", result.message)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["{{A}}", "+{{A}}"]))
def test_a_default_field_has_a_point_and_at_most_20_characters(value, template):
    text = filled(template, value)
    assert len(text) <= 20
    assert "." in text
    assert float(text.removeprefix("+")) == pytest.approx(value, rel=1e-11, abs=0)
    if len(repr(value)) < 18:
        assert float(text.removeprefix("+")) == value


@given(st.floats(1e-9, 1e9), st.sampled_from([-1, 1]), st.integers(10, 24))
def test_a_width_alone_is_filled_exactly(size, sign, width):
    text = filled(f"{{{{A:{width}}}}}", sign * size)
    assert len(text) == width
    assert float(text) == pytest.approx(sign * size, rel=5.1e-5, abs=0)


@pytest.mark.parametrize(
    ("field", "fits", "text", "overflows"),
    [
        ("{{A:8.3f}}", 9999.999, "9999.999", 9999.9996),
        ("{{A:9.3e}}", 1.5, "1.500e+00", -1.5),
        ("{{A:<9.3E}}", 1e-99, "1.000E-99", 1e-100),
        ("{{A:08.2f}}", -1.5, "-0001.50", 123456.0),
        ("{{A:3d}}", 12.0, " 12", 1000.0),
        ("{{A:d}}", 12.0, "12", 12.5),
        ("{{A:<8}}", 2e11, "2.0e11  ", -1.2345678e-5),
    ],
)
def test_a_value_that_its_field_cannot_hold_is_an_error(field, fits, text, overflows):
    assert template_formats(field.encode(), ["A"], {})
    assert filled(field, fits) == text
    with pytest.raises(EvaluationError, match=re.escape(f"deck.inp, line 2: {field} cannot hold")):
        filled(f"title\n{field}", overflows)


def test_an_overflow_is_never_counted_as_a_failure():
    Path("deck.inp").write_text("y {{S:4.3f}}")
    model = {"command": "cat", "template": "deck.inp", "outputs": ["y"], "on_error": "failure"}
    problem = bar(model=model, failure={"breaks": "y > r"}, target={"pf": 0.01})
    result = estimate_failure(problem, "monte_carlo", design={"r": 12}, samples=3)
    assert (result.status, "Widen the field" in result.message) == ("failed", True)


@pytest.mark.parametrize(
    ("template", "words"),
    [
        ("{{A:,.2f}}", "not a format for a number"),
        ("{{A:_}}", "not a format for a number"),
        ("{{A:%}}", "not a format for a number"),
        ("{{A:F10.3}}", "not a format for a number"),
        ("{{A:99999999999}}", "not a format for a number"),
        ("{{beam:99999999999}}", "a width below 1000"),
        ("{{2*A}}", "under 'define'"),
        ("{{A}}\n{{A / 2}}", "line 2: a field holds one name"),
        ("{{beam:.3f}}", "a row's name"),
        ("{{brace}}", "Rename that row"),
    ],
)
def test_a_slip_in_a_field_is_refused(template, words):
    choices = {"beam": ["IPE 300"], "brace": ["L50x5", 'L60"']}
    with pytest.raises(InputError, match=words):
        template_formats(template.encode(), ["A", *choices], choices)


def with_vector_and_catalogue(template, rows=("IPE 200", "IPE 300")):
    Path("deck.inp").write_text(template)
    catalogue = {name: {"W": 100 * (i + 1)} for i, name in enumerate(rows)}
    design = {"A": {"bounds": [1, [3, 5]], "size": 2}, "beam": {"catalogue": catalogue}}
    model = {"command": "cat", "template": "deck.inp", "outputs": ["y"]}
    return load_problem(bar(design=design, cost="sum(A)", model=model, failure={"b": "y > S"}))


def test_fields_name_an_element_a_column_and_a_row():
    template = "y {{A[1]}}\n{{beam:<8}}|{{beam.W:4d}}"
    problem = with_vector_and_catalogue(template)
    assert one_call(problem).given == b"y 3.0\nIPE 300 | 200"
    renamed = with_vector_and_catalogue(template, ("IPE 200", "HEA 300"))
    assert renamed.model.digest != problem.model.digest


@pytest.mark.parametrize(
    ("field", "words"), [("{{A}}", r"\{\{A\[0\]\}\}"), ("{{A[2]}}", "A"), ("{{beam.I}}", "'I'")]
)
def test_a_field_that_names_no_scalar_is_refused(field, words):
    with pytest.raises(InputError, match=words):
        with_vector_and_catalogue(f"y {field}")
