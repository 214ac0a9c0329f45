"""A study that sweeps `method`, read as a benchmark: who solved what, and with how much effort.

A contender is a method with its settings. An instance is a problem with its target and overrides.
A case is an instance with one start and one set of samples; each contender has one run for it.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rbo_dist.arrays import Floats
from rbo_dist.report.study import COARSE, SAMPLING_AXES, Cells, Check, Mask, Study, index_of

# About twice the scatter of the shipped beam's optimal cost between sets of samples. A tighter
# tolerance would rank the luck of the samples.
COST_TOLERANCE = 0.01
# About 3% of the probability at a beta of 3, which is less than a default check can resolve.
_BETA_TOLERANCE = 0.01

_TRIAL_AXIS = re.compile(rf"start|{'|'.join(SAMPLING_AXES)}|problem\.design\.[^.]+\.start")
_INSTANCE_AXIS = re.compile(r"target|problem|problem\.(?!model\.budget$).+")


@dataclass(frozen=True, eq=False)
class Benchmark:
    """Arrays are (contenders, cases) unless they say otherwise."""

    study: Study
    contenders: list[str]
    cells: Cells
    instances: Cells  # (cases,): equal for the cases of one instance
    estimators: list[str]  # which are left out

    @cached_property
    def passed(self) -> Mask:
        """Converged to a design that the check lets pass, at whatever cost."""
        study = self.study
        reaches = (study.checks != Check.FIRST_ORDER) | _reaches_beta(study)
        return np.asarray((study.passed & reaches & np.isfinite(study.values("cost")))[self.cells])

    @cached_property
    def costs(self) -> Floats:
        """Infinite for a run that did not pass."""
        return np.where(self.passed, self.study.values("cost")[self.cells], np.inf)

    @cached_property
    def best_costs(self) -> Floats:
        """(cases,): the least of the case's instance; NaN where no run passed."""
        best = np.full(self.instances.max() + 1, np.inf)
        np.minimum.at(best, self.instances, self.costs.min(axis=0))
        return np.where(np.isfinite(best), best, np.nan)[self.instances]

    @cached_property
    def gaps(self) -> Floats:
        """(cost - best) / |best|. Infinite above a best of zero, or if the run did not pass."""
        excess = self.costs - self.best_costs
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = np.where(excess == 0, 0.0, excess / np.abs(self.best_costs))
        return np.where(self.passed, gaps, np.inf)

    @cached_property
    def solved(self) -> Mask:
        return self.gaps <= COST_TOLERANCE

    @cached_property
    def efforts(self) -> Floats:
        """Calls of a costly model where they are stored, and otherwise evaluations."""
        calls, evaluations = (self.study.values(n) for n in ("model_calls", "evaluations"))
        return np.where(np.isnan(calls), evaluations, calls)[self.cells]

    @cached_property
    def effort_name(self) -> str:
        costly = np.isfinite(
            self.study.values("model_calls")[self.cells][np.isfinite(self.efforts)]
        )
        if not costly.any():
            return "evaluations"
        return "model calls" if costly.all() else "evaluations or model calls"

    @cached_property
    def performance_ratios(self) -> Floats:
        """Effort over the least that solved the case (Dolan and Moré); infinite if unsolved."""
        least = self._efforts_to_solve.min(axis=0)
        return self._efforts_to_solve / np.where(np.isfinite(least), least, 1)

    @cached_property
    def simplex_gradients(self) -> Floats:
        """Effort over n + 1, for n design variables (Moré and Wild); infinite if unsolved."""
        sizes = np.isfinite(self.study.values("design", "variable")).sum(axis=1)
        return np.asarray(self._efforts_to_solve / (sizes[self.cells] + 1))

    @cached_property
    def outcomes(self) -> NDArray[np.str_]:
        """`solved`, or the first reason why not."""
        status, checks = self.study.status[self.cells], self.study.checks[self.cells]
        reasons = {
            "solved": self.solved,
            "dearer": self.passed,
            **{
                own.replace("_", " "): status == own
                for own in sorted({*status.flat} - {"converged"})
            },
            "missed": checks == Check.MISSED,
            "too coarse": checks == Check.COARSE,
        }
        return np.select(list(reasons.values()), list(reasons), "unconfirmed")

    @cached_property
    def _efforts_to_solve(self) -> Floats:
        # At least one, so that a method that needs none has a ratio.
        known = self.solved & np.isfinite(self.efforts)
        return np.where(known, np.maximum(self.efforts, 1), np.inf)


def benchmark_of(study: Study) -> Benchmark | None:
    """None unless two or more methods were asked for designs, and one has given a design."""
    if len(study.axes.get("method", ())) < 2:
        return None
    trials = [a for a in study.axes if all(map(_TRIAL_AXIS.fullmatch, study.keys([a])))]
    varying = [*instance_axes(study), *trials]
    cells = study.groups(*varying)
    # A design has its active bounds even where it could not be checked.
    chose = study.optimized | np.isfinite(study.values("active_bound", "variable")).any(axis=1)
    estimated = ~chose & ~np.isin(study.status, ["failed", "pending"])
    methods = study.positions["method"]
    estimators = np.setdiff1d(methods[estimated], methods[chose])
    cells = cells[~np.isin(methods[cells[:, 0]], estimators)]
    # `auto` only estimates where a problem has no design variables.
    cells = cells[:, ~estimated[cells].any(axis=0)]
    if not chose[cells].any() or np.unique(methods[cells]).size < 2:
        return None
    _, keys = np.unique(study.texts("run_key"), return_inverse=True)
    cells = cells[:, _first_of_each(keys[cells].T)]
    names, cells = _contenders(study, cells, keys, study.other_axes("method", *varying))
    instances = study.combinations(cells[0], instance_axes(study))
    return Benchmark(
        study, names, cells, instances, [str(study.axes["method"][i]) for i in estimators]
    )


def instance_axes(study: Study) -> list[str]:
    """Those that change the problem. A start or a budget changes only how it is solved."""
    keys = {k for k in study.swept if _INSTANCE_AXIS.fullmatch(k) and not _TRIAL_AXIS.fullmatch(k)}
    return [axis for axis in study.axes if keys.intersection(study.keys([axis]))]


def profile(measures: Floats, limits: Floats) -> Floats:
    """For each contender and limit, the share of all cases whose measure is at most the limit."""
    counts = [np.searchsorted(np.sort(own), limits, side="right") for own in measures]
    return np.asarray(np.array(counts) / measures.shape[1])


def _contenders(
    study: Study, cells: Cells, keys: Cells, axes: list[str]
) -> tuple[list[str], Cells]:
    """A method's runs are the same along an option that it lacks, so it stands there once."""
    names, rows = [], []
    methods = study.positions["method"][cells[:, 0]]
    for method in np.unique(methods):
        own = cells[methods == method]
        own = own[_first_of_each(keys[own])]
        telling = [axis for axis in axes if np.ptp(study.positions[axis][own[:, 0]])]
        for row in own:
            place = study.place(row[0], ["method", *telling], ".12g")
            label = place.pop("method")
            options = (f"{key.removeprefix('method.')}={text}" for key, text in place.items())
            names.append(" ".join([label, *options]))
            rows.append(row)
    return names, np.array(rows)


def _first_of_each(rows: Cells) -> Cells:
    """The places of the distinct rows, in order."""
    return np.sort(np.unique(rows, axis=0, return_index=True)[1])


def _reaches_beta(study: Study) -> Mask:
    """Samples do not judge a beta target, so the method's own index must reach it.

    A method that states no index is held to the probability that the target stands for.
    """
    own, levels = study.values("beta"), study.loosest_levels
    wanted = np.array([index_of(level) for level in levels.tolist()])
    _, low, high = study.probability
    sampled = (low <= levels) & (high <= COARSE * levels)
    return np.where(np.isnan(own), sampled, own >= wanted - _BETA_TOLERANCE)
