"""The parts of the cross-entropy paper that follow single runs: Table 5 and Figure 2."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from rbo_dist.papers.double_loop.repeats import (
    Run,
    compare_mean,
    mean,
    runs_where,
    unconverged_notes,
)
from rbo_dist.papers.paper import Part
from rbo_dist.papers.scorecard import Comparison, pass_their_checks
from rbo_dist.report.tables import Table, number, vector

_SIDE_IMPACT_TARGET = 1e-3
# The printed run's own scatter is unknown. Allowing it ours would let nearly any count agree.
_EXACT = math.inf
_QUANTITIES = {
    "cost": ("weight", ".3f"),
    "pf": ("largest pf", ".1e"),
    "passes": ("full evaluations", ".1f"),
}
_PATHS = (
    "The paths differ: ours takes whole steps while no limit is near, and gives each variable a "
    "radius of its own. A pf of 0 stands for one below a hundredth of the target."
)
_AT_START = {
    "cost": "The weight follows from the printed start and formula.",
    "pf": (
        "With the benchmark's usual responses the start is far from every limit; the paper's copy "
        "of them has misprints."
    ),
    "passes": "We count the evaluation of the start, and the paper does not.",
}


def table_5(results: Mapping[str, xr.Dataset], paper: Mapping[str, Any]) -> Part:
    dataset, printed_rows = results["dftr_ce_side_impact"], paper["table_5"]
    runs, optimum = runs_where(dataset, {}), paper["true_cost"]["side_impact"]
    paths = [_accepted(dataset.isel(repeat=repeat)) for repeat in range(len(runs))]
    lengths = [path.sizes["iteration"] for path in paths]
    rows, comparisons = [], []
    for printed in printed_rows:
        count = printed["iteration"]
        ours = _at_iteration(paths, count)
        if count == 1:
            ours["pf"] = [float(results["dftr_ce_side_impact_start"]["pf"])]
        rows.append(_row(str(count), ours, printed))
        if printed is not printed_rows[-1]:
            reasons = _AT_START if count == 1 else dict.fromkeys(_QUANTITIES, _PATHS)
            comparisons += _compare(f"iteration {count}", ours, printed, reasons)
    last, final = printed_rows[-1], _at_end(runs)
    rows.append(_row(f"last ({mean(lengths):.1f})", final, last))
    why = (
        f"The paper stops {float(last['cost']) / optimum - 1:.1%} above the optimum, "
        f"and we end {mean(final['cost']) / optimum - 1:.2%} above it. Its 20 points cannot "
        "determine a quadratic in 7 variables, which is the likely cause; we use 96."
    )
    # Only the end is decided: on the way, neither a lighter design nor a lower count is a merit.
    weight, pf, passes = _compare("last iteration", final, last, dict.fromkeys(_QUANTITIES, why))
    steps = compare_mean("5", "iterations", last["iteration"], lengths, _EXACT, why, ".1f")
    weight = weight.as_cost(optimum, pass_their_checks(runs))
    earned = weight.as_good and pass_their_checks(runs)
    comparisons += [weight, pf, passes.as_effort(earned), steps.as_effort(earned)]
    designs = {name: [run["design"][name] for run in runs] for name in runs[0]["design"]}
    for (name, values), theirs in zip(designs.items(), paper["side_impact_design"], strict=True):
        comparisons.append(compare_mean("5", f"last {name}", theirs, values, _EXACT, why, ".3f"))
    (score,) = runs_where(results["dftr_ce_side_impact_score"], {})
    comparisons.append(_score_function(score, paper["allowance"]))
    notes = [
        "Iterations are accepted designs, the start being the first. The paper's last is its 11th.",
        f"Last design: {vector(map(mean, designs.values()), '.3f')}; the paper's: "
        f"({', '.join(paper['side_impact_design'])}). True optimum: {optimum:g}.",
        "The pf of the first and last rows is from fresh samples. Between them it is the run's "
        "own, where 0 stands for less than a hundredth of the target.",
        f"score_function: {score['status']} at a weight of {score['cost']:.3f} after "
        f"{score['passes']} full evaluations. In the paper it finds no feasible design.",
        *unconverged_notes({"dftr_ce": runs}),
    ]
    header = [
        "iteration",
        *(cell for label, _ in _QUANTITIES.values() for cell in (label, "paper")),
    ]
    title = f"Table 5. The side impact from the printed start: means of {len(runs)} repeats"
    return Part([Table("table_5", title, header, rows, notes)], comparisons)


def figure_2(results: Mapping[str, xr.Dataset], optimum: float, target: float) -> Part:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    plane, costs = figure.subplots(1, 2)
    grid = results["dftr_ce_boundary"]["beta"]
    w, t = grid["problem.design.w.start"].values, grid["problem.design.t.start"].values
    index = -special.ndtri(target)
    plane.contourf(w, t, grid.values.T, [-np.inf, index], colors=["0.92"])
    plane.contour(w, t, grid.values.T, [index], colors="black")
    plane.plot([], [], color="black", label=f"pf = {number(target)}; infeasible side shaded")
    runs = results["dftr_ce_path"]
    for start in range(runs.sizes["problem.design.t.start"]):
        path = _accepted(runs.isel({"problem.design.t.start": start}))
        designs = path["history_design"].values
        style = {"marker": "os"[start % 2], "markersize": 4, "label": f"from {vector(designs[0])}"}
        plane.plot(*designs.T, **style)
        costs.plot(np.arange(len(designs)) + 1, path["history_cost"].values, **style)
    plane.plot(*[optimum**0.5] * 2, "k*", markersize=10, fillstyle="none", label="true optimum")
    costs.axhline(optimum, color="black", linestyle="--", label=f"true optimum, {optimum:.4f}")
    plane.set(xlabel="mean width w", ylabel="mean height t", title="(a) Accepted designs")
    costs.set(xlabel="iteration", ylabel="cost w t", title="(b) Their cost")
    costs.xaxis.set_major_locator(MaxNLocator(integer=True))
    plane.legend(loc="upper left")
    costs.legend()
    figure.suptitle("dftr_ce on the cantilever with sigma = 0.001")
    return Part(figures={"figure_2": figure})


def _accepted(run: xr.Dataset) -> xr.Dataset:
    return run.isel(iteration=np.flatnonzero(run["history_accepted"].values == 1))


def _at_iteration(paths: Sequence[xr.Dataset], count: int) -> dict[str, list[float]]:
    """A run that ended sooner counts with its last design."""
    return {
        name: [float(path[f"history_{name}"].values[:count][-1]) for path in paths]
        for name in _QUANTITIES
    }


def _at_end(runs: Sequence[Run]) -> dict[str, list[float]]:
    fields = {"cost": "cost", "pf": "verified_pf", "passes": "passes"}
    return {name: [run[field] for run in runs] for name, field in fields.items()}


def _row(label: str, ours: Mapping[str, list[float]], printed: Mapping[str, Any]) -> list[str]:
    cells = [label]
    for name, (_, form) in _QUANTITIES.items():
        value = mean(ours[name])
        cells += [number(value, form) if value else "0", str(printed[name])]
    return cells


def _compare(
    place: str,
    ours: Mapping[str, list[float]],
    printed: Mapping[str, Any],
    reasons: Mapping[str, str],
) -> list[Comparison]:
    return [
        compare_mean(
            "5", f"{place}, {label}", printed[name], ours[name], _EXACT, reasons[name], form
        )
        for name, (label, form) in _QUANTITIES.items()
    ]


def _score_function(run: Run, allowance: float) -> Comparison:
    feasible = run["verified_pf"] <= allowance * _SIDE_IMPACT_TARGET
    why = "Our baseline first bisects to the boundary, where ln pf has a gradient to follow."
    ours = "feasible" if feasible else "infeasible"
    found = Comparison("5", "score_function (in the text)", "infeasible", ours, 0.0, why)
    return found.decided(float(feasible), "is feasible", "is not", pass_their_checks([run]))
