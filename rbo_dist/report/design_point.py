"""The design points of a stored run: the likeliest ways in which it fails."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from rbo_dist.arrays import Floats
from rbo_dist.report.tables import Table, number, with_unit

# More would bury the nearest points and the main variables.
_SHOWN_POINTS = 6
_SHOWN_VARIABLES = 12
_HEADER = [
    "failure",
    "beta",
    "variable",
    "value",
    "u",
    "importance",
    "characteristic",
    "partial factor",
]
_POINT = ("cut_set", "point")
_PER_VARIABLE = ("design_point", "design_point_u", "importance_factor")


def design_point_table(
    dataset: xr.Dataset, unit: Callable[[str], str] = lambda _: ""
) -> Table | None:
    """None for a sweep, and for a run that has no design point."""
    if dataset["status"].size != 1:
        return None
    # As plain arrays, since xarray's indexing imports Dask's arrays, which is slow.
    rank = dataset["status"].ndim
    run = {name: array.values[(0,) * rank + (...,)] for name, array in dataset.data_vars.items()}
    # An outside method may use these names for arrays of its own.
    dims = {name: array.dims[rank:] for name, array in dataset.data_vars.items()}
    if dims.get("design_point_beta") != _POINT or any(
        dims.get(name) != (*_POINT, "random_variable") for name in _PER_VARIABLE
    ):
        return None
    has_gradient = dims.get("beta_sensitivity") == (*_POINT, "variable")
    betas = run["design_point_beta"]
    places = sorted(map(tuple, np.argwhere(np.isfinite(betas))), key=lambda place: betas[place])
    if not places or run["status"].item() == "pending":
        return None
    rows, notes = [], []
    for cut_set, point in places[:_SHOWN_POINTS]:
        found = {name: run[name][cut_set, point] for name in run if dims[name][:2] == _POINT}
        found |= {name: run[name] for name in run if dims[name] == ("random_variable",)}
        label = str(dataset["cut_set"].values[cut_set])
        if np.isfinite(betas[cut_set]).sum() > 1:
            label += f" (point {point + 1})"
        first = [label, number(betas[cut_set, point], ".4f")]
        for index, (name, *cells) in enumerate(
            _variables(found, dataset["random_variable"].values)
        ):
            rows.append([*(["", ""] if index else first), with_unit(name, unit(name)), *cells])
        if has_gradient and not np.isnan(found["beta_sensitivity"]).any():
            gradient = zip(dataset["variable"].values, found["beta_sensitivity"], strict=True)
            changes = ", ".join(f"{name} {number(entry, '+.4g')}" for name, entry in gradient)
            notes.append(f"Change in the beta of {label} per unit of: {changes}.")
    notes.append(
        "value: in the variable's own units. u: its standard normal, after correlation is taken "
        "out. importance: its share of the uncertainty."
    )
    has_factors = any(row[-1] for row in rows)
    if has_factors:
        notes.append(
            "partial factor: value over characteristic value where the value lies above its "
            "median, and otherwise the inverse."
        )
    if len(places) > _SHOWN_POINTS or dataset.sizes["random_variable"] > _SHOWN_VARIABLES:
        notes.append("These are the nearest points and the main variables; the store has them all.")
    title = "Design point" if len(places) == 1 else "Design points, the nearest first"
    header, *rows = (row if has_factors else row[:-2] for row in (_HEADER, *rows))
    return Table("design_point", title, header, rows, notes)


def _variables(found: Mapping[Hashable, Floats], names: Any) -> list[list[str]]:
    values, u, factors = (found[name] for name in _PER_VARIABLE)
    characteristic, partial = (
        found.get(name, np.full(len(u), np.nan))
        for name in ("characteristic_value", "partial_factor")
    )
    order = np.argsort(-factors, kind="stable")
    # A variable that plays no part in this failure stays at its median.
    order = order[(factors[order] != 0) | (u[order] != 0)]
    return [
        [
            str(names[i]),
            number(values[i], ".6g"),
            number(u[i], "z.4f"),
            number(factors[i], ".1%"),
            number(characteristic[i], ".6g") if np.isfinite(partial[i]) else "",
            number(partial[i], ".3f") if np.isfinite(partial[i]) else "",
        ]
        for i in order[:_SHOWN_VARIABLES]
    ]
