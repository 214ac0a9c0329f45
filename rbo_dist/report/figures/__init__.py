"""A study's figures. Matplotlib is imported only when there is something to draw."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from rbo_dist.fields import HYPERCUBE
from rbo_dist.report.benchmark import benchmark_of
from rbo_dist.report.findings import target_axis
from rbo_dist.report.study import SAMPLING_AXES, Study
from rbo_dist.report.variables import fits_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The histories worth a panel, and their labels.
HISTORIES = {
    "history_cost": "cost",
    "history_pf": "pf",
    "history_buffered_pf": "buffered pf",
    "history_superquantile": "CVaR (target: at most 0)",
    "history_shortfall": "shortfall in beta",
    "history_beta": "beta",
    "history_error": "error",
}
# Each figure, its section, and the stored array that it needs.
_OF_ONE_RUN = (
    ("feasible_region", "result", "region_ratio", ("region_x", "region_y")),
    ("importance", "risk", "importance_factor", ("cut_set", "point", "random_variable")),
    ("margin", "risk", "margin_cdf", ("margin_bin",)),
)
_MOST_FITS = 12  # probability plots; each takes a while to draw
_KEYS_PER_FIGURE = 4  # panels side by side
_LEAST_ITERATIONS = 3  # fewer show no trend
_LEAST_FOR_A_MAP = 8  # values on each axis; fewer are better read as lines


@dataclass(frozen=True)
class Sketch:
    """A figure that is yet to be drawn."""

    name: str  # of its files
    section: str  # of the page
    draw: Callable[[], tuple["Figure", str]]  # gives the caption too


@dataclass(frozen=True)
class Rendered:
    files: dict[str, bytes]  # by suffix
    caption: str
    warnings: list[str]  # Matplotlib's, for the user

    @classmethod
    def by(cls, render: Callable[[], tuple[dict[str, bytes], str]]) -> "Rendered":
        with warnings.catch_warnings(record=True) as caught:
            files, caption = render()
        return cls(files, caption, [str(warning.message) for warning in caught])


def rendered(sketch: Sketch) -> Rendered:
    return Rendered.by(
        lambda: import_module(f"{__name__}.files").render_sketch(sketch, ("svg", "pdf"))
    )


def sketches(study: Study) -> list[Sketch]:
    found = []

    def add(name: str, section: str, module: str, function: str, *arguments: Any) -> None:
        found.append(Sketch(name, section, partial(_draw, module, function, study, *arguments)))

    if not np.isfinite(study.probability[0]).any() and not study.optimized.any():
        return []
    if (benchmark := benchmark_of(study)) and benchmark.solved.any():
        for name in ("performance_profile", "data_profile", "accuracy_profile"):
            found.append(Sketch(name, "profiles", partial(_draw, "profiles", name, benchmark)))
    swept = [axis for axis, values in study.axes.items() if len(values) > 1]
    for axis in swept:
        if axis == "start" and study.optimized.any():
            if (study.converged & study.optimized).any():
                add("starts", "starts", "search", "starts")
        elif axis == HYPERCUBE:
            keys = study.keys([axis])
            size = math.ceil(len(keys) / math.ceil(len(keys) / _KEYS_PER_FIGURE))
            for place, first in enumerate(range(0, len(keys), size), 1):
                add(f"keys_{place}", axis, "hypercube", "against_keys", keys[first : first + size])
        elif axis == target_axis(study):
            add("cost_of_reliability", "target", "sweeps", "along", axis)
        else:
            safe = "".join(sign if sign.isalnum() or sign in "._" else "_" for sign in axis)
            # Numbered, since some file systems would take constants L and l for one name.
            name = f"axis_{list(study.axes).index(axis) + 1}_{safe[:80]}"
            add(name, "spread" if axis in SAMPLING_AXES else "axes", "sweeps", "along", axis)
    if len(swept) == 2 and all(_spans_a_map(study, axis) for axis in swept):
        add("map", "axes", "sweeps", "surface", *swept)
    if ((study.values("cut_set_share", "cut_set")[study.leaders] > 0).sum(axis=1) > 1).any():
        add("cut_sets", "risk", "search", "cut_sets")
    if not study.axes:
        for name, section, array, dims in _OF_ONE_RUN:
            if np.isfinite(study.values(array, *dims)).any():
                add(name, section, "explanation", name)
        if np.isfinite(study.values("risk_curve_pf", "risk_point")).sum() >= _LEAST_ITERATIONS:
            add("risk_balance", "result", "risk", "balance")
    # An outside method may store a history of that name, but never `reused_calls`.
    has_calls = np.isfinite(study.values("history_calls", "iteration")).any(axis=1)
    if (has_calls & np.isfinite(study.values("reused_calls"))).any():
        add("learning", "convergence", "learning", "learning_curve")
    if np.isfinite(study.values("check_true", "model_output", "check_call")).any():
        add("predicted_and_true", "convergence", "learning", "predicted_and_true")
    if (history_lengths(study) >= _LEAST_ITERATIONS).any():
        add("convergence", "convergence", "search", "convergence")
    for place, name in enumerate([*fits_of(study)][:_MOST_FITS], 1):
        add(f"fit_{place}", "fits", "fits", "probability_plot", name)
    return found


def history_lengths(study: Study) -> Any:
    known = [np.isfinite(study.values(name, "iteration")).sum(axis=1) for name in HISTORIES]
    return np.max(known, axis=0)


def is_quantity(study: Study, axis: str) -> bool:
    """Whether the values of an axis are amounts, and not names or serial numbers."""
    numeric = all(type(value) in (int, float) for value in study.axes[axis])
    return numeric and axis not in (*SAMPLING_AXES, "start", *study.linked)


def _spans_a_map(study: Study, axis: str) -> bool:
    return is_quantity(study, axis) and len(study.axes[axis]) >= _LEAST_FOR_A_MAP


def _draw(module: str, function: str, *arguments: Any) -> tuple["Figure", str]:
    figure, caption = getattr(import_module(f"{__name__}.{module}"), function)(*arguments)
    return figure, caption
