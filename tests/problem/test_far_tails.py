"""SciPy's distributions far out, against formulas that share nothing with their densities."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont

from rbo_dist import estimate_failure, load_problem, solve
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.distributions.standard_forms import standard_form

DEPTHS = np.array([3.5, 4.4, 4.6, 6, 8.5, 12, 25, 35])
# Their densities are themselves integrals or long sums, and take seconds.
SLOW = ("levy_stable", "studentized_range", "ksone", "kstwo", "irwinhall")

# The name, the shapes, the side, and the probability beyond x.
TAILS = [
    ("pearson3", [0.5], 1, lambda x: special.gammaincc(16, 4 * x + 16)),
    ("pearson3", [-0.5], -1, lambda x: special.gammaincc(16, 16 - 4 * x)),
    ("rice", [0.0], 1, lambda x: np.exp(-x * x / 2)),
    ("betaprime", [5, 6], 1, lambda x: special.betainc(6, 5, 1 / (1 + x))),
    ("f", [29, 18], 1, lambda x: special.betainc(9, 14.5, 18 / (18 + 29 * x))),
    ("moyal", [], 1, lambda x: special.erf(np.exp(-x / 2) / np.sqrt(2))),
    ("mielke", [10.4, 4.6], 1, lambda x: -np.expm1(-10.4 / 4.6 * np.log1p(x**-4.6))),
    ("kappa4", [0.1, 0], 1, lambda x: -np.expm1(10 * np.log1p(-0.1 * np.exp(-x)))),
    ("genlogistic", [0.4], 1, lambda x: -np.expm1(-0.4 * np.log1p(np.exp(-x)))),
    ("foldnorm", [2], 1, lambda x: special.ndtr(2 - x) + special.ndtr(-2 - x)),
    ("cauchy", [], -1, lambda x: np.arctan(-1 / x) / np.pi),
    ("beta", [3, 1], -1, lambda x: x**3),
    ("skewnorm", [1], -1, lambda x: special.ndtr(x) ** 2),
]


@pytest.mark.parametrize(("name", "shapes", "side", "beyond"), TAILS)
def test_a_far_quantile_and_its_derivative(name, shapes, side, beyond):
    standard, z = standard_form(name).standard, side * DEPTHS
    x = standard.apply(z, *shapes)
    assert beyond(x) == pytest.approx(special.ndtr(-DEPTHS), rel=1e-5, abs=0)
    step = 1e-6 * np.abs(x)
    density = np.abs(beyond(x + step) - beyond(x - step)) / 2
    slopes = standard.partial(0, [z, *shapes], x)
    assert slopes == pytest.approx(stats.norm.pdf(z) / density * step, rel=1e-4, abs=0)


def test_every_distribution_rises_through_both_tails_and_keeps_its_body():
    z, checked = np.array([-12, -9, -6, -2, 0.5, 2.5, 6, 9, 12]), 0
    for name, shapes in (case for case in distcont if case[0] not in SLOW):
        form = standard_form(name)
        with np.errstate(all="ignore"):
            x = form.standard.apply(z, *map(float, shapes))
        assert x[3:6] == pytest.approx(form.scipy.ppf(special.ndtr(z[3:6]), *shapes), 1e-7), name
        # Only an end of the support may stop it.
        ends = np.array([*form.scipy.support(*shapes), -np.pi, np.pi, 1.0])
        at_end = np.isclose(x[:, None], ends, rtol=1e-7, atol=1e-12).any(axis=1)
        assert np.isfinite(x).all(), name
        assert ((np.diff(x) > 0) | (at_end[1:] & at_end[:-1])).all(), name
        checked += 1
    assert checked > 100


def rice_beyond(x, b):
    def density(r):
        return r * np.exp(-((r - b) ** 2) / 2) * special.i0e(r * b)

    return integrate.quad(density, x, x + 5, epsabs=0)[0]


@pytest.mark.parametrize("method", ["form", "auto"])
@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"dist": "scipy.pearson3", "skew": 0.5, "loc": 100}, special.gammaincc(16, 116)),
        ({"dist": "scipy.rice", "b": 8}, rice_beyond(30, 8)),
        ({"dist": "scipy.moyal", "loc": -2000}, special.erf(np.exp(-65) / np.sqrt(2))),
    ],
)
def test_a_very_rare_failure(entry, expected, method):
    problem = {"random": {"Q": entry | {"scale": 20}}, "failure": {"f": "Q > 600"}}
    found = estimate_failure(problem, method)
    assert found.status == "converged"
    assert found.pf == pytest.approx(expected, rel=1e-3 if method == "form" else 0.15, abs=0)


def test_a_shape_that_follows_the_design():
    problem = {
        "design": {"c": {"bounds": [0.1, 50]}},
        "random": {"Q": {"dist": "scipy.genlogistic", "c": "c"}},
        "cost": "-c",
        "failure": {"f": "Q > 55"},
        "target": {"beta": 10},
    }
    assert solve(problem).cost == pytest.approx(-special.ndtr(-10) * np.exp(55), rel=1e-4)


def test_a_quantile_that_cannot_be_had_is_an_error(monkeypatch):
    class Coarse(stats.rv_continuous):
        """An exponential whose density and distribution both come from 1 - p."""

        def _cdf(self, x):
            return 1 - np.exp(-x)

        def _ppf(self, p):
            return -np.log(1 - p)

        def _pdf(self, x):
            return 1 - self._cdf(x)

    monkeypatch.setattr(stats, "coarse", Coarse(a=0, name="coarse"), raising=False)
    problem = load_problem({"random": {"Q": {"dist": "scipy.coarse"}}, "failure": {"f": "Q > 60"}})
    assert problem.physical(np.empty(0), np.array([[5.0]])) == pytest.approx(15.065, abs=1e-3)
    with pytest.raises(EvaluationError, match=r"scipy\.coarse has no accurate quantile 10 "):
        problem.physical(np.empty(0), np.array([[10.0]]))
    assert estimate_failure(problem, "form").status != "converged"
