"""The TRSQP paper's figures: iteration histories, and where the corrections sample."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.problem_file import problem_from
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.yaml_file import Document

_RULES = {"dstm": "#E69F00", "cfsl": "#009E73", "trsqp": "#0072B2"}
_ITERATIONS, _FIRST_ITERATIONS = 100, 15
_FAILURE, _SAFE, _FAILS = "#f3d9d2", "#0072B2", "#D55E00"


def history_figure(rules: xr.Dataset, problem: str) -> Figure:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    whole, first, errors = figure.subplots(1, 3)
    for method, colour in _RULES.items():
        run = rules.sel({"method": method})
        label = method.upper() + ("" if run["status"].item() == "converged" else " (no result)")
        style = {"color": colour, "linewidth": 2 if method == "trsqp" else 1}
        whole.plot(run["history_beta"].values[: _ITERATIONS + 1], label=label, **style)
        first.plot(run["history_beta"].values[: _FIRST_ITERATIONS + 1], marker=".", **style)
        errors.semilogy(run["history_error"].values[: _ITERATIONS + 1], **style)
    beta = rules["beta"].sel({"method": "trsqp"}).item()
    for axes in (whole, first):
        axes.axhline(beta, color="0.4", linestyle=":", label=f"beta = {beta:.4f}")
        axes.set_ylabel("distance from the origin")
    if whole.get_ylim()[1] > 10 * beta:
        whole.set_yscale("symlog", linthresh=1)
        whole.set_ylim(bottom=0)
    first.set_ylim(0, min(first.get_ylim()[1], 3 * beta))
    errors.set_ylabel("error of the stopping test")
    titles = (f"The first {_ITERATIONS} iterations", "The first steps", "Convergence")
    for axes, title in zip((whole, first, errors), titles, strict=True):
        axes.set(title=title, xlabel="iteration")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.legend(*whole.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"Iteration history of {problem}")
    return figure


def sampling_figure(runs: Mapping[str, xr.Dataset], name: str) -> Figure:
    """A panel for each run, in standard normal space. The problem is the stored one."""
    figure = Figure(figsize=(5 * len(runs), 6), layout="constrained")
    panels = figure.subplots(1, len(runs), squeeze=False)[0]
    for axes, (title, run) in zip(panels, runs.items(), strict=True):
        problem = problem_from(Document(Path(name), json.loads(run.attrs["problems"])[name]))
        _draw_run(axes, problem, run.sel(random_variable=list(problem.random_names)))
        axes.set_title(f"{title}: beta = {run['beta'].item():.3f}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(f"Sampling for {name}; the shaded region fails")
    return figure


def _draw_run(axes: Axes, problem: Problem, run: xr.Dataset) -> None:
    def limit_state(u: np.ndarray) -> np.ndarray:
        return problem.events[0].combine(Evaluator(problem).limit_states(problem.start, u))

    points = run["design_point_u"].values.reshape(-1, 2)
    points = points[np.isfinite(points).all(axis=1)]
    samples = run["sample_u"].dropna("sample").values
    reach = max(4.0, float(np.abs(samples).max()) + 0.5, float(np.abs(points).max()) + 2.5)
    grid = np.meshgrid(*[np.linspace(-reach, reach, 400)] * 2)
    values = limit_state(np.reshape(grid, (2, -1))).reshape(grid[0].shape)
    axes.contourf(*grid, values, [0, np.inf], colors=[_FAILURE])
    axes.contour(*grid, values, [0], colors="black", linewidths=1)
    across = points[0] + [-points[0, 1], points[0, 0]]
    axes.axline(tuple(points[0]), tuple(across), color="#E69F00", label="tangent")
    if "crossing_u" in run and run["crossing_u"].notnull().any():
        crossings = run["crossing_u"].values[: len(samples)]
        for foot in samples:
            axes.axline(tuple(foot), tuple(foot + points[0]), color="#56B4E9", linewidth=0.6)
        axes.plot(*samples.T, "o", color=_FAILS, markersize=4, label="nodes")
        axes.plot(*crossings.T, "o", color=_SAFE, markersize=4, label="first failing points")
    else:
        fails = limit_state(np.ascontiguousarray(samples.T)) > 0
        axes.plot(*samples[~fails].T, ".", color=_SAFE, markersize=4, label="safe samples")
        axes.plot(*samples[fails].T, "x", color=_FAILS, markersize=4, label="failing samples")
    axes.plot(*points.T, "k*", markersize=10, label="design points")
    axes.plot(0, 0, "k+", label="origin")
    first, second = (f"u of {variable}" for variable in problem.random_names)
    limits = (-reach, reach)
    axes.set(xlim=limits, ylim=limits, xlabel=first, ylabel=second, aspect="equal")
