"""Local models of the reliability: samples, design points or both, as the problem needs."""

from dataclasses import dataclass, field

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.form.analysis import Analysis
from rbo_dist.method import Job
from rbo_dist.optimize.risk.first_order import FirstOrderRisk
from rbo_dist.optimize.risk.placing import Drawer, fitted_mixture, rough_mixture
from rbo_dist.optimize.risk.reading import Reading
from rbo_dist.optimize.risk.sampled import SampledRisk
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.importance_mixture import ImportanceMixture
from rbo_dist.sampling.rows import weights_of
from rbo_dist.sampling.streams import Samples

# Samples: the least, so many for each failure region, and the most. The fine ones leave about 1%
# of noise in the gradient of ln pf, and so a tenth of that in the design.
_ROUGH, _FINE = (2**11, 2**9, 2**14), (2**15, 2**12, 2**17)
_HELD = 2**24  # numbers in a sample, which is held whole
# A search takes about so many times its rough sample, and its fine one.
_ROUGH_EFFORT, _FINE_EFFORT = 500, 60
_LEAST_SAMPLES = 256


@dataclass(eq=False)
class LocalModel:
    """It holds near the design `center`."""

    center: Floats
    sampled: SampledRisk | None
    first_order: FirstOrderRisk | None
    # The rows of a reading that come from first order; the others come from the sample.
    first_order_rows: list[int]
    shifts: Floats  # added to each index, to agree with a better estimate
    mixture: ImportanceMixture | None = None
    count: int = 0
    analysis: Analysis | None = None
    _known: dict[bytes, Reading] = field(default_factory=dict)

    def at(self, x: Floats) -> Reading:
        if (key := x.tobytes()) not in self._known:
            self._known[key] = self._read(x)
        return Reading(self._known[key].values + self.shifts, self._known[key].gradients)

    def look_for_jumps(self, signs: Floats) -> None:
        if self.sampled and self.sampled.look_for_jumps(self.center, self.at(self.center), signs):
            self._known.clear()

    def _read(self, x: Floats) -> Reading:
        readings = [own.at(x) for own in (self.sampled, self.first_order) if own]
        whole, rows = readings[0], self.first_order_rows
        whole.values[rows] = readings[-1].values[rows]
        whole.gradients[rows] = readings[-1].gradients[rows]
        return whole


class Modeller:
    """Unless `has_design_points`, a beta is the index of the sampled pf."""

    def __init__(self, job: Job, has_design_points: bool, budget: float) -> None:
        problem = job.problem
        assert problem.objective is not None
        self.job, self._budget = job, budget
        self._size = 2 + len(problem.targets)
        needed = [row for row, n in enumerate(("pf", "beta")) if n in problem.objective.risk_nodes]
        needed += range(2, self._size)
        of_beta = [1, *range(2, self._size)] if problem.target_kind == TargetKind.BETA else [1]
        self._rows = [row for row in needed if problem.is_costly or row in of_beta]
        self._rows *= has_design_points
        self.samples = self._rows != needed
        self.takes_pf_to_first_order = any(row not in of_beta for row in self._rows)
        self._first_order = FirstOrderRisk(job) if self._rows else None
        self._drawer, self._signs = Drawer(job), Samples(job.seed, 0).generator("risk probes")
        self._on_rows: tuple[Floats, Floats] | None = None

    def around(self, x: Floats, index: float, is_fine: bool) -> LocalModel:
        """`index` is what the design is thought to have."""
        model = LocalModel(x, None, self._first_order, self._rows, np.zeros(self._size))
        if self._first_order:
            model.analysis = self._first_order.search(x, is_fine)
        if not self.samples:
            return model
        if self.job.problem.has_data:
            u, weights = self._rows_of_data()
        else:
            place = fitted_mixture if is_fine else rough_mixture
            model.mixture, regions = place(self.job, x, index)
            u, weights = self._drawer.draw(model.mixture, self._count(regions, is_fine))
        model.sampled, model.count = SampledRisk(self.job.evaluator, x, u, weights), len(weights)
        model.look_for_jumps(self._signs.choice([-1.0, 1.0], len(x)))
        return model

    def _count(self, regions: int, is_fine: bool) -> float:
        least, each, most = _FINE if is_fine else _ROUGH
        count = min(max(least, each * regions), most)
        if self.job.sample_count:
            count = self.job.sample_count if is_fine else min(count, self.job.sample_count)
        affordable = self._budget / (_FINE_EFFORT if is_fine else _ROUGH_EFFORT)
        return max(min(count, affordable, _HELD / self.job.dimension), _LEAST_SAMPLES)

    def _rows_of_data(self) -> tuple[Floats, Floats]:
        if self._on_rows is None:
            rows = self.job.samples(_FINE[2])
            u = rows.draw(self.job.problem.random_names)
            weights = weights_of(rows, u)
            weights = np.ones(rows.count) if weights is None else weights
            self._on_rows = u[:, weights > 0], weights[weights > 0] / rows.count
        return self._on_rows
