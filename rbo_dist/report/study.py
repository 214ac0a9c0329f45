"""A stored study as flat arrays with one cell per run, for tables and figures to pick from."""

import copy
import json
import math
from collections.abc import Iterable
from contextlib import suppress
from enum import StrEnum
from functools import cached_property
from pathlib import PurePath
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbo_dist.arrays import Floats
from rbo_dist.errors import InputError
from rbo_dist.fields import declared_name
from rbo_dist.problem.reading.problem_file import assign, path_of
from rbo_dist.report.tables import number
from rbo_dist.study.errata import Errata, errata_of
from rbo_dist.study.store.table import linked_of

Cells = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Along these axes only the samples differ.
SAMPLING_AXES = ("repeat", "seed")
TARGET_KINDS = ("buffered_pf", "pf", "beta")
# An interval that reaches this far above the target confirms nothing.
COARSE = 2.0
# Costs this close are taken for one optimum, seen through different samples.
SAME_COST = 0.005
# A first-order index that falls this short of its target still prints as equal to it.
SAME_BETA = 5e-4


class Check(StrEnum):
    """What the check of a design says about its target."""

    MET = "met"
    BORDERLINE = "borderline"
    MISSED = "MISSED"
    COARSE = "too coarse"
    NO_MISS = "no miss"
    FIRST_ORDER = "first-order"
    NONE = "-"


class Study:
    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        self.axes: dict[str, list[Any]] = json.loads(dataset.attrs["axes"])
        self.linked = linked_of(dataset.attrs)
        # The values along its axis of each key that varies, and of each axis.
        self.swept = self.axes | {k: v for own in self.linked.values() for k, v in own.items()}
        self.config: dict[str, Any] = json.loads(dataset.attrs.get("config", "{}"))
        self.problems: dict[str, Any] = json.loads(dataset.attrs.get("problems", "{}"))
        self.count = dataset["status"].size
        self.status = np.array(self.texts("status"))
        self.messages = self.texts("message")
        self.converged: Mask = self.status == "converged"
        self.cells: Cells = np.arange(self.count)
        self._shape = dataset["status"].shape
        positions = np.indices(self._shape).reshape(len(self.axes), self.count)
        self.positions: dict[str, Cells] = dict(zip(self.axes, positions, strict=True))
        self.positions |= {k: self.positions[a] for a, own in self.linked.items() for k in own}
        self._values: dict[tuple[str, tuple[str, ...]], Floats] = {}
        self._labels: dict[str, list[str]] = {}
        self._sections: dict[tuple[Any, ...], Any] = {}

    def values(self, name: str, *dims: str) -> Floats:
        """Shaped (runs, *dims). NaN where a run lacks the array, or is pending and half written."""
        if (name, dims) not in self._values:
            flat = np.full((self.count, *(self.dataset.sizes.get(d, 0) for d in dims)), np.nan)
            if self.has(name, *dims):
                flat[:] = self.dataset[name].values.reshape(flat.shape)
            flat[self.status == "pending"] = np.nan
            flat[np.isinf(flat)] = np.nan  # such as the beta of a pf of zero, which says nothing
            self._values[name, dims] = flat
        return self._values[name, dims]

    def has(self, name: str, *dims: str) -> bool:
        """An outside method may store something else under a name that the report knows."""
        return name in self.dataset.data_vars and self.dataset[name].dims[len(self.axes) :] == dims

    def texts(self, name: str) -> list[str]:
        """A text for each run; empty where the store lacks the variable."""
        if not self.has(name):
            return [""] * self.count
        return [str(text) for text in self.dataset[name].values.reshape(-1).tolist()]

    def labels(self, dim: str) -> list[str]:
        if dim not in self._labels:
            known = dim in self.dataset.coords
            self._labels[dim] = self.dataset[dim].values.tolist() if known else []
        return self._labels[dim]

    def named(self, name: str, dim: str, cell: int) -> dict[str, float]:
        """A run's values along a named dimension, without those of other problems."""
        pairs = zip(self.labels(dim), self.values(name, dim)[cell].tolist(), strict=True)
        return {label: value for label, value in pairs if math.isfinite(value)}

    def choice(self, cell: int, optimum: int | None = None) -> dict[str, str]:
        """The names of the catalogue rows in a run's design, or in one of its optima."""
        name = "choice" if optimum is None else "optimum_choice"
        if name not in self.dataset.data_vars or self.status[cell] == "pending":
            return {}
        names = self.dataset[name].values[np.unravel_index(cell, self._shape)]
        own = (names if optimum is None else names[optimum]).tolist()
        return {
            label: text for label, text in zip(self.labels("variable"), own, strict=True) if text
        }

    def declared(self, section: str, name: str, cell: int) -> dict[str, Any]:
        """The entry of a variable, or of the vector that it is an element of."""
        entry = (self.section(section, cell) or {}).get(declared_name(name))
        return entry if isinstance(entry, dict) else {}

    def unit(self, name: str, cell: int, section: str = "design") -> str:
        return str(self.declared(section, name, cell).get("unit") or "")

    def groups(self, *across: str) -> Cells:
        """A row for each combination of the other axes, holding its runs `across` these."""
        inner = [list(self.axes).index(axis) for axis in across if axis in self.axes]
        outer = [i for i in range(len(self.axes)) if i not in inner]
        size = math.prod(self._shape[i] for i in inner)
        return self.cells.reshape(self._shape).transpose(outer + inner).reshape(-1, size)

    def combinations(self, cells: Cells, axes: Iterable[str]) -> Cells:
        """A number for each run, which is equal where their values on `axes` are."""
        numbers = np.zeros(cells.size, dtype=np.intp)
        for axis in axes:
            numbers = numbers * len(self.axes[axis]) + self.positions[axis][cells]
        return numbers

    def other_axes(self, *besides: str) -> list[str]:
        return [axis for axis in self.axes if axis not in besides]

    def setting(self, key: str, cell: int) -> Any:
        if key in self.swept:
            return self.swept[key][self.positions[key][cell]]
        return self.config.get(key)

    def keys(self, axes: Iterable[str]) -> list[str]:
        """The axes, with its keys in the place of `zip` or `hypercube`."""
        return [key for axis in axes for key in self.linked.get(axis, [axis])]

    def place(self, cell: int, axes: Iterable[str], form: str = ".6g") -> dict[str, str]:
        """A run's value of each key on these axes."""
        return {key: axis_text(self.setting(key, cell), form) for key in self.keys(axes)}

    def describe_place(self, cell: int, axes: Iterable[str]) -> str:
        return " ".join(f"{key}={text}" for key, text in self.place(cell, axes).items())

    def problem_name(self, cell: int) -> str:
        """Problems that share a name go by their labels."""
        choice = str(self.setting("problem", cell))
        names = {c: str(own.get("name") or PurePath(c).stem) for c, own in self.problems.items()}
        name = names.get(choice, PurePath(choice).stem)
        return choice if [*names.values()].count(name) > 1 else name

    @cached_property
    def problem_cells(self) -> list[int]:
        """The first run of each problem."""
        if "problem" not in self.swept:
            return [0]
        labels = np.array([*map(str, self.swept["problem"])])[self.positions["problem"]]
        return sorted(np.unique(labels, return_index=True)[1].tolist())

    def section(self, name: str, cell: int) -> Any:
        """A section of the run's problem file, with the overrides in it. Treat it as read-only."""
        keys = [key for key in self.config if path_of(key)[:2] == ("problem", name)]
        keys += ["problem", "target"] if name == "target" else ["problem"]
        identity = (name, *(self.positions[key][cell] for key in keys if key in self.swept))
        if identity not in self._sections:
            own = self.problems.get(str(self.setting("problem", cell)), {}).get(name)
            content = {name: copy.deepcopy(own)}
            for key in (key for key in keys if "." in key):
                with suppress(InputError):  # as for the start of one element
                    assign(content, path_of(key)[1:], self.setting(key, cell))
            found = content.get(name)
            if name == "target" and found and (level := self.setting("target", cell)) is not None:
                found |= {kind: level for kind in TARGET_KINDS if kind in found}
            self._sections[identity] = found
        return self._sections[identity]

    @cached_property
    def errata(self) -> Errata:
        return errata_of(self.dataset)

    @cached_property
    def kinds(self) -> NDArray[np.str_]:
        """Of each run's target; empty without one."""
        return np.array([kind for kind, _ in self._targets])

    @cached_property
    def levels(self) -> Floats:
        """Each run's smallest target as a probability. Earlier estimates do not store it."""
        stored = self.values("target_level")
        stated = [min(levels, default=math.nan) for _, levels in self._targets]
        return np.where(np.isnan(stored), stated, stored)

    @cached_property
    def loosest_levels(self) -> Floats:
        """With a level for each mode, the worst mode's probability may belong to any of them."""
        loosest = np.array([max(own, default=np.nan) for _, own in self._targets])
        return np.where(self._uneven, loosest, self.levels)

    @cached_property
    def optimized(self) -> Mask:
        """Whether a run chose its design. An estimator's design is only where it was asked."""
        return np.isfinite(self.values("verified_pf")) | np.isfinite(self.values("target_missed"))

    @cached_property
    def buffered(self) -> Mask:
        """Whether a run is judged by its buffered probability."""
        known = np.isfinite(self._of_either_source("buffered_pf"))
        return np.asarray((self.kinds == "buffered_pf") & known)

    @cached_property
    def probability(self) -> Floats:
        """Value, low and high end, of the target's kind: the check's, or else the estimate."""
        buffered, plain = (
            [self._of_either_source(f"{name}{end}") for end in ("", "_low", "_high")]
            for name in ("buffered_pf", "pf")
        )
        return np.where(self.buffered, buffered, plain)

    @cached_property
    def estimated(self) -> Mask:
        """Whether a run gives the probability of a design that it was handed."""
        chose = self.optimized | np.isfinite(self.values("active_bound", "variable")).any(axis=1)
        has_design = np.array(np.isfinite(self.values("design", "variable")).any(axis=1))
        needs_design = np.array([bool(self.section("design", c)) for c in self.cells[~has_design]])
        has_design[~has_design] = ~needs_design.astype(bool)
        return np.asarray(~chose & has_design & np.isfinite(self.values("pf")))

    @cached_property
    def checks(self) -> NDArray[np.str_]:
        return np.where(self.estimated, self._estimate_checks(), self._design_checks())

    @cached_property
    def mode_probabilities(self) -> tuple[Floats, Mask]:
        """Value, low and high end, (3, runs, modes); and whether each run's are buffered."""
        plain, buffered = (
            np.moveaxis(self.values(name, "mode", "interval"), 2, 0)
            for name in ("mode_probability", "mode_buffered_probability")
        )
        if len(plain) != 3:
            return np.full((3, *plain.shape[1:]), np.nan), np.zeros(self.count, dtype=bool)
        is_buffered = np.isfinite(buffered[0]).any(axis=1)
        return np.where(is_buffered[:, None], buffered, plain), is_buffered

    @cached_property
    def mode_checks(self) -> NDArray[np.str_]:
        """(runs, modes): against the mode's own target, or else the system's."""
        ends, is_buffered = self.mode_probabilities
        own = self.values("mode_target", "mode")
        levels = np.where(np.isnan(own), self.levels[:, None], own)
        return judge(ends, levels, ((self.kinds == "buffered_pf") & ~is_buffered)[:, None])

    def _estimate_checks(self) -> NDArray[np.str_]:
        is_bound = (self.kinds == "buffered_pf") & ~self.buffered
        found = judge(self.probability, self.levels, is_bound)
        loose = judge(self.probability, self.loosest_levels, is_bound)
        has_own = np.isfinite(self.values("mode_target", "mode"))
        found = np.where(self._uneven & (found != Check.MET) & (found != loose), Check.NONE, found)
        for verdict in (Check.MET, Check.BORDERLINE, Check.COARSE, Check.MISSED):  # the worst wins
            found = np.where(((self.mode_checks == verdict) & has_own).any(axis=1), verdict, found)
        margin, first_order = self.values("beta_margin"), self.kinds == "beta"
        verdicts = {
            Check.NONE: np.isin(self.cells, self.errata.wrong),
            Check.MISSED: np.where(np.isnan(margin), found == Check.MISSED, margin < -SAME_BETA),
            # What an estimator did not settle may have missed a way to fail.
            Check.COARSE: ~self.converged & (found != Check.NONE),
            Check.MET: margin >= -SAME_BETA,
            Check.FIRST_ORDER: first_order & np.isnan(self.probability[2]),
        }
        return np.select([*verdicts.values()], [verdict.value for verdict in verdicts], found)

    def _design_checks(self) -> NDArray[np.str_]:
        _, low, high = self.probability
        stored, first_order = self.values("target_missed"), self.kinds == "beta"
        levels, ceiling = self.levels, self.loosest_levels
        missed = np.where(np.isnan(stored), (low > ceiling) & ~first_order, stored == 1)
        verdicts = {
            Check.MISSED: self.optimized & missed,
            # An infeasible design may be safe and still break a constraint.
            Check.NONE: ~self.optimized
            | np.isin(self.cells, self.errata.wrong)
            | np.isnan(high + levels)
            | (self.status == "infeasible"),
            Check.FIRST_ORDER: first_order,
            Check.MET: high <= levels,
            Check.COARSE: high > COARSE * ceiling,
            Check.NO_MISS: self._uneven,
        }
        names = [verdict.value for verdict in verdicts]
        return np.select(list(verdicts.values()), names, Check.BORDERLINE.value)

    @cached_property
    def missed(self) -> Mask:
        """Of designs that a run chose. A sweep of estimates is meant to cross its target."""
        return np.asarray((self.checks == Check.MISSED) & (self.optimized | (self.count == 1)))

    @cached_property
    def unconfirmed(self) -> Mask:
        """Missed, too coarse, with a target and no check at all, or breaking a constraint."""
        unchecked = (self.checks == Check.NONE) & (self.kinds != "")
        unchecked |= (self.values("constraints_broken") > 0) | (self.values("cost_doubted") > 0)
        return np.asarray(np.isin(self.checks, [Check.MISSED, Check.COARSE]) | unchecked)

    @cached_property
    def passed(self) -> Mask:
        """Converged designs against which the check has nothing to say."""
        doubted = np.isin(self.checks, [Check.MISSED, Check.COARSE])
        doubted |= (self.checks == Check.NONE) & (self.kinds != "")
        return self.converged & self.optimized & ~doubted

    @cached_property
    def leaders(self) -> Cells:
        """Of each set of starts, the cheapest design that passed, or else the nearest to it."""
        if not self.optimized.any():
            return self.cells
        groups, cost = self.groups("start"), self.values("cost")
        # The cheapest of several infeasible designs would be the worst of them.
        merit = np.where(self.converged, cost, self.probability[0])
        order = np.lexsort((merit[groups], ~self.converged[groups], ~self.passed[groups]))
        leaders = groups[np.arange(len(groups)), order[:, 0]]
        for row, (leader, starts) in enumerate(zip(leaders, groups, strict=True)):
            if self.passed[leader] and self.setting("confidence", leader):
                # The cheapest of nearly equal designs had the luckiest samples, which would
                # weaken the guarantee.
                ranked = starts[order[row]]
                is_near = cost[ranked] - cost[leader] <= SAME_COST * abs(cost[leader])
                alike = ranked[self.passed[ranked] & is_near]
                leaders[row] = alike[len(alike) // 2]
        return leaders

    def _of_either_source(self, name: str) -> Floats:
        return np.where(self.optimized, self.values(f"verified_{name}"), self.values(name))

    @cached_property
    def _uneven(self) -> Mask:
        return np.array([len(own) > 1 and np.ptp(own) != 0 for _, own in self._targets])

    @cached_property
    def _targets(self) -> list[tuple[str, list[float]]]:
        return [_read_target(self.section("target", cell)) for cell in range(self.count)]


def judge(ends: Floats, levels: Floats, is_bound: Mask) -> NDArray[np.str_]:
    """Verdicts from value, low and high end. A pf only bounds the buffered pf from below."""
    value, low, high = ends
    verdicts = {
        Check.NONE: np.isnan(value + levels),
        Check.MISSED: np.where(np.isnan(low), value > COARSE * levels, low > levels),
        Check.COARSE: is_bound | ~(high <= COARSE * levels),
        Check.MET: high <= levels,
    }
    names = [verdict.value for verdict in verdicts]
    return np.select([*verdicts.values()], names, Check.BORDERLINE.value)


def axis_text(value: Any, form: str = ".6g") -> str:
    return number(value, form) if isinstance(value, float) else str(value)


def as_number(value: Any) -> float:
    """NaN for an expression, which only the problem's builder can work out."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _read_target(target: Any) -> tuple[str, list[float]]:
    """The kind, and each level as a probability."""
    kind = next((kind for kind in TARGET_KINDS if kind in (target or ())), None)
    if kind is None:
        return "", []
    given = target[kind].values() if isinstance(target[kind], dict) else [target[kind]]
    levels = [
        as_number(own) for item in given for own in (item if isinstance(item, list) else [item])
    ]
    if kind == "beta":
        levels = [math.erfc(beta / math.sqrt(2)) / 2 for beta in levels]
    return kind, levels


def index_of(probability: float) -> float:
    """The reliability index that belongs to a probability."""
    return -NormalDist().inv_cdf(probability) if 0 < probability < 1 else math.nan
