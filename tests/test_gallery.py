import gallery_references as references
import numpy as np
import pytest

import rbo_dist
from rbo_dist.yaml_file import read_document


@pytest.mark.parametrize("name", ["bolted_joint", "dike", "partial_factor", "cable"])
def test_a_copied_problem_gives_its_reference(command, name):
    assert command("init", "mine", "--from", name)[0] == 0
    result, truth = rbo_dist.solve("mine/problem.yaml"), references.REFERENCES[name]()
    assert (result.status, result.check != "missed") == ("converged", True)
    assert result.cost == pytest.approx(truth["cost"], rel=0.01)
    assert [*result.design.values()] == pytest.approx(truth["design"], rel=0.01)


def test_the_ten_bar_truss_has_the_probability_of_its_quadrature(command):
    assert command("init", "mine", "--from", "ten_bar_truss")[0] == 0
    areas = np.array([33.5, 1.62, 22.9, 16.9, 1.62, 1.62, 7.97, 22.9, 22.9, 1.62])
    result = rbo_dist.estimate_failure(
        "mine/problem.yaml", "importance", design={"A": areas}, samples=20_000
    )
    assert result.pf == pytest.approx(references.truss_pf(areas[None])[0], rel=0.05)


@pytest.mark.parametrize("name", references.REFERENCES)
def test_each_is_short_and_says_what_it_is(name):
    path = references.EXAMPLES / name / "problem.yaml"
    assert len(path.read_text().splitlines()) < 30
    assert read_document(path).content["description"]
