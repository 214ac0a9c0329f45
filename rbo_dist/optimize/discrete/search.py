"""The search: the master proposes a design, a trial judges it, and its cuts refine the master."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rbo_dist.arrays import Floats, Indices, Mask
from rbo_dist.errors import EvaluationError
from rbo_dist.method import History, Job
from rbo_dist.optimize.discrete import trials
from rbo_dist.optimize.discrete.batch import limit_states, risk_nodes, system_of
from rbo_dist.optimize.discrete.blocks import Blocks
from rbo_dist.optimize.discrete.cuts import Cut, Sample, drawn, make_cut, sample_near
from rbo_dist.optimize.discrete.enumeration import cheaper_designs
from rbo_dist.optimize.discrete.levels import Levels
from rbo_dist.optimize.discrete.master import Master, Proposal, Risk, Tables
from rbo_dist.optimize.discrete.pricing import (
    LEAST_PF,
    building_cost,
    cost_at,
    pf_of,
    price_of_risk,
    risk_values,
)
from rbo_dist.optimize.discrete.trials import Trial, Verdict
from rbo_dist.problem.objective import risks_of
from rbo_dist.problem.system import system_event

_SAME_COST = 1e-9  # relative; less is rounding
# Standard errors by which the cuts are moved: down to rule nothing out wrongly, and after so many
# near misses once up, to get a design that is met.
_LENIENT, _CAUTIOUS, _MISSES_BEFORE_CAUTION = -3.0, 1.5, 4
_CAUTIOUS_LEVEL = 0.9  # of the level, then, where the cuts hold only nearby
_SEEKING_LEVEL = 0.2  # the same until a first design is met, and lower each time
_CLOSE_ENOUGH, _TRIALS_BEFORE_GAP = 5e-4, 20  # of the cost; a long search ends at this gap
# Trials without a gain that end a search without proof: quick ones, and continuous searches.
_PATIENCE, _MIXED_PATIENCE = 10, 4
_MODEL_ERROR = 0.005  # of the cost; where that is only modelled, so much dearer may be cheaper
_FEW_COMBINATIONS, _FEW_MIXED = 30, 12  # are all tried, where nothing else can prove the best
_LEAST_REACH = 2  # places; the trust region of a block
_GRID_PLACES = 4  # of a continuous variable, for each place of a discrete one
_WIDE_TRIES, _SAFEST_TRIES = 2, 4
_RECENT, _MOST_CUTS = 6, 40  # trials whose cuts the master gets, if they hold nearby, or everywhere
# Of an enumeration, that get trials: by whether one is quick, and in numbers drawn for them all.
_MOST_SURVIVORS, _SURVIVORS_WORK = {False: 25, True: 400}, 6e8
RUNNERS_UP, _RUNNER_TRIES, _CLEAR_LEVEL = 3, 5, 0.94
_USUAL_LOSS = 0.05  # of the building cost, at the optimum of a risk objective


@dataclass(frozen=True, eq=False)
class _Seen:
    trial: Trial
    tables: Tables
    cuts: Sequence[Sequence[Cut]]  # for each event, and then for the system if the cost has its pf
    risk: Risk | None


class Search:
    def __init__(
        self, job: Job, start: Floats, solve: trials.Solver, most: int, is_near: bool
    ) -> None:
        """`is_near` says that `start` is a rounded continuous optimum."""
        self.job, self.problem, self._solve, self._most = job, job.problem, solve, most
        self.blocks = blocks = Blocks(job.problem, start)
        self.is_mixed, self._risk = not blocks.is_whole.all(), risk_nodes(job.problem)
        self._is_first_order = trials.is_first_order(replace(job, start=start))
        self._is_local = not blocks.is_additive or not all(
            map(blocks.is_tabulated, blocks.of_cut_set)
        )
        self._is_modelled = self.is_mixed or bool(self._risk)
        self._levels = Levels(job.problem, self._is_first_order, self._is_modelled)
        self.is_exact = not (self._is_local or self._is_modelled or self._levels.are_estimated)
        self.trials: list[Trial] = []
        self.history, self.is_proved, self.bound = History(), False, math.nan
        self._seen: list[_Seen] = []
        self._excluded: list[Indices] = []
        self._reach: int | None = _LEAST_REACH if is_near and self._is_local else None
        self._risk_level = float(self._levels.targets.min(initial=1e-3))
        self._start, self._idle, self._wide_tries = start, 0, 0

    @property
    def met(self) -> list[Trial]:
        """The cheapest first."""
        return sorted((t for t in self.trials if t.verdict == Verdict.MET), key=lambda t: t.cost)

    @property
    def is_out_of_trials(self) -> bool:
        return len(self.trials) >= self._most

    def run(self) -> None:
        self._try(self._start)
        while True:
            self._follow_master()
            cost = self._least_cost
            if not self.is_proved:
                self._try_all() if self._is_modelled else self._enumerate()
            if self.is_proved or not self._least_cost < cost:
                break
        self._try_undefined()
        unsure = (Verdict.UNDECIDED, Verdict.UNDEFINED)
        self.is_proved &= self.blocks.is_complete
        self.is_proved &= not any(
            t.verdict in unsure and self._may_gain(t.cost) for t in self.trials
        )

    def add_runners_up(self) -> None:
        self._propose_runners_up()
        if self._is_local and self.is_proved and not self._is_modelled:
            self._enumerate(RUNNERS_UP)

    def _propose_runners_up(self) -> None:
        share = 1.0
        for _ in range(_RUNNER_TRIES * (not self._is_modelled)):
            # A runner-up is not worth the finest looks, so after a near one they keep clear.
            share = share if self.trials[-1].verdict != Verdict.UNDECIDED else _CLEAR_LEVEL
            proposal, met = (
                self._master(None, share=share).cheapest(0.0),
                self.met[: RUNNERS_UP + 1],
            )
            if proposal.x is None or (len(met) > RUNNERS_UP and proposal.cost >= met[-1].cost):
                return
            self._try(
                proposal.x, trials.LOOKS if self._may_gain(proposal.cost) else trials.LOOKS[:2]
            )

    @property
    def level(self) -> float:
        """The probability around which samples are placed."""
        return self._risk_level if self._risk else float(self._levels.for_cuts().min())

    @property
    def _least_cost(self) -> float:
        return self.met[0].cost if self.met else math.inf

    def _may_gain(self, cost: float, slack: float = -_SAME_COST) -> bool:
        return not self.met or not cost >= self._least_cost + slack * abs(self._least_cost)

    def _follow_master(self) -> None:
        patience, safest = _MIXED_PATIENCE if self._is_modelled else _PATIENCE, 0
        self._idle = 0
        while not self.is_out_of_trials and (
            self.is_exact or not self.met or self._idle < patience
        ):
            proposal = self._proposal()
            if proposal.x is not None and self._is_promising(proposal.cost):
                self._try(proposal.x)
                continue
            is_settled = self.is_exact and proposal.is_settled
            self.is_proved = is_settled and not (
                proposal.x is not None and self._may_gain(proposal.cost)
            )
            safest += 1
            if self.met or safest > (1 if self.is_exact else _SAFEST_TRIES):
                return
            if (x := self._master(None).safest()) is None:
                return
            self._try(x)

    def _is_promising(self, cost: float) -> bool:
        if self._is_modelled:
            return self._may_gain(cost, _MODEL_ERROR) or len(self.met) < RUNNERS_UP
        return self._may_gain(
            cost, -(_CLOSE_ENOUGH if len(self.trials) > _TRIALS_BEFORE_GAP else _SAME_COST)
        )

    def _proposal(self) -> Proposal:
        if not self._seen:  # no trial had a value yet, so there is nothing to model
            generator = np.random.default_rng(len(self.trials))
            return Proposal(
                self.problem.space.rounded(self.problem.space.uniform(generator, 1)[0]),
                -math.inf,
                False,
            )
        if self._idle and self._idle % _MISSES_BEFORE_CAUTION == 0 and not self._is_modelled:
            share = _CAUTIOUS_LEVEL if self._is_local or self._levels.are_estimated else 1.0
            if self._is_local and not self.met:
                share = _SEEKING_LEVEL ** (self._idle // _MISSES_BEFORE_CAUTION)
            cautious = self._master(self._reach, share=share).cheapest(_CAUTIOUS)
            if cautious.x is None and self._is_local and not self.met:
                return Proposal(self._master(None).safest(), -math.inf, False)
            if cautious.x is not None and self._is_promising(cautious.cost):
                return cautious
        errors = 0.0 if self._is_modelled else _LENIENT
        proposal = self._master(self._reach).cheapest(errors)
        is_stuck = proposal.x is None or not self._is_promising(proposal.cost)
        if is_stuck and self._is_local and (self._wide_tries < _WIDE_TRIES or not self.met):
            self._wide_tries += 1
            proposal = self._master(None, only_centre=True).cheapest(errors)
        if self.is_exact and proposal.is_settled:
            self.bound = proposal.cost
        return proposal

    @property
    def _centre(self) -> _Seen:
        best = self.met[0] if self.met else None
        return next((seen for seen in self._seen if seen.trial is best), self._seen[-1])

    def _master(self, reach: int | None, only_centre: bool = False, share: float = 1.0) -> Master:
        centre = self._centre
        used = self._seen[-_MOST_CUTS:]
        if self._is_local:
            since = self._seen[self._seen.index(centre) + 1 :] if self.met else self._seen[:-1]
            used = [*([] if only_centre else since[-_RECENT:]), centre]
        cuts = [[cut for seen in used for cut in seen.cuts[i]] for i in range(len(centre.cuts))]
        broken = [seen.tables for seen in used if seen.trial.verdict == Verdict.BROKEN]
        return Master(
            self.blocks,
            [centre.tables, *(broken if self._is_local else ())],
            list(zip(share * self._levels.for_cuts(), cuts, strict=False)),
            self._excluded,
            centre.risk and replace(centre.risk, cuts=cuts[-1]),
            None if reach is None else self._within(centre.trial.x, reach),
        )

    def _within(self, x: Floats, reach: int) -> Mask:
        ranks = np.concatenate([self.blocks.ranks(x, n) for n in range(len(self.blocks.blocks))])
        return np.asarray(abs(ranks) <= reach * np.where(self.blocks.is_whole, 1, _GRID_PLACES))

    def _enumerate(self, rank: int = 0) -> None:
        """The designs that are cheaper than the best; or between it and the one of this rank."""

        def ceiling() -> float:
            met = self.met[: rank + 1]
            return met[-1].cost - _SAME_COST * abs(met[-1].cost) if met else math.inf

        if not self._seen:
            return
        x = self._centre.trial.x if self.met else min(self._seen, key=self._miss).trial.x
        sample = self.sample(x, -1 - len(self.trials))
        levels = self._levels.for_enumeration()
        costs = (self._least_cost if rank else -math.inf, ceiling())
        found = cheaper_designs(self.job.evaluator, self.blocks, x, costs, sample, [*levels])
        evaluator, is_quick = self.job.evaluator, self._is_first_order or not self.problem.model
        most = len(self.trials) + (2 * _RUNNER_TRIES if rank else _MOST_SURVIVORS[is_quick])
        work = evaluator.evaluations + _SURVIVORS_WORK / len(self.problem.random_names)
        for design in found.designs:
            if self.problem.cost(design) >= ceiling():
                break
            if len(self.trials) >= most or evaluator.evaluations > work:
                return
            if not self._is_excluded(design):
                self._try(design, trials.LOOKS[: 2 if rank else None], with_cuts=False)
        self.is_proved |= found.is_complete and not rank

    def _try_undefined(self) -> None:
        """The cuts take a design without a value for one that fails. The user must hear of it."""
        if not self.met:
            return
        designs = np.vstack([self.blocks.varied(self.met[0].x, n) for n in self.blocks.discrete])
        modes, middle = self.problem.counted_modes, self.problem.middle()
        values = limit_states(self.job.evaluator, modes, designs, middle, np.nan)
        for x in sorted(
            designs[np.isnan(values).any(axis=(0, 2))], key=partial(building_cost, self.problem)
        )[:1]:
            if self._may_gain(cost := building_cost(self.problem, x)):
                message = f"a failure mode is undefined at {self.problem.space.describe(x)}."
                self.trials.append(Trial(x, Verdict.UNDEFINED, cost, message=message))

    def _try_all(self) -> None:
        blocks = self.blocks
        if blocks.combinations > (_FEW_MIXED if self.is_mixed else _FEW_COMBINATIONS):
            return
        discrete = [blocks.blocks[number] for number in blocks.discrete]
        for choice in np.ndindex(*(len(block.options) for block in discrete)):
            x = (self.met or self.trials)[0].x.copy()
            for block, option in zip(discrete, choice, strict=True):
                x[block.variables] = block.options[option]
            if not self._is_excluded(x):
                self._try(x, with_cuts=False)
        self.is_proved = True

    def _is_excluded(self, x: Floats) -> bool:
        chosen = self.blocks.chosen(x)
        return any(np.isin(columns, chosen).all() for columns in self._excluded)

    def _try(
        self, x: Floats, looks: Sequence[float] = trials.LOOKS, with_cuts: bool = True
    ) -> None:
        before, cost = self._centre.trial.x if self._seen else x, self._least_cost
        try:
            trial, sample = self._judge(x, looks, with_cuts)
            if sample and (with_cuts or trial.cost < cost):
                self._seen.append(self._look_around(trial, sample))
        except EvaluationError as error:
            trial = Trial(x, Verdict.UNDEFINED, building_cost(self.problem, x), message=str(error))
        self.trials.append(trial)
        chosen, blocks = self.blocks.chosen(x), self.blocks
        causes = [sorted(blocks.of_event(event)) for event in trial.missed] or [blocks.discrete]
        self._excluded += [chosen[own or blocks.discrete] for own in causes]
        if self._least_cost < cost:
            self._idle = self._wide_tries = 0
        else:
            self._idle += 1
            if self._is_local and self.met:
                moved = max(
                    abs(blocks.ranks(before, n)[chosen[n] - blocks.blocks[n].columns.start])
                    for n in blocks.discrete
                )
                self._reach = max(min(int(moved) // 2, self._reach or int(moved)), _LEAST_REACH)
        best = self.met[0] if self.met else trial
        self.history.add(design=best.x, cost=best.cost if self.met else math.nan)

    def _judge(
        self, x: Floats, looks: Sequence[float], with_cuts: bool
    ) -> tuple[Trial, Sample | None]:
        job, space, label = self.job, self.problem.space, len(self.trials)
        if self.is_mixed:
            trial = Trial(x, Verdict.BROKEN)
            if not trials.breaks_for_good(self.problem, x):
                own = replace(job, may_screen=job.may_screen and not self.trials)
                if self.met:  # the master's values may lead to a dearer local optimum
                    x = np.where(np.isin(range(len(x)), [*space.choices]), x, self.met[0].x)
                trial = trials.optimized(own, x, [*space.choices], self._solve)
            trial = self.priced(
                trial if space.is_allowed(trial.x) else replace(trial, verdict=Verdict.BROKEN)
            )
            return trial, self.sample(trial.x, label) if with_cuts else None
        self.problem.formulas.check_parameters(x)
        if not space.is_allowed(x):
            return self.priced(Trial(x, Verdict.BROKEN)), self.sample(
                x, label
            ) if with_cuts else None
        if self._risk:
            trial = trials.judged(job, x, label, looks[1:], self._is_first_order)
            return self.priced(trials.with_risks(job, trial, label)), self.sample(
                x, label
            ) if with_cuts else None
        sample = self.sample(x, label) if with_cuts else None
        if sample and not self._is_first_order and (missed := self._levels.clear_misses(sample)):
            return self.priced(Trial(x, Verdict.MISSED, missed=missed)), sample
        trial = self.priced(trials.judged(job, x, label, looks, self._is_first_order))
        return trial, sample or (self.sample(x, label) if trial.verdict == Verdict.MET else None)

    def sample(self, x: Floats, label: int) -> Sample:
        return sample_near(self.job, x, self.level, label)

    def priced(self, trial: Trial) -> Trial:
        if not self._risk:
            return replace(trial, cost=self.problem.cost(trial.x))
        if not trial.risks:
            return replace(trial, cost=building_cost(self.problem, trial.x))
        trial, pf = (
            replace(trial, cost=cost_at(self.problem, trial.x, trial.risks)),
            pf_of(trial.risks),
        )
        if self._may_gain(trial.cost):
            if (
                "beta" not in self._risk
                and not self.is_mixed
                and (price := price_of_risk(self.problem, trial.x, pf)) > 0
            ):
                pf = _USUAL_LOSS * abs(building_cost(self.problem, trial.x)) / price or pf
            self._risk_level = float(np.clip(pf, LEAST_PF, self._levels.targets.sum() or 0.1))
        return trial

    def _look_around(self, trial: Trial, sample: Sample) -> _Seen:
        problem, evaluator, x = self.problem, self.job.evaluator, trial.x
        self._levels.learn(trial, sample)
        events = list(
            zip((event.cut_sets for event in problem.events), self._levels.for_cuts(), strict=False)
        )
        risks, risk = trial.risks, None
        if self._risk:
            events.append((system_event(problem).cut_sets, self._risk_level))
            sampled = float(sample.weights @ (system_of(events[-1][0], sample.modes) > 0))
            risks = risks or risks_of(max(sampled, LEAST_PF))
            pf = pf_of(risks)
            risk = Risk(price_of_risk(self.problem, x, pf), pf, self._risk_level, ())
        samples = [sample]
        if trial.samples and not self._is_local and not problem.model:
            samples.append(drawn(evaluator, x, trial.samples))
        cuts = [
            [make_cut(evaluator, self.blocks, cut_sets, x, own, float(level)) for own in samples]
            for cut_sets, level in events
        ]
        return _Seen(trial, Tables.around(self.blocks, x, risk_values(problem, risks)), cuts, risk)

    def _miss(self, seen: _Seen) -> float:
        """About the worst event's probability over its target."""
        chosen = self.blocks.chosen(seen.trial.x)
        found = [
            cuts[0].assigned[0, chosen].sum()
            + sum(
                np.interp(0.0, g.knots, g.assigned) + max(-g.knots[-1], 0) * g.whole[-1]
                for g in cuts[0].shifted
            )
            for cuts in seen.cuts[: len(self._levels.targets)]
        ]
        is_broken = seen.trial.verdict == Verdict.BROKEN
        return math.inf if is_broken else float(np.max(found / self._levels.targets, initial=0.0))

    def most_reliable(self) -> Trial:
        return min(self._seen, key=self._miss).trial if self._seen else self.trials[-1]
