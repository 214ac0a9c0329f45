"""Problems whose answers are known without sampling. None of the package's numerics is used."""

import itertools
from functools import cache

import numpy as np
import yaml
from scipy import integrate, optimize, stats

from rbo_dist.shipped import CONF

# The optima for infinitely many samples, by quadrature; the substation's by its exact formula.
TRUE_COSTS = {
    "substation": 36.008,
    "substation at 1e-6": 44.656,
    "disk": 24.95406,
    "cantilever": 4.72618,
    "side_impact": 24.38725,
    "short_column": 216.71245,
}


def _case(random, *modes, **more):
    return {"random": random, "failure": {f"m{i}": m for i, m in enumerate(modes)}, **more}


def _normal(mean, std):
    return {"dist": "normal", "mean": mean, "std": std}


def _standard(count):
    return {f"u{i}": _normal(0, 1) for i in range(1, count + 1)}


def _terms(form, count, sign=" + "):
    return sign.join(form.format(i) for i in range(1, count + 1))


def _over_a_normal(function, low=-12, high=12):
    return integrate.quad(lambda u: stats.norm.pdf(u) * function(u), low, high, epsabs=0)[0]


def _product(limit):
    pf = 2 * _over_a_normal(lambda u: stats.norm.sf(limit / u), 1e-3)
    return _case(_standard(2), f"u1*u2 > {limit}"), pf


def _four_regions(near, far):
    curved = [f"{near} + 0.1*(u1-u2)^2 < {sign}(u1+u2)/sqrt(2)" for sign in ("", "-")]
    flat = [f"{difference} > {2 * far}/sqrt(2)" for difference in ("u1 - u2", "u2 - u1")]
    inner = _over_a_normal(lambda v: 2 * stats.norm.sf(near + 0.2 * v * v), -far, far)
    return _case(_standard(2), *curved, *flat), inner + 2 * stats.norm.sf(far)


def _mixed_magnitudes():
    random = {"W": (1e-4, 2e-5), "T": (6e5, 1e5), "P": (10, 2), "L": (8, 0.1)}
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    w, t, length = np.meshgrid(1e-4 + 2e-5 * nodes, 6e5 + 1e5 * nodes, 8 + 0.1 * nodes)
    chance = stats.norm.sf(4 * w * t / length, 10, 2)
    pf = np.einsum("ijk,i,j,k", chance, *[weights / weights.sum()] * 3)
    return _case({name: _normal(*pair) for name, pair in random.items()}, "P*L/4 > W*T"), pf


def estimation_cases():
    """By name, a problem and its failure probability."""
    sf = stats.norm.sf
    uniforms = {"R": {"low": 2, "high": 3}, "S": {"low": 0, "high": 1}}
    scale = 0.064 * np.sqrt(6) / np.pi
    exponentials = {name: {"dist": "exponential", "mean": 1} for name in _standard(50)}
    return {
        "cannot fail": (
            _case({name: {"dist": "uniform", **ends} for name, ends in uniforms.items()}, "S > R"),
            0.0,
        ),
        "always fails": (_case(_standard(1), "u1 < 5000"), 1.0),
        "the mean fails": (_case({"R": _normal(4, 1), "S": _normal(6, 1)}, "S > R"), sf(-(2**0.5))),
        "far tail": (
            _case({"X": {"dist": "gumbel", "mean": 0.16, "std": 0.064}}, "X > 2.5"),
            stats.gumbel_r.sf(2.5, 0.16 - np.euler_gamma * scale, scale),
        ),
        "two design points": _product(4),
        "four regions": _four_regions(3, 3.5),
        "mixed magnitudes": _mixed_magnitudes(),
        "200 variables": (_case(_standard(200), f"{_terms('u{}', 200)} > 4.5*sqrt(200)"), sf(4.5)),
        "30 unused variables": (_case(_standard(32), "u1*u2 > 4"), _product(4)[1]),
        "correlation near 1": (
            _case(_standard(2), "u1 - u2 > 0.1", correlation=[["u1", "u2", 0.999]]),
            sf(5**0.5),
        ),
        "two rare design points": _product(14),
        "four rare regions": _four_regions(5, 5.3),
        "40 regions in one mode": (
            _case(_standard(20), f"max({_terms('abs(u{})', 20, ', ')}) > 5.3"),
            -np.expm1(20 * np.log1p(-2 * sf(5.3))),
        ),
        "a region hidden by units": (
            _case(_standard(2), "max((u1 - 5.2)/1000, exp(3*(u2 - 4.8)) - 1) > 0"),
            sf(5.2) + sf(4.8),
        ),
        "a speck near the origin": (
            _case(_standard(3), "(u1 - 1)^2 + u2^2 < 1e-7", "u3 > 5.3"),
            stats.ncx2.cdf(1e-7, 2, 1) + sf(5.3),
        ),
        "three in parallel": (
            _case(_standard(3), "u1 > 3", "u2 > 3", "u3 > 3", cut_sets=[["m0", "m1", "m2"]]),
            sf(3) ** 3,
        ),
        "no gradient": (_case(_standard(2), "where(u1 + u2 > 7, 1, -1) > 0"), sf(7 / 2**0.5)),
        "outside a sphere": (
            _case(_standard(5), f"{_terms('u{}^2', 5)} > 40"),
            stats.chi2.sf(40, 5),
        ),
        "50 exponentials": (
            _case(exponentials, f"{_terms('u{}', 50)} > 90"),
            stats.gamma.sf(90, 50),
        ),
        "50 exponentials, or a plane": (
            _case(exponentials | {"v": _normal(0, 1)}, f"{_terms('u{}', 50)} > 90", "v > 4.8"),
            stats.gamma.sf(90, 50) + sf(4.8),
        ),
    }


@cache
def _substation_failing_states():
    content = yaml.safe_load((CONF / "problem" / "substation.yaml").read_text())
    modes = list(content["failure"])
    states = np.array(list(itertools.product([False, True], repeat=len(modes))))
    cuts = [states[:, [modes.index(m) for m in cut]].all(axis=1) for cut in content["cut_sets"]]
    return states[np.any(cuts, axis=0)], [f"x_{mode[:2]}" for mode in modes]


def substation_pf(design, time=365.0):
    """The chance that the system fails before `time`, over its 4,096 states."""
    states, variables = _substation_failing_states()
    chance = -np.expm1(-time * 18 * np.exp(-2 * np.array([design[name] for name in variables])))
    return np.where(states, chance, 1 - chance).prod(axis=1).sum()


def substation_buffered_pf(design):
    """The share of the shortest lives whose mean is the service time."""

    def share(time):
        area = integrate.fixed_quad(np.vectorize(lambda t: substation_pf(design, t)), 0, time, n=8)
        return area[0] / (time - 365)

    return optimize.minimize_scalar(share, bounds=(380, 1500), options={"xatol": 0.5}).fun
