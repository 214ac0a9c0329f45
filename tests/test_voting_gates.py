"""Estimates, designs and studies of k-out-of-n systems, against closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import special, stats

import rbo_dist
from rbo_dist.estimate import automatic
from rbo_dist.estimate.placement import mixture_at
from rbo_dist.estimate.precision import Precision
from rbo_dist.estimate.voting.planes import MemberPlanes
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.probability import estimate_probabilities
from rbo_dist.sampling.streams import Samples

REFERENCE = runpy.run_path(str(Path(__file__).parents[1] / "experiments/systems/voting_cases.py"))
CASES = REFERENCE["CASES"]
SMALL = CASES["alike"](5, 12)
NORMALS = {"dist": "normal", "mean": 0, "std": 1, "size": 12}
FIVE = [{"at_least": 5, "of": ["wires"]}]


def estimated(content, cov=0.05):
    problem = rbo_dist.load_problem(content)
    return automatic.estimate_automatically(
        Evaluator(problem), problem.start, Samples((0,), 0), Precision(cov)
    )


def is_near(found, exact):
    """Within twice the 95% interval."""
    return abs(found.value - exact) < found.high - found.low


@pytest.mark.parametrize(
    ("name", "sizes", "pf"),
    [
        ("alike", (7, 40), 1e-8),
        ("alike", (2, 100), 1e-6),
        ("alike", (30, 40), 1e-7),
        ("unlike", (), 1e-5),
        ("common_load", (), 1e-8),
        ("several_own", (), 1e-6),
        ("correlated", (5, 12), 1e-6),
        ("two_sided", (5, 12), 1e-6),
        ("reversing_load", (5, 12), 1e-5),
        ("mixed", (), 1e-6),
    ],
)
def test_estimates_agree_with_closed_forms(name, sizes, pf):
    case = CASES[name](*sizes)
    found = estimated(case.to_estimate(case.size_for(pf)))
    assert found.is_settled
    assert "tilted" in found.message
    assert found.samples.count < 100_000
    assert is_near(found.estimates[0].pf, pf)


def test_the_buffered_probability_is_that_of_the_order_statistic():
    content = {"random": {"X": NORMALS}, "failure": {"wires": "X > 2.5"}, "cut_sets": FIVE}
    levels = np.linspace(6, 1, 50_001)
    survival = stats.binom.sf(4, 12, special.ndtr(-levels))
    exact = np.min((np.cumsum(survival) * 1e-4 / (2.5 - levels + 1e-12))[levels < 2.49])
    assert is_near(estimated(content).estimates[0].buffered_pf, exact)


def test_subset_simulation_takes_over_from_planes_that_miss_a_region(monkeypatch):
    """Here only half of the members get their planes, and the others lead the risk."""
    around = MemberPlanes.around.__func__

    def blind(cls, *arguments):
        planes = around(cls, *arguments)
        planes.is_smooth, planes._first[:] = False, 0
        planes._tangents = lambda own=planes._tangents: hidden(*own())
        return planes

    def hidden(values, gradients, points):
        values[:6] -= 10
        return values, gradients, points

    monkeypatch.setattr(MemberPlanes, "around", classmethod(blind))
    limits = np.repeat([2.0, 2.5], 6)
    content = {"constants": {"c": limits.tolist()}, "random": {"X": NORMALS}, "cut_sets": FIVE}
    found = estimated(content | {"failure": {"wires": "X > c"}}, cov=0.15)
    assert "subset" in found.message
    assert is_near(found.estimates[0].pf, REFERENCE["at_least"](5, special.ndtr(-limits)))


@pytest.mark.parametrize(("k", "n"), [(1, 12), (5, 12), (2, 100), (6, 6)])
def test_a_mixture_at_a_radius_resolves_that_tail_of_any_design(k, n):
    case, seed = CASES["alike"](k, n), Samples((0,), 0)
    evaluator = Evaluator(rbo_dist.load_problem(case.to_design(pf=1e-6)))
    proposal = mixture_at(evaluator, np.array([3.0]), seed, -special.ndtri(1e-6))
    x = np.array([case.size_for(1e-6)])
    (found,) = estimate_probabilities(evaluator, x, Samples((1,), 8192, proposal))
    assert found.pf.cov < 0.08
    assert is_near(found.pf, 1e-6)


def test_the_cable_is_designed_and_explained():
    case = CASES["alike"]()
    found = rbo_dist.solve(case.to_design(pf=1e-6), "tail_sqp")
    assert (found.status, found.check) == ("converged", "met")
    assert case.size_for(1e-6) < found.cost < 1.01 * case.size_for(1e-6)
    assert found.cut_set_shares == {"7 of wires": 1.0}
    shares = [mode["share"] for mode in found.modes.values()]
    assert shares == pytest.approx([7 / 40] * 40, abs=0.06)
    assert sum(shares) == pytest.approx(7)
    assert not found.design_point
    assert not found.sensitivity
    assert [text[:16] for text in found.cautions] == ["Each combination"]


def test_a_beta_target_with_confidence_on_a_python_model_in_unlike_units():
    units = 1000.0 ** (np.arange(12) % 3)
    model = {
        "python": lambda R, t: {"spare": units * (t[:, None] * R - 1)},
        "outputs": {"spare": {"size": 12}},
        "vectorized": True,
        "costly": False,
    }
    content = SMALL.to_design(beta=4.5) | {"model": model, "failure": {"wires": "spare < 0"}}
    found, best = rbo_dist.solve(content, confidence=0.95), SMALL.size_for(special.ndtr(-4.5))
    assert found.status == "converged"
    assert best < found.cost < 1.01 * best


def test_a_sweep_over_k_gives_the_same_numbers_on_workers():
    t = SMALL.size_for(1e-5)
    Path("p.yaml").write_text(yaml.safe_dump(SMALL.to_estimate(t)))
    keys = ("problem=p.yaml", "problem.cut_sets[0].at_least=1,5,7", "samples=20000")
    quiet = {"progress": False, "report": False}
    serial = rbo_dist.run_study(*keys, "cluster=serial", out="a", **quiet)
    workers = ("cluster=local", "cluster.workers=1", "parallel=chunks")
    spread = rbo_dist.run_study(*keys, *workers, out="b", **quiet)
    assert np.array_equal(serial.pf, spread.pf)
    exact = [CASES["alike"](k, 12).pf(t) for k in (1, 5, 7)]
    assert serial.pf.values == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("method", ["form", "importance", "line", "mixture"])
def test_methods_of_design_points_refuse_a_gate(method):
    with pytest.raises(rbo_dist.InputError, match=r"792 combinations.*method=estimate"):
        rbo_dist.estimate_failure(SMALL.to_estimate(1.4), method)


def test_a_costly_model_is_refused_until_the_user_sizes_the_sample():
    model = {"python": lambda R: {"r": R}, "outputs": {"r": {"size": 12}}, "costly": True}
    content = SMALL.to_estimate(1.1) | {"model": model, "failure": {"wires": "1 > t*r"}}
    with pytest.raises(rbo_dist.InputError, match="samples=N"):
        rbo_dist.estimate_failure(content)
    found = rbo_dist.estimate_failure(content, samples=400)
    assert found.evaluations == 400
    assert abs(found.pf - SMALL.pf(1.1)) < found.pf_high - found.pf_low
