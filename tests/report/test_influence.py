"""Which keys matter, on made-up results whose Sobol' indices are known."""

import numpy as np
import pytest
from stores import checked, made_up

from rbo_dist.numerics.main_effects import main_effects
from rbo_dist.report.figures import sketches
from rbo_dist.report.influence import influence_table
from rbo_dist.report.markup import page_html
from rbo_dist.report.publish import finding_tables
from rbo_dist.report.study import Study
from rbo_dist.report.study_page import study_page
from rbo_dist.study.keys.hypercube import nested_column

L, COV = "problem.constants.L", "problem.random.P.cov"
KEYS = f"problem=beam {L}=interval(4,6) {COV}=interval(0.1,0.3) target=tag(log,interval(1e-5,0.1))"


def study_of(cost, points, lost=0):
    """`cost` takes each key on a scale from -1 to 1."""
    keys = f"{KEYS} points={points}"
    at = made_up(keys, [None] * points).coords
    costs = 9 + cost(
        at[L].values - 5, 10 * at[COV].values - 2, (np.log10(at["target"].values) + 3) / 2
    )
    runs = [checked(own, [100 * own, 150], 1e-6) for own in costs]
    return Study(made_up(keys, [{"status": "failed"}] * lost + runs[lost:]))


def rows_of(study, result="cost"):
    table = influence_table(study)
    rows = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    return {row.get("key"): row for row in rows if row["result"] == result}


def test_the_page_says_which_keys_matter_and_draws_each():
    # The variances are 4/45 of 9, and 1/3.
    study = study_of(lambda length, cov, target: 3 * length**2 - target, 24, lost=1)
    rows = rows_of(study)
    assert [(key, row["effect"], row["trend"]) for key, row in rows.items()] == [
        *((L, "matters", "curved"), ("target", "matters", "falls"), (COV, "little", ""))
    ]
    assert float(rows[L]["share"][:-1]) == pytest.approx(100 * 0.8 / (0.8 + 1 / 3), abs=5)
    assert rows[L]["points"] == "23 of 24"
    assert rows_of(study, "design.mu_T")[""]["effect"] == "does not vary"
    (sketch,) = sketches(study)
    panels = sketch.draw()[0].axes  # cost, two variables and the check, by three keys
    assert [panel.get_xlabel() for panel in panels] == [""] * 9 + ["L", "P.cov", "target"]
    drawn = panels[2].lines[0].get_xydata().T.tolist()
    assert drawn == [study.swept["target"][1:], study.values("cost")[1:].tolist()]
    page = page_html(study_page(study, finding_tables(study), {}))
    assert "the shares hold only for the rest" in page


def test_few_points_and_keys_that_act_together_get_no_verdict():
    assert rows_of(study_of(lambda length, cov, _: length, 7))[None]["effect"] == "too few points"
    rows = rows_of(study_of(lambda length, cov, _: length * cov, 40))
    assert {row["effect"] for row in rows.values()} == {"cannot tell"}


@pytest.mark.parametrize("points", [8, 16, 40])
def test_ranges_hold_the_true_shares_and_idle_inputs_seldom_seem_to_matter(points):
    generator, trials, alarms, held, found = np.random.default_rng(0), 200, 0, 0, 0
    truth = np.array([4 / 3, 1 / 3, 0]) / (4 / 3 + 1 / 3 + 1 / 9 + 0.04)
    for _ in range(trials):
        x = 2 * np.column_stack([nested_column(generator, points) for _ in range(3)]) - 1
        y = 2 * x[:, 0] + x[:, 1] + x[:, 0] * x[:, 1] + 0.2 * generator.standard_normal(points)
        effects = main_effects(x, y)
        alarms += effects.low[2] > 0
        found += effects.low[0] > 0
        held += ((effects.low <= truth) & (truth <= effects.high)).all()
    assert alarms <= 0.05 * trials
    assert held >= 0.9 * trials
    assert found >= 0.8 * trials
