"""The failure probabilities of `disk` and `cantilever` by quadrature, and their true optima.

It shares no code with rbo_dist. Run it to print the optima that the two paper.yaml files hold.
"""

from functools import cache

import numpy as np
from scipy import optimize, special, stats


@cache
def _normal_grid(*counts):
    """Gauss-Hermite nodes for independent standard normals, and their weights."""
    rules = [np.polynomial.hermite_e.hermegauss(count) for count in counts]
    nodes = np.meshgrid(*(rule[0] for rule in rules), indexing="ij")
    weights = np.prod(np.meshgrid(*(rule[1] for rule in rules), indexing="ij"), axis=0)
    return nodes, weights / weights.sum()


def cantilever_pf(w, t, sigma):
    """Given the other four variables, the beam fails if its modulus is below a known value."""
    (a, b, c, d), weights = _normal_grid(10, 10, 20, 20)
    x, y, width, height = 500 + 25 * a, 500 + 25 * b, w + sigma * c, t + sigma * d
    needed = 4 * 100**3 / (6 * width * height) * np.hypot(y / height**2, x / width**2)
    return float(np.sum(weights * special.ndtr((needed - 29e6) / 1.45e6)))


def disk_pf(x, r):
    """Given the disk, the point's squared distance from its center is a noncentral chi-square."""
    (a, b), weights = _normal_grid(12, 12)
    return float(np.sum(weights * stats.ncx2.cdf((r + 0.001 * b) ** 2, 2, 2 * (x + 0.01 * a) ** 2)))


def cantilever_optimum(sigma, target):
    """The problem is symmetric in w and t, and its optimum has them equal."""
    side = optimize.brentq(lambda w: np.log(cantilever_pf(w, w, sigma) / target), 1.9, 2.4)
    return (side, side), side**2


def disk_optimum(target):
    def radius(x):
        return optimize.brentq(lambda r: np.log(disk_pf(x, r) / target), 1e-3, 9)

    found = optimize.minimize_scalar(
        lambda x: 2 * x**2 + 1 / radius(x), bounds=(0, 4), method="bounded"
    )
    return (found.x, radius(found.x)), found.fun


if __name__ == "__main__":
    cases = {f"disk at {target}": disk_optimum(target) for target in (0.1, 1e-6)}
    for sigma, target in ((0.1, 0.1), (0.01, 0.1), (0.01, 1e-6), (0.001, 1e-6)):
        cases[f"cantilever at {target}, sigma {sigma}"] = cantilever_optimum(sigma, target)
    for name, (design, cost) in cases.items():
        print(f"{name}: design ({design[0]:.6f}, {design[1]:.6f}), cost {cost:.6f}")
