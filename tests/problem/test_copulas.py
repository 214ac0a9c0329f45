"""The copulas' maps, against their distribution functions differentiated in exact arithmetic."""

import itertools
from decimal import Decimal, getcontext

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from rbo_dist import InputError, estimate_failure, load_problem

NO_DESIGN = np.empty(0)
STANDARD = {"dist": "normal", "mean": 0, "std": 1}
CASES = [
    ("gaussian", 0.5, 4),
    ("gaussian", -0.2, 3),
    ("t", 0.4, 4),
    ("t", -0.6, 2),
    ("clayton", 0.5, 4),
    ("clayton", -0.15, 3),
    ("gumbel", 0.05, 3),
    ("gumbel", 0.7, 4),
    ("frank", 0.6, 4),
    ("frank", -0.4, 2),
]


def content_of(kind, tau, size, **more):
    names = [f"X{i}" for i in range(size)]
    copula = {"type": kind, "variables": names, "tau": tau} | ({"df": 3} if kind == "t" else {})
    failure = {"f": " + ".join(names) + " > 6"}
    return {
        "random": dict.fromkeys(names, STANDARD),
        "copulas": [copula | more],
        "failure": failure,
    }


def frank_theta(tau):
    def own(theta):
        return 1 - 4 / theta + 4 / theta**2 * integrate.quad(lambda t: t / np.expm1(t), 0, theta)[0]

    return np.sign(tau) * optimize.brentq(lambda theta: own(theta) - abs(tau), 0.01, 200)


def exact_cdf(kind, tau):
    if kind == "clayton":
        a = Decimal(2 * tau / (1 - tau))
        return lambda v: (sum(x**-a for x in v) - len(v) + 1) ** (-1 / a)
    if kind == "gumbel":
        a = Decimal(1 / (1 - tau))
        return lambda v: (-(sum((-x.ln()) ** a for x in v) ** (1 / a))).exp()
    a = Decimal(frank_theta(tau))
    rest = (-a).exp() - 1
    return lambda v: -(1 + rest * np.prod([((-a * x).exp() - 1) / rest for x in v])).ln() / a


def conditional_normal(kind, tau, z):
    """Of the last variable given the others, from mixed differences of the copula."""
    getcontext().prec = 200
    cdf = exact_cdf(kind, tau)
    v = [1 - Decimal(special.ndtr(-x)) if x > 0 else Decimal(special.ndtr(x)) for x in z]
    steps = [min(x, 1 - x) * Decimal("1e-15") for x in v[:-1]]

    def mixed(last):
        return sum(
            int(np.prod(signs))
            * cdf([*(x + s * h for x, s, h in zip(v, signs, steps, strict=False)), *last])
            for signs in itertools.product((1, -1), repeat=len(steps))
        )

    p = mixed(v[-1:]) / mixed([])
    return special.ndtri(float(p)) if p < 0.5 else -special.ndtri(float(1 - p))


def points(size):
    scattered = 3 * np.random.default_rng(size).standard_normal((size, 3))
    return np.column_stack(
        [scattered, np.full(size, 6.0), np.full(size, -6.0), 7.0 * (-1) ** np.arange(size)]
    )


@pytest.mark.parametrize(("kind", "tau", "size"), CASES[4:])
def test_an_archimedean_map_inverts_the_conditional_distributions(kind, tau, size):
    u = points(size) * (0.8 if tau < 0 and kind == "clayton" else 1)
    z = load_problem(content_of(kind, tau, size)).physical(NO_DESIGN, u)
    assert z[0] == pytest.approx(u[0])
    for row in {1, size - 1}:
        found = [conditional_normal(kind, tau, own[: row + 1]) for own in z.T]
        assert found == pytest.approx(u[row], abs=1e-5)


@pytest.mark.parametrize(("kind", "tau", "size"), CASES[:4])
def test_an_elliptical_map_inverts_the_conditional_distributions(kind, tau, size):
    u, df = points(size), 3
    z = load_problem(content_of(kind, tau, size)).physical(NO_DESIGN, u)
    x = z if kind == "gaussian" else np.sign(z) * stats.t.isf(special.ndtr(-np.abs(z)), df)
    matrix = np.where(np.eye(size), 1, np.sin(np.pi * tau / 2))
    inverse, side = np.linalg.inv(matrix[:-1, :-1]), matrix[-1, :-1]
    last = (x[-1] - side @ inverse @ x[:-1]) / np.sqrt(1 - side @ inverse @ side)
    if kind == "t":
        last /= np.sqrt((df + np.sum(x[:-1] * (inverse @ x[:-1]), axis=0)) / (df + size - 1))
        last = np.sign(last) * stats.norm.isf(stats.t.sf(np.abs(last), df + size - 1))
    assert last == pytest.approx(u[-1], abs=1e-6)


@pytest.mark.parametrize(("kind", "tau", "size"), [*CASES, ("gumbel", 0.3, 25), ("frank", 0.9, 25)])
def test_samples_have_the_stated_tau_and_marginals_in_any_batch(kind, tau, size):
    problem = load_problem(content_of(kind, tau, size))
    u = np.random.default_rng(1).standard_normal((size, 6000))
    z = problem.physical(NO_DESIGN, u)
    assert stats.kendalltau(z[0], z[-1]).statistic == pytest.approx(tau, abs=0.03)
    assert stats.kstest(z[-1], "norm").pvalue > 1e-3
    assert (problem.physical(NO_DESIGN, u[:, 7:8]) == z[:, 7:8]).all()


@pytest.mark.parametrize(("kind", "tau", "size"), CASES)
def test_gradients_match_differences(kind, tau, size):
    problem, u = load_problem(content_of(kind, tau, size)), points(size)
    formulas = problem.formulas
    known, nodes = formulas.at_point(NO_DESIGN, u), [*formulas.physical.values()]
    found = formulas.gradients(nodes, known, u.shape[1], formulas.normals)[1]
    for column, move in enumerate(1e-5 * np.eye(size)):
        above, below = (problem.physical(NO_DESIGN, u + s * move[:, None]) for s in (1, -1))
        assert found[..., column] == pytest.approx((above - below) / 2e-5, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("kind", ["gaussian", "t", "clayton", "gumbel", "frank"])
@pytest.mark.parametrize("tau", [1e-8, 0.5, 0.99])
def test_the_map_is_finite_and_rises_wherever_a_search_goes(kind, tau):
    problem, line = load_problem(content_of(kind, tau, 3)), np.linspace(-25, 25, 11)
    grid = np.array(np.meshgrid(line, line, line, indexing="ij"))
    z = problem.physical(NO_DESIGN, grid.reshape(3, -1)).reshape(grid.shape)
    assert np.isfinite(z).all()
    assert (np.diff(z[2], axis=2) > -1e-9).all()


def test_a_gaussian_copula_of_normals_is_their_correlation():
    content = content_of("gaussian", "k", 2) | {"constants": {"k": 0.4}}
    content["failure"] = {"f": "X0 + 2*X1 > 9"}
    found = estimate_failure(content, "form")

    def beta(tau):
        return 9 / np.sqrt(5 + 4 * np.sin(np.pi * tau / 2))

    assert found.beta == pytest.approx(beta(0.4))
    slope = (beta(0.401) - beta(0.399)) / 0.002
    assert found.sensitivity["beta"]["constant"]["k"] == pytest.approx(slope, rel=1e-3)
    assert found.importance_factor["f"] == pytest.approx({"X0": 0.2, "X1": 0.8})


@pytest.mark.parametrize("method", ["form", "estimate"])
def test_importance_factors_follow_the_limit_state_and_come_with_a_caution(method):
    content = content_of("clayton", 0.5, 2) | {"failure": {"f": "X0 + 2*X1 > 9"}}
    found = estimate_failure(content, method)
    assert found.importance_factor["f"] == pytest.approx({"X0": 0.2, "X1": 0.8}, abs=1e-3)
    assert any("copula" in caution for caution in found.cautions)


def test_unused_and_fixed_members_leave_the_others_copula():
    whole, pair = content_of("gumbel", 0.5, 4), content_of("gumbel", 0.5, 2)
    whole["random"] = whole["random"] | {"X2": STANDARD | {"std": 0}}
    whole["failure"] = {"f": "X1 + X2 + X3 > 6"}
    u = points(3)
    z = load_problem(whole).physical(NO_DESIGN, u)
    assert z[[0, 2]] == pytest.approx(load_problem(pair).physical(NO_DESIGN, u[[0, 2]]))


PAIR = {"type": "frank", "variables": ["X0", "X1"], "tau": 0.3}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"copulas": [PAIR, PAIR | {"variables": ["X2", "X1"]}]}, r"X1 is in copulas\[0\] too"),
        ({"copulas": [PAIR], "correlation": [["X1", "X2", 0.2]]}, "X1 is also under 'correlation'"),
        ({"copulas": PAIR}, "is a list, even of one"),
        ({"copulas": [PAIR | {"type": "gumble"}]}, "Did you mean 'gumbel'"),
        ({"copulas": [PAIR | {"type": "t"}]}, "needs its degrees of freedom"),
        ({"copulas": [PAIR | {"type": "t", "df": 0}]}, "df: must be 1 or more"),
        ({"copulas": [PAIR | {"df": 4}]}, "only a t copula"),
        ({"copulas": [PAIR | {"tau": 1}]}, "define one variable from the other"),
        ({"copulas": [PAIR | {"tau": None}]}, "needs 'tau'"),
        ({"copulas": [PAIR | {"type": "gumbel", "tau": -0.2}]}, "cannot be negative.*gaussian"),
        (content_of("gaussian", -0.4, 3), "above -0.3333.*'correlation'"),
        (content_of("clayton", -0.34, 3), "above -0.3333"),
        ({"copulas": [PAIR | {"variables": ["X0"]}]}, "two or more"),
        ({"copulas": [PAIR | {"variables": ["X0", "X0"]}]}, "lists X0 twice"),
        ({"copulas": [PAIR | {"variables": ["X0", "Y"]}]}, "unknown random variable 'Y'"),
    ],
)
def test_bad_copulas_are_refused_with_their_place(change, words):
    with pytest.raises(InputError, match=words):
        load_problem(content_of("frank", 0.3, 3) | change)
