"""The benchmarks' baselines solve the same problem as rbo_dist does."""

import numpy as np
import pytest
from baselines import WithNumpy


@pytest.mark.parametrize("name", ["truss", "substation"])
def test_the_experts_gradient_is_that_of_the_plain_superquantile(name):
    plain = WithNumpy(name, 20_000)
    x = plain.formulas.middle * (1 + 0.03 * np.arange(len(plain.formulas.middle)))
    value, gradient = plain.superquantile_and_gradient(x)
    assert [value, plain.superquantile_in_place(x)] == pytest.approx([plain.superquantile(x)] * 2)
    differences = [(plain.superquantile(x + 1e-7 * unit) - value) / 1e-7 for unit in np.eye(len(x))]
    assert gradient == pytest.approx(differences, rel=1e-4, abs=1e-4)
