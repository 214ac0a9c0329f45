"""Which keys of a Latin hypercube matter for each result."""

import json
import math

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.fields import HYPERCUBE
from rbo_dist.numerics.main_effects import MainEffects, least_points, main_effects
from rbo_dist.report.study import SAMPLING_AXES, Cells, Study
from rbo_dist.report.tables import Table, from_rows

_LITTLE = 0.05  # of the variance
_STEADY = 1e-6  # a result that varies by less than this share shows only a solver's tolerance
_MOST_VARIABLES = 6  # of the design; each has a row for every key
_MOST_GROUPS = 200  # places on the other axes; nobody reads more
_MEANINGS = {
    "matters": "Matters: its effect is larger than chance would give, at 95% over all keys.",
    "little": f"Little: under {_LITTLE:.0%}, even if all that the fit leaves unexplained were its.",
    "cannot tell": "Cannot tell: the points show no effect, and rule none out. More points help, "
    "unless keys act together; see the figure.",
}


def log_keys(study: Study) -> set[str]:
    intervals = json.loads(study.dataset.attrs.get("intervals", "{}"))
    return {key for key, own in intervals.items() if own["is_log"]}


def results_of(study: Study) -> dict[str, Floats]:
    """By name, (runs,): the cost and the variables of a design, or the index of an estimate."""
    found = {"cost": np.where(study.optimized, study.values("cost"), np.nan)}
    found["beta"] = np.where(study.optimized, np.nan, study.values("beta"))
    # The number of a catalogue's row is no amount.
    rows = {name for cell in range(study.count) for name in study.choice(cell)}
    designs = zip(study.labels("variable"), study.values("design", "variable").T, strict=True)
    amounts = [(name, values) for name, values in designs if name not in rows]
    for name, values in amounts[:_MOST_VARIABLES]:
        found[f"design.{name}"] = np.where(study.optimized, values, np.nan)
    return {name: values for name, values in found.items() if np.isfinite(values).any()}


def influence_table(study: Study) -> Table | None:
    if HYPERCUBE not in study.axes:
        return None
    keys, logs, results = study.keys([HYPERCUBE]), log_keys(study), results_of(study)
    x = np.column_stack([np.log(study.swept[k]) if k in logs else study.swept[k] for k in keys])
    pooled = [HYPERCUBE, *SAMPLING_AXES, "start"]
    axes, groups = study.other_axes(*pooled), study.groups(*pooled)
    usable = study.converged & (np.isin(study.cells, study.leaders) | ~study.optimized)
    # Whole numbers can give one point twice, which is no more evidence.
    points, of_place = np.unique(x, axis=0, return_inverse=True)
    of_cell = of_place.reshape(-1)[study.positions[HYPERCUBE]]
    rows, has_gaps = [], False
    for group in groups[:_MOST_GROUPS]:
        for name, values in results.items():
            if not np.isfinite(values[group]).any():
                continue
            cells = group[usable[group] & np.isfinite(values[group])]
            used, y = _means(of_cell[cells], values[cells])
            has_gaps |= used.size < len(points)
            place = study.place(group[0], axes) | {"result": name}
            count = {"points": f"{used.size:,} of {len(points):,}"}
            rows += [place | row | count for row in _rows(keys, points[used], y)]
    verdicts = {row["effect"] for row in rows}
    notes = [
        "Share: of the result's variance over these intervals, from the key alone (a first-order "
        "Sobol' index, by a polynomial fit). Its range allows for the scatter about that fit.",
        *(text for verdict, text in _MEANINGS.items() if verdict in verdicts),
    ]
    if "too few points" in verdicts:
        notes = notes * (len(verdicts) > 1) + [
            f"Too few points: it takes {least_points(len(keys))} different ones with a result to "
            "say anything, and some ten per key to say much. Doubling points keeps these runs."
        ]
    if has_gaps:
        notes.append(
            "Points without a converged run or a finite result are left out, so the shares hold "
            "only for the rest. The key that caused that may matter more."
        )
    if len(groups) > _MOST_GROUPS:
        notes.append(f"These are the first {_MOST_GROUPS} of {len(groups):,} hypercubes.")
    return from_rows("influence", "Which keys matter", rows, notes)


def _means(points: Cells, values: Floats) -> tuple[Cells, Floats]:
    """Each point that occurs, and its mean over the sample sets."""
    used, index, counts = np.unique(points, return_inverse=True, return_counts=True)
    return used, np.bincount(index, values) / counts


def _rows(keys: list[str], x: Floats, y: Floats) -> list[dict[str, str]]:
    blank = dict.fromkeys(("key", "effect", "share", "range", "trend", "unexplained"), "")
    if y.size >= least_points(len(keys)) and np.ptp(y) <= _STEADY * np.abs(y).max():
        return [blank | {"effect": "does not vary"}]
    if (effects := main_effects(x, y)) is None:
        return [blank | {"effect": "too few points"}]
    slopes = np.linalg.lstsq((x - x.mean(axis=0)) / x.std(axis=0), y - y.mean())[0] / y.std()
    return [
        {
            "key": keys[i],
            "effect": _verdict(effects, i),
            "share": f"{effects.share[i]:.0%}",
            "range": f"{math.floor(100 * effects.low[i])}% to {math.ceil(100 * effects.high[i])}%",
            "trend": _trend(slopes[i], effects.share[i]) * (_verdict(effects, i) == "matters"),
            "unexplained": f"{effects.unexplained:.0%}",
        }
        for i in np.argsort(-effects.share, kind="stable").tolist()
    ]


def _verdict(effects: MainEffects, key: int) -> str:
    if effects.high[key] + effects.unexplained < _LITTLE:
        return "little"
    return "matters" if effects.low[key] > 0 else "cannot tell"


def _trend(slope: float, share: float) -> str:
    """A direction is named if a straight line holds most of the key's share."""
    return "curved" if slope**2 < share / 2 else "rises" if slope > 0 else "falls"
