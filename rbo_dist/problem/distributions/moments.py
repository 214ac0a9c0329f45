"""The mean and variance of a standard form, which are NaN or infinite where they do not exist."""

from collections.abc import Sequence

import numpy as np

from rbo_dist.problem.distributions.discrete import DiscreteForm
from rbo_dist.problem.distributions.standard_forms import BeyondReach, StandardForm

# The trapezoidal rule, which converges fast under the normal density.
_NODES = np.linspace(-20, 20, 401)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_ENDS = 1e-6  # an integral with a greater share in its outermost terms does not converge


def moments(form: StandardForm, shapes: Sequence[float]) -> tuple[float, float]:
    if form.is_scipys:
        mean, variance = form.scipy.stats(*shapes)
        return float(mean), float(variance)
    with np.errstate(all="ignore"):
        if isinstance(form, DiscreteForm):
            steps = form.steps(shapes)
            values, weights = steps.values, steps.masses
            ends = np.abs(values) > (np.inf if form.listed else 1e14)
        else:
            try:
                values = form.standard.apply(_NODES, *shapes)
            except BeyondReach:
                return np.nan, np.nan
            weights, ends = _WEIGHTS, np.abs(_NODES) > 19

        def integral(terms: np.ndarray) -> float:
            sizes = weights * np.abs(terms)
            converges = sizes[ends].sum() <= _ENDS * sizes.sum() < np.inf
            return float(weights @ terms) if converges else np.nan

        mean = integral(values)
        return mean, integral((values - mean) ** 2)
