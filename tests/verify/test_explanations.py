"""Design points, factors, sensitivities and modes, against closed forms and OpenTURNS."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import rbo_dist
from rbo_dist.study import run
from rbo_dist.verify import explain

N, approx = stats.norm, pytest.approx


def normal(mean=0, std=1, **more):
    return {"dist": "normal", "mean": mean, "std": std, **more}


def estimate(problem, method="estimate", **keys):
    return rbo_dist.estimate_failure(problem, method, engine="numpy", **keys)


def standard(failure, names="ab", **more):
    return {"random": {name: normal() for name in names}, "failure": failure, **more}


def slope(function, at):
    step = 1e-5 * abs(at)
    return (function(at + step) - function(at - step)) / (2 * step)


@pytest.mark.parametrize("method", ["estimate", "form"])
@pytest.mark.parametrize("rho", [0.0, 0.4])
def test_a_linear_margin_has_its_closed_forms(method, rho):
    problem = {
        "constants": {"k": 1.0, "rho": rho},
        "random": {
            "R": normal(200, 20, characteristic=0.05),
            "S": normal(100, 15, characteristic=0.98),
        },
        "correlation": [["R", "S", "rho"]],
        "failure": {"breaks": "k*S > R"},
    }

    def beta(r=200, s=100, dr=20, ds=15, k=1, rho=rho):
        return (r - k * s) / np.sqrt(dr**2 + (k * ds) ** 2 - 2 * rho * dr * k * ds)

    found = estimate(problem, method)
    value = 200 - 100 * (400 - 300 * rho) / (625 - 600 * rho)
    assert found.design_point == {"breaks": approx({"R": value, "S": value}, rel=1e-5)}
    assert found.importance_factor == {"breaks": approx({"R": 0.64, "S": 0.36})}
    factors = {"R": N.ppf(0.05, 200, 20) / value, "S": value / N.ppf(0.98, 100, 15)}
    assert found.partial_factor == {"breaks": approx(factors, rel=1e-5)}
    by = found.sensitivity["beta"]
    assert by["mean"] == approx({"R": beta() / 100, "S": -beta() / 100}, rel=1e-5)
    stds = {"R": slope(lambda v: beta(dr=v), 20), "S": slope(lambda v: beta(ds=v), 15)}
    assert by["std"] == approx(stds, rel=1e-5)
    constants = {"k": slope(lambda v: beta(k=v), 1), "rho": beta() * 300 / (625 - 600 * rho)}
    assert by["constant"] == approx(constants, rel=1e-4)
    assert found.cautions == []


CORRELATED = {
    "random": {
        "R": {"dist": "lognormal", "mean": 300, "std": 45},
        "W": {"dist": "weibull", "mean": 2, "std": 0.2},
        "Q": {"dist": "gumbel", "mean": 120, "std": 30},
        "G": {"dist": "gamma", "mean": 100, "std": 20},
    },
    "correlation": [["R", "W", 0.3], ["Q", "G", 0.5]],
    "failure": {"breaks": "Q + G > R*W"},
}
# By `openturns_values`, with OpenTURNS.
PEER = {
    "beta": [3.29542],
    "point": [222.725, 1.4115, 184.746, 129.629],
    "importance": [0.209234, 0.473211, 0.263842, 0.0537125],
    "mean": [0.0116492, 1.83153, -0.00850458, -0.00842061],
    "std": [-0.0182441, -4.94629, -0.0183579, -0.01302],
}


def openturns_values():
    """FORM under a normal copula that gives the stated correlations, and its differences."""
    ot = pytest.importorskip("openturns")
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    weights = weights / weights.sum()

    def copula_parameter(first, second, wanted):
        def scores(marginal, z):
            chances = np.clip(N.cdf(z.ravel()), 1e-15, 1 - 1e-15)
            values = np.reshape(marginal.computeQuantile(chances.tolist()), z.shape)
            return (values - marginal.getMean()[0]) / marginal.getStandardDeviation()[0]

        def excess(r):
            mixed = r * nodes[:, None] + np.sqrt(1 - r * r) * nodes
            return weights * scores(first, nodes) @ scores(second, mixed) @ weights - wanted

        return optimize.brentq(excess, 0, 0.9, xtol=1e-10)

    def form(moments):
        kinds = (ot.LogNormalMuSigma, ot.WeibullMinMuSigma, ot.GumbelMuSigma, ot.GammaMuSigma)
        parts = [kind(*own).getDistribution() for kind, own in zip(kinds, moments, strict=True)]
        matrix = ot.CorrelationMatrix(4)
        matrix[0, 1] = copula_parameter(*parts[:2], 0.3)
        matrix[2, 3] = copula_parameter(*parts[2:], 0.5)
        joint = ot.JointDistribution(parts, ot.NormalCopula(matrix))
        margin = ot.SymbolicFunction([*"RWQG"], ["R*W - Q - G"])
        output = ot.CompositeRandomVector(margin, ot.RandomVector(joint))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(joint.getMean())
        analysis = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
        analysis.run()
        return analysis.getResult(), parts

    moments = np.array([[own["mean"], own["std"]] for own in CORRELATED["random"].values()])
    result, parts = form(moments)
    point = np.array(result.getPhysicalSpaceDesignPoint())
    pairs = zip(parts, point, strict=True)
    spreads = [N.pdf(N.ppf(part.computeCDF(v))) / part.computePDF(v) for part, v in pairs]
    squares = (np.array([point[1], point[0], -1, -1]) * spreads) ** 2
    slopes = np.zeros((4, 2))
    for place in np.ndindex(4, 2):
        step = np.zeros((4, 2))
        step[place] = 0.01 * moments[place[0], 1]
        high, low = (form(moments + s)[0].getHasoferReliabilityIndex() for s in (step, -step))
        slopes[place] = (high - low) / (2 * step[place])
    return {
        "beta": [result.getHasoferReliabilityIndex()],
        "point": point,
        "importance": squares / squares.sum(),
        "mean": slopes[:, 0],
        "std": slopes[:, 1],
    }


@pytest.mark.parametrize("peer", [lambda: PEER, openturns_values], ids=["recorded", "live"])
def test_correlated_non_normal_variables_agree_with_openturns(peer):
    wanted, found = peer(), estimate(CORRELATED)
    ours = {
        "beta": [found.first_order_beta],
        "point": found.design_point["breaks"].values(),
        "importance": found.importance_factor["breaks"].values(),
        **{kind: found.sensitivity["beta"][kind].values() for kind in ("mean", "std")},
    }
    for name, values in ours.items():
        assert [*values] == approx([*wanted[name]], rel=1e-3), name


@pytest.mark.parametrize(
    ("cut_sets", "pf"),
    [
        (None, lambda a, b, c: 1 - (1 - a) * (1 - b) * (1 - c)),
        ([["A", "B"]], lambda a, b, c: a * b),
        ([["A", "B"], ["A", "C"]], lambda a, b, c: a * (b + c - b * c)),
    ],
)
def test_a_system_moves_as_its_exact_probability_does(cut_sets, pf):
    limits = {"p": 2.0, "q": 2.3, "r": 2.6}
    failure = {"A": "a > p", "B": "1e6*b > 1e6*q", "C": "c > r"}
    found = estimate(standard(failure, "abc", constants=limits, cut_sets=cut_sets))

    def beta(**changed):
        return N.isf(pf(*N.sf([*(limits | changed).values()])))

    exact = {name: slope(lambda v, n=name: beta(**{n: v}), at) for name, at in limits.items()}
    assert found.first_order_beta == approx(beta(), rel=2e-3)
    assert found.sensitivity["beta"]["constant"] == approx(exact, rel=0.02)
    assert ("fail together" in " ".join(found.cautions)) == bool(cut_sets)


@pytest.mark.parametrize("target", [{"beta": 3}, {"pf": float(N.sf(3))}])
def test_the_optimal_cost_moves_as_its_closed_form(target):
    """The optimum has t at its constraint, w at its bound, and d = k (mean + 3 std) - t - w."""
    problem = {
        "constants": {"k": 2.0, "price": 5.0, "most": 4.0, "top": 1.5, "fee": "2*price"},
        "design": {"d": {"bounds": [1, 90]}, "t": {"bounds": [0, 9]}, "w": {"bounds": [0, "top"]}},
        "random": {"S": normal(10, 2)},
        "cost": "price*d + t + 2*w + fee",
        "constraints": ["t <= most"],
        "failure": {"breaks": "k*S > d + t + w"},
        "target": target,
    }
    found = rbo_dist.solve(problem, engine="numpy")
    by = found.sensitivity["cost"]
    assert (by["mean"], by["std"]) == (approx({"S": 10}, rel=0.02), approx({"S": 30}, rel=0.02))
    exact = {"k": 80, "price": 28.5, "most": -4, "top": -3, "fee": 1}
    assert by["constant"] == approx(exact, rel=0.02)
    assert found.cost_per_beta == approx(20, rel=0.02)
    assert found.tenfold_price == approx(20 * (N.isf(N.sf(3) / 10) - 3), rel=0.02)


def test_each_mode_with_a_target_has_its_own_price():
    problem = {
        "design": {"s": {"bounds": [1, 20]}, "t": {"bounds": [1, 20]}},
        "random": {"a": normal(2, 1), "b": normal(3, 2)},
        "cost": "s + 4*t",
        "failure": {"A": "a > s", "B": "b > t", "idle": "a > 3*s"},
        "target": {"beta": {"A": 3, "B": 2, "idle": 3}},
    }
    found = rbo_dist.solve(problem, engine="numpy")
    assert found.sensitivity["cost"]["std"] == approx({"a": 3, "b": 8}, rel=1e-3)
    assert (found.sensitivity["mode"], found.cost_per_beta) == ("B", approx(9))
    assert sorted(found.governing_modes) == ["A", "B"]


def test_a_design_that_is_no_optimum_gets_no_price():
    @rbo_dist.optimizer
    def lopsided(job):
        return rbo_dist.Outcome(status="converged", x=[2.0, 1.0])

    design = {name: {"bounds": [0, 9]} for name in "st"}
    problem = standard({"A": "a > s + t"}, "a", design=design, cost="s + 9*t", target={"beta": 3})
    found = rbo_dist.solve(problem, lopsided, engine="numpy")
    assert np.isnan(found.tenfold_price)
    assert "cost" not in found.sensitivity


def test_an_outside_estimator_may_give_one_pf_for_modes_with_their_own_targets():
    guess = rbo_dist.estimator(lambda job: rbo_dist.Outcome(status="converged", pf=0.02))
    problem = standard({"A": "a > 3", "B": "b > 2"}, target={"beta": 2.5, "each": True})
    found = estimate(problem, guess)
    assert (found.check, found.first_order_beta, found.cautions) == ("missed", approx(2), [])


def test_a_rare_mode_of_a_system_gets_its_probability():
    found = estimate(standard({"often": "a > 3", "rare": "b > 6"}, target={"pf": 1e-3}))
    for name, exact, check in (("often", N.sf(3), "missed"), ("rare", N.sf(6), "met")):
        own = found.modes[name]
        assert 0.8 * exact < own["pf_low"] < own["pf"] < own["pf_high"] < 1.2 * exact
        assert own["check"] == check
    assert found.governing_modes == ["often"]


@pytest.mark.parametrize(
    ("mode", "beta", "words"),
    [
        ("a^2 + 0*b > 9", 3, "several design points"),
        ("a*b > 4.5", 3, "several design points"),
        ("a + 0.5*b^2 > 3", np.sqrt(5), "several design points"),  # past a saddle
        ("a - b^2 > 3", 3, "far from the sampled"),
        ("max(a - 3, 1e-6*(b - 2.5)) > 0", 2.5, "kink"),
        ("a + 0*b > -1", -1, "fails already"),
    ],
)
def test_a_doubtful_reading_says_so(mode, beta, words):
    found = estimate(standard({"m": mode}))
    assert found.dataset["design_point_beta"][0, 0] == approx(beta, rel=1e-4)
    assert words in " ".join(found.cautions)


def test_the_pictures_hold_the_true_margin_and_boundary():
    design = {"s": {"bounds": [1, 9], "start": 2}, "t": {"bounds": [1, 9], "start": 2}}
    problem = standard({"m": "a + b > s + t"}, design=design, cost="s", target={"pf": N.sf(3)})
    stored = estimate(problem).dataset
    assert stored["margin_cdf"].values == approx(N.cdf(stored["margin_edge"], 4, 2**0.5), rel=0.15)
    s, t = stored["region_axis"].values
    exact = N.sf((s[:, None] + t) / 2**0.5) / N.sf(3)
    near = abs(np.log(exact)) < 1
    assert near.sum() > 20
    assert stored["region_ratio"].values[near] == approx(exact[near], rel=0.2)


@pytest.mark.parametrize("method", ["auto", "estimate", "form"])
def test_a_costly_model_is_read_without_one_more_call(monkeypatch, method):
    Path("own.py").write_text(
        "def stress(S, d):\n"
        "    with open(__import__('os').environ['CALLS'], 'a') as log:\n"
        "        log.write('.')\n"
        "    return {'stress': S / d}\n"
    )
    problem = {
        "design": {"d": {"bounds": [0.2, 3], "start": 1}},
        "random": {"R": normal(200, 20), "S": normal(100, 15)},
        "model": {"python": "own.py:stress", "outputs": ["stress"], "costly": True},
        "cost": "d",
        "failure": {"breaks": "stress > R"},
        "target": {"pf": float(N.sf(4))},
    }
    monkeypatch.setenv("CALLS", str(Path("with").absolute()))
    found = rbo_dist.solve(problem, method)
    monkeypatch.setenv("CALLS", str(Path("without").absolute()))
    monkeypatch.setattr(run, "explain", lambda *_: {})
    plain = rbo_dist.solve(problem, method)
    assert Path("with").read_text() == Path("without").read_text()
    assert (found.message, found.evaluations) == (plain.message, plain.evaluations)
    assert found.design_point["breaks"] == approx({"R": 136, "S": 136}, rel=0.01)
    assert found.sensitivity["beta"]["mean"] == approx({"R": 0.04, "S": -0.04}, rel=0.02)


def test_rows_of_data_give_the_modes_and_no_design_point():
    Path("rows.csv").write_text("a\n" + "\n".join(map(str, range(1000))))
    failure = {"high": "a >= 900", "low": "a < 10"}
    found = estimate({"data": {"file": "rows.csv", "columns": ["a"]}, "failure": failure})
    assert {name: own["pf"] for name, own in found.modes.items()} == {"high": 0.1, "low": 0.01}
    assert (found.design_point, "Rows of data" in found.cautions[0]) == ({}, True)


def test_a_fault_in_the_explanation_leaves_the_result(monkeypatch):
    problem = standard({"m": "a + b > 4"}, target={"pf": 0.01})
    sound = estimate(problem)
    monkeypatch.setattr(explain.explainer, "find_points", lambda *_: 1 / 0)
    found = estimate(problem)
    assert (found.status, found.pf, found.check) == ("converged", sound.pf, "met")
    assert "could not be worked out" in " ".join(found.cautions)
