"""SciPy's slow distributions, against formulas of their distribution functions."""

from unittest import mock

import numpy as np
import pytest
from scipy import special, stats

from rbo_dist.problem.distributions import interpolated
from rbo_dist.problem.distributions.standard_forms import standard_form


def exponnorm_below(x, k=1.5):
    return special.ndtr(x) - np.exp(0.5 / k**2 - x / k) * special.ndtr(x - 1 / k)


CASES = [
    ("foldnorm", 2.0, lambda x: special.ndtr(x - 2) - special.ndtr(-x - 2)),
    ("exponnorm", 1.5, exponnorm_below),
    ("foldcauchy", 4.0, lambda x: (np.arctan(x - 4) + np.arctan(x + 4)) / np.pi),
    ("irwinhall", 2.0, lambda x: np.where(x < 1, x * x / 2, 1 - (2 - x) ** 2 / 2)),  # has a kink
]


@pytest.mark.parametrize(("name", "shape", "below"), CASES)
def test_the_body_has_the_stated_accuracy_without_a_search_for_each_sample(name, shape, below):
    z, form = np.linspace(-4.499, 4.499, 3001), standard_form(name)
    with mock.patch.object(form.scipy, "_ppf", wraps=form.scipy._ppf) as search:
        x = form.standard.apply(z, shape)
    assert sum(np.size(call.args[0]) for call in search.call_args_list) < 30
    assert special.ndtri(below(x)) == pytest.approx(z, abs=1e-8)
    interpolated._piece.cache_clear()
    assert [form.standard.apply(own, shape) for own in z[::1000]] == x[::1000].tolist()


def test_the_derivative_by_a_shape():
    z, standard = np.linspace(-4, 4, 41), standard_form("foldnorm").standard
    x = standard.apply(z, 2.0)
    near, far = stats.norm.pdf(x - 2), stats.norm.pdf(x + 2)
    assert standard.partial(1, [z, 2.0], x) == pytest.approx((near - far) / (near + far), abs=1e-5)


def test_a_quick_family_keeps_scipys_digits():
    z = np.linspace(-3, 0, 7)
    found = standard_form("gamma").standard.apply(z, 2.5)
    assert found.tolist() == stats.gamma.ppf(special.ndtr(z), 2.5).tolist()
