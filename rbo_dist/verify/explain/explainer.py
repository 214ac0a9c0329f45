"""The steps that explain one run. Each adds to `details`, and later ones read earlier ones."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.fields import Doubt, Gap
from rbo_dist.method import Detail, Job
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.probability import Estimate
from rbo_dist.sampling.streams import Samples
from rbo_dist.verify.explain import gates, modes, price, samples
from rbo_dist.verify.explain.constants import by_constants
from rbo_dist.verify.explain.points import CutSet, Found, find_points
from rbo_dist.verify.explain.recalled import recall_points
from rbo_dist.verify.explain.region import feasible_region
from rbo_dist.verify.explain.surfaces import Surfaces
from rbo_dist.verify.explain.system import Linearized, linearized
from rbo_dist.verify.explain.variables import Variables

_STORED_POINTS = 3  # of a cut set; every run of the study gets room for as many
_RIVAL = 0.05  # a second design point with this share of the first one's pf counts
_CURVED = 1.3  # a first-order pf this many times outside the sampled interval is doubtful
_MISLEADING = 10.0  # and one this far out supports no sensitivity
_MOST_UNREAD = 0.05  # of pf, in cut sets without a design point, for the same
_MOST_VOTED = 0.9  # of pf, in gates; beyond it, the other cut sets' design points would mislead
# Shares of the cost's gradient that the multipliers leave unexplained.
_ROUGH_BALANCE, _NO_BALANCE = 0.1, 0.35


class Explainer:
    def __init__(
        self, job: Job, x: Floats, judged: Sequence[Estimate], stored: Mapping[str, Detail]
    ) -> None:
        self.job, self.problem, self.x = job, job.problem, x
        self.judged, self.stored = judged, stored
        self.content = json.loads(job.problem.source)
        self.details: dict[str, Detail] = {}
        self.gaps = Gap(0)
        self.found = Found({})
        self.events: dict[int, Linearized] = {}
        self.sampled: dict[int, Estimate] = {}
        self.is_readable = False
        self.gates = {(gate.mode,): gate for gate in job.problem.gates}
        self.gate_sample: gates.GateSample | None = None

    def add_rows(self, optimized: bool) -> None:
        self.gaps |= Gap.DATA
        if self._is_system:
            self._put_modes(modes.modes_on_rows(self.job, self.x, optimized))

    def add_points(self) -> None:
        problem = self.problem
        self.variables = variables = Variables(problem, self.x)
        self._put("random_variable", random_mean=variables.mean, random_std=variables.std)
        if problem.is_costly:
            self.gaps |= Gap.COSTLY
            self.found = recall_points(self.job, self.x, self.stored)
        else:
            self.found = find_points(
                gates.listed(problem) if self.gates else problem, self.x, self._generator("points")
            )
        self.gaps |= Gap.LARGE if self.found.unsearched else Gap(0)
        self.found = replace(self.found, unsearched=self.found.unsearched | {*self.gates})
        for index, event in enumerate(problem.events):
            cuts = dict.fromkeys(event.cut_sets)
            if points := [point for cut in cuts for point in self.found.points.get(cut, ())]:
                self.events[index] = linearized(points, problem.target_kind == TargetKind.BETA)
        voted = sum(self._shares().get(cut, 1.0) for cut in self.gates)
        if self.events and "design_point" not in self.stored and voted < _MOST_VOTED:
            self._put_points()
        if np.isfinite(variables.characteristic).any():
            self._put("random_variable", characteristic_value=variables.characteristic)
            if points_ := {**self.stored, **self.details}.get("design_point"):
                self._put(*points_.dims, partial_factor=variables.partial_factors(points_.values))

    def add_modes(self) -> None:
        problem = self.problem
        has_intervals = all(each.pf.high >= 0 for each in self.judged)
        if not problem.is_costly and (self._is_system or not has_intervals):
            self.sampled = modes.sampled_modes(problem, self.x, self.found, self._generator("mode"))
            self.gaps |= Gap(0) if self.sampled else Gap.LARGE
        if self.gates and not problem.is_costly:
            seed = Samples((*self.job.seed, "explain", "gates"), 0)
            beta = -special.ndtri(self.judged[0].pf.value)
            self.gate_sample = gates.GateSample.draw(problem, self.x, seed, beta)
        if self._is_system:
            self._put_modes(modes.first_order_modes(problem, self.found) | self.sampled)

    def add_doubts(self) -> None:
        problem, shares = self.problem, self._shares()
        doubts = {cut: self._doubt(cut, shares.get(cut, 0.0)) for cut in problem.cut_sets}
        self._put("cut_set", doubts=[int(doubts[cut]) for cut in problem.cut_sets])
        if self.gates:
            self.leading = max(problem.cut_sets, key=lambda cut: shares.get(cut, 0.0))
        if not self.events or self.gates:
            return
        self.lead = min(self.events, key=lambda index: self.events[index].beta)
        cuts = problem.events[self.lead].cut_sets
        self.leading = max(cuts, key=lambda cut: shares.get(cut, 0.0))
        self._put("cut_set", leading_cut_set=[cut == self.leading for cut in problem.cut_sets])
        lost = [cut for cut, doubt in doubts.items() if Doubt.NO_POINT in doubt]
        # Without samples, nothing shows how much a lost cut set weighs.
        unread = sum(shares.get(cut, 1.0) for cut in lost)
        sampled = self.judged[self.lead]
        if not sampled.pf.high >= 0 and cuts == (self.leading[:1],):
            sampled = self.sampled.get(self.leading[0], sampled)
        misfit = _misfit(self.events[self.lead].beta, sampled)
        self.is_readable = unread <= _MOST_UNREAD and not misfit > _MISLEADING
        self.gaps |= Gap.CURVED if misfit > _CURVED else Gap(0)
        if self.is_readable:
            self._put(first_order_beta=self.events[self.lead].beta)
        else:
            self.gaps |= Gap.UNREADABLE
        is_whole = self.is_readable and not lost and len(self.events) == len(problem.events)
        if problem.target_kind == TargetKind.BETA and is_whole:
            betas = [self._defining_beta(index) for index in self.events]
            self._put(beta_margin=min(np.subtract(betas, [t.level for t in problem.targets])))

    def add_sensitivities(self, optimum: Sequence[Estimate] | None) -> None:
        if not self.is_readable:
            return
        problem, size = self.problem, len(self.problem.random_names)
        points = [point for event in self.events.values() for point in event.points]
        constants = by_constants(problem, self.x, points, self.content)
        parts = zip(self.variables.offset_derivatives(points), constants.offsets, strict=True)
        of_point = dict(zip(points, map(np.hstack, parts), strict=True))
        by_inputs = np.zeros((len(problem.events), 2 * size + len(constants.values)))
        by_design = np.zeros((len(problem.events), len(self.x)))
        for index, event in self.events.items():
            by_inputs[index] = event.derivative([of_point[point] for point in event.points])
            by_design[index] = event.derivative([point.by_design for point in event.points])
        self._put("constant", constant_value=constants.values)
        self._put(
            "variable", beta_by_design=np.where(problem.space.is_row, np.nan, by_design[self.lead])
        )
        self._put_derivatives("beta", by_inputs[self.lead])
        if optimum is None or problem.space.choices:  # a discrete optimum moves in jumps
            return
        if problem.has_risk_cost:  # the multipliers below know no risk in the cost
            return
        found = self._multipliers(optimum, by_design)
        if found is None:
            return
        prices = found[-len(problem.events) :]
        if not prices.any() and problem.formulas.discrete_in(problem.counted_modes):
            self.gaps |= Gap.NO_PRICE  # pf falls in steps, so a target can govern from above it
            return
        steps = [price.tenfold_step(target) for target in problem.targets]
        self._put(cost_per_beta=prices.sum(), tenfold_price=prices @ steps)
        change = -prices[prices > 0] @ by_inputs[prices > 0]
        change[2 * size :] += constants.cost + found[found != 0] @ constants.limits[found != 0]
        if problem.means:  # a distribution then acts on the cost too, and not only through beta
            change[: 2 * size] = np.nan
        self._put_derivatives("cost", change)

    def add_margin(self) -> None:
        if self.problem.is_costly:
            return
        shares = self._shares()
        cut = (
            self.leading
            if self.events
            else max(self.problem.cut_sets, key=lambda c: shares.get(c, 0))
        )
        surfaces, sample = Surfaces(self.problem, self.x, cut), None
        if cut in self.gates:
            sample = self.gate_sample.of(self.gates[cut]) if self.gate_sample else None
        elif count := samples.sample_count([surfaces]):
            points, generator = self.found.points.get(cut, ()), self._generator("margin")
            sample = samples.sample_around(surfaces, points, count, generator)
        if sample and (found := samples.margin_distribution(sample)):
            self._put("margin_bin", margin_edge=found[0], margin_cdf=found[1])
            self._put("cut_set", leading_cut_set=[c == cut for c in self.problem.cut_sets])

    def add_region(self) -> None:
        if self.gates:  # its samples lie around design points, and would miss a gate's failures
            return
        cuts = dict.fromkeys(self.problem.cut_sets)
        points = [point for cut in cuts for point in self.found.points.get(cut, ())]
        self.details |= feasible_region(self.problem, self.x, points, self._generator("region"))

    @property
    def _is_system(self) -> bool:
        return len(self.problem.events) == 1 and len(self.problem.mode_names) > 1

    def _generator(self, label: str) -> np.random.Generator:
        return Samples(self.job.seed, 0).generator("explain", label)

    def _defining_beta(self, index: int) -> float:
        """As FORM has it: one mode's is its distance, and a system's belongs to its pf."""
        cuts, event = set(self.problem.events[index].cut_sets), self.events[index]
        is_plain = len(cuts) == 1 and all(len(point.offsets) == 1 for point in event.points)
        return min(point.beta for point in event.points) if is_plain else event.beta

    def _multipliers(self, optimum: Sequence[Estimate], by_design: Floats) -> Floats | None:
        active = []
        for index, target in enumerate(self.problem.targets):
            beta = self._defining_beta(index) if index in self.events else np.inf
            knows = len(optimum) == len(self.judged) and optimum[index].of(target.kind).value >= 0
            active.append(price.is_active(target, (optimum if knows else self.judged)[index], beta))
        if np.isfinite(by_design).all() and all(i in self.events for i in np.flatnonzero(active)):
            found = price.multipliers(self.problem, self.x, by_design, active)
            if found.is_unique and found.imbalance <= _NO_BALANCE:
                self.gaps |= Gap.ROUGH_PRICE if found.imbalance > _ROUGH_BALANCE else Gap(0)
                return found.values
        self.gaps |= Gap.NO_PRICE
        return None

    def _shares(self) -> dict[CutSet, float]:
        """Of the failure probability: the run's own where it has them."""
        cuts = self.problem.cut_sets
        shares: dict[CutSet, float] = {}
        if len(cuts) == 1:
            return {cuts[0]: 1.0}
        if own := self.stored.get("cut_set_share"):
            pairs = list(zip(cuts, own.values, strict=True))
        elif self.gates:  # design points do not show them
            return {}
        elif all((mode,) in cuts for mode in self.sampled) and self.sampled:
            pairs = [((m,), e.pf.value) for m, e in self.sampled.items() if e.pf.value >= 0]
        else:
            owner = {point: cut for cut in cuts for point in self.found.points.get(cut, ())}
            pairs = [
                (owner[point], share * special.ndtr(-event.beta))
                for event in self.events.values()
                for point, share in zip(event.points, event.shares, strict=True)
            ]
        total = sum(share for _, share in pairs)
        for cut, share in pairs if total > 0 else ():
            shares[cut] = shares.get(cut, 0.0) + share / total
        return shares

    def _doubt(self, cut: CutSet, share: float) -> Doubt:
        if cut in self.gates:
            return Doubt.GATE
        points, doubt = self.found.points.get(cut), self.variables.doubt_of(cut)
        sampled = self.sampled.get(cut[0], Estimate()) if len(cut) == 1 else Estimate()
        if not points:
            is_seen = share > 0 or sampled.pf.value > 0 or cut in self.found.unsearched
            return doubt | Doubt.NO_POINT if is_seen else doubt
        chances = special.ndtr([-point.beta for point in points])
        holds = {
            Doubt.SEVERAL_POINTS: (chances[1:] > _RIVAL * chances[0]).any(),
            Doubt.KINK: cut in self.found.kinked and Doubt.DISCRETE not in doubt,
            Doubt.PARALLEL: len(cut) > 1,
            Doubt.MEDIANS_FAIL: points[0].beta <= 0,
            Doubt.CURVED: sampled.pf.value > 0
            and _misfit(linearized(points).beta, sampled) > _CURVED,
        }
        return doubt | Doubt(sum(flag for flag, is_so in holds.items() if is_so))

    def _put(self, *dims: str, **arrays: ArrayLike) -> None:
        """An array without a number is left out of the store."""
        for name, values in arrays.items():
            array = np.asarray(values, dtype=np.float64) + 0.0
            if np.isfinite(array).any():
                self.details[name] = Detail(dims, array)

    def _put_points(self) -> None:
        cuts = self.problem.cut_sets
        places = {
            (row, column): point
            for row, cut in enumerate(cuts)
            for column, point in enumerate(self.found.points.get(cut, [])[:_STORED_POINTS])
        }
        where, points = tuple(np.transpose([*places])), places.values()
        betas = np.full((len(cuts), where[1].max() + 1), np.nan)
        u, physical, factors = np.full((3, *betas.shape, len(self.problem.random_names)), np.nan)
        betas[where], u[where] = [p.beta for p in points], [p.u for p in points]
        physical[where] = self.variables.physical(u[where])
        factors[where] = [self.variables.importance(point) for point in points]
        dims = ("cut_set", "point", "random_variable")
        self._put(*dims, design_point=physical, design_point_u=u)
        self.details["importance_factor"] = Detail(dims, factors)
        self._put(*dims[:2], design_point_beta=betas)

    def _put_modes(self, estimates: Mapping[int, Estimate]) -> None:
        problem = self.problem
        if shares := self._shares():
            totals, sample = modes.mode_shares(problem, shares), self.gate_sample
            for cut, gate in self.gates.items():
                if share := shares.get(cut):
                    totals[[*gate.members]] += share * (
                        sample.member_shares(gate) if sample else np.nan
                    )
            self._put("mode", mode_share=totals)
        if estimates:
            every = [
                modes.within_system(problem, mode, estimates.get(mode, Estimate()), self.judged[0])
                for mode in range(len(problem.mode_names))
            ]
            self.details |= modes.mode_details(problem, every)

    def _put_derivatives(self, of: str, values: Floats) -> None:
        size = len(self.problem.random_names)
        means, stds, constants = np.split(values, [size, 2 * size])
        self._put("random_variable", **{f"{of}_by_mean": means, f"{of}_by_std": stds})
        self._put("constant", **{f"{of}_by_constant": constants})


def _misfit(beta: float, sampled: Estimate) -> float:
    """The factor by which a first-order pf lies outside the sampled interval; NaN without one."""
    pf = special.ndtr(-beta)
    return float(np.maximum(sampled.pf.low / pf, pf / sampled.pf.high))
