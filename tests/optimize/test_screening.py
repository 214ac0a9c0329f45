"""Which other starts `auto` tries, and when a rough search may end."""

import numpy as np
import pytest
from systems import normal

from rbo_dist import load_problem, solve
from rbo_dist.method import Job
from rbo_dist.optimize.optima import role_changes
from rbo_dist.optimize.tail_sqp import descent
from rbo_dist.sampling.evaluator import Evaluator


@pytest.mark.parametrize("lowest", [0, 1])
def test_the_member_that_already_does_the_work_has_nothing_to_spare(lowest):
    problem = load_problem(
        {
            "design": {name: {"bounds": [lowest, 30]} for name in "abc"},
            "random": {f"S{name}": normal(10, 1) for name in "abc"},
            "cost": "a + b + c",
            "failure": {f"m{name}": f"S{name} > {name}" for name in "abc"},
            "cut_sets": [["ma", "mb", "mc"]],
            "target": {"pf": 1e-3},
        }
    )
    x = np.array([13.0, lowest, lowest])
    changes = role_changes(Job(problem, Evaluator(problem), x, (0, 0), None, None), x)
    assert [change.spares_nothing(problem, x) for change in changes] == [True, False, False]
    others = [change.applied_to(x) for change in changes[1:]]
    assert np.array(others) == pytest.approx(
        np.array([[lowest, 30, lowest], [lowest, lowest, 30]]), abs=0.1
    )


def test_a_step_that_loses_is_not_taken_for_an_optimum(monkeypatch):
    gains, propose = [], descent.propose

    def noted(master, radius, tolerance):
        step = propose(master, radius, tolerance)
        if not (step.is_restoring or any(map(master.violation, master.cuts))):
            gains.append(step.gain / tolerance)
        return step

    monkeypatch.setattr(descent, "propose", noted)
    for seed in range(4):
        solve("substation", samples=50_000, check_samples=1, seed=seed)
    assert min(gains) >= -1
