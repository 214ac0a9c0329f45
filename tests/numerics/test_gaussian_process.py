"""The Gaussian process and the classifier, against the textbook's equations and differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from rbo_dist.numerics.classifier import classify
from rbo_dist.numerics.gaussian_process import GaussianProcess, Hyperparameters, Kernel, fit

processes = given(st.integers(0, 999), st.sampled_from(Kernel), st.booleans(), st.integers(1, 4))


def made(seed, kernel, has_squares, size):
    rng = np.random.default_rng(seed)
    points, lengths = rng.normal(size=(20, size)), rng.uniform(0.5, 2, size)
    own = Hyperparameters(kernel, lengths, 1e-3, has_squares)
    return GaussianProcess(points, np.sin(points.sum(axis=1)), own), rng.normal(size=(5, size))


@processes
def test_predictions_solve_the_kriging_equations(seed, kernel, has_squares, size):
    process, new = made(seed, kernel, has_squares, size)
    own, points = process.hyperparameters, process.points

    def correlation(a, b):
        r = np.linalg.norm((a[:, None] - b) / own.lengths, axis=2)
        matern = (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)
        return matern if kernel == Kernel.MATERN else np.exp(-(r**2) / 2)

    def terms(a):
        return np.hstack([np.ones((len(a), 1)), a, *[a**2] * has_squares])

    count = terms(points).shape[1]
    matrix = correlation(points, points) + own.nugget * np.eye(20)
    matrix = np.block([[matrix, terms(points)], [terms(points).T, np.zeros((count, count))]])
    right = np.vstack([correlation(points, new), terms(new).T])
    weights = np.linalg.solve(matrix, right)
    covariance = process.variance * (correlation(new, new) - right.T @ weights)
    mean, deviation = process.predict(new)
    assert mean == pytest.approx(process.values @ weights[:20], abs=1e-7)
    assert deviation**2 == pytest.approx(covariance.diagonal(), abs=1e-7)
    noisy = covariance + process.noise**2 * np.eye(5)
    assert process.covariance(new) == pytest.approx(noisy, abs=1e-7)


@processes
def test_gradients_and_left_out_errors_are_those_of_differences(seed, kernel, has_squares, size):
    process, new = made(seed, kernel, has_squares, size)
    own, points, values = process.hyperparameters, process.points, process.values

    def likelihood(logs):
        changed = replace(own, lengths=np.exp(logs[:-1]), nugget=np.exp(logs[-1]))
        return GaussianProcess(points, values, changed).log_likelihood

    by_logs = approx_fprime(np.log([*own.lengths, own.nugget]), likelihood, 1e-5)
    assert process.likelihood_gradient() == pytest.approx(by_logs, abs=5e-3, rel=1e-3)
    by_point = approx_fprime(new[0], lambda z: process.mean(z[None])[0], 1e-6)
    assert process.gradient(new)[0] == pytest.approx(by_point, abs=1e-3)
    without = GaussianProcess(points[1:], values[1:], own)
    assert process.left_out()[0][0] == pytest.approx(values[0] - without.mean(points[:1])[0])


def test_a_fit_finds_the_noise_and_the_idle_input():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(120, 2))
    values = np.sin(2 * points[:, 0]) + 0.05 * rng.normal(size=120)
    start = Hyperparameters(Kernel.SQUARED_EXPONENTIAL, np.ones(2), 1e-4)
    process = fit(points, values, start)
    assert process.noise == pytest.approx(0.05, rel=0.2)
    assert process.hyperparameters.lengths[1] > 10 * process.hyperparameters.lengths[0]


def test_the_classifier_tells_a_boundary_from_chance():
    rng = np.random.default_rng(0)
    points, new = rng.normal(size=(100, 2)), rng.normal(size=(1000, 2))
    points[0] = 0
    sharp = classify(points, points.sum(axis=1) > 1, 0)
    assert not sharp.is_noisy
    assert np.mean((sharp.mean(new) > 0) == (new.sum(axis=1) > 1)) > 0.96
    by_point = approx_fprime(new[0], lambda z: sharp.mean(z[None])[0], 1e-6)
    assert sharp.gradient(new)[0] == pytest.approx(by_point, abs=1e-4)
    assert classify(points, np.append(False, rng.random(99) < 0.2), 0).is_noisy
