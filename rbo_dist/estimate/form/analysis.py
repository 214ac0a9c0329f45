"""The design points of every cut set at one design: what they add up to, and what is stored."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.estimate.combinations import too_many_combinations
from rbo_dist.estimate.design_point.joint import find_joint_design_points
from rbo_dist.estimate.design_point.limit_states import LimitStates, Settings
from rbo_dist.estimate.design_point.loop import Ending
from rbo_dist.estimate.design_point.search import CutSetResult, find_design_points
from rbo_dist.estimate.design_point.surface import DesignPoint, Surface, length
from rbo_dist.estimate.design_point.trust_region import RuleFactory, TrustRegion
from rbo_dist.estimate.form.half_spaces import union_index
from rbo_dist.method import Detail, History, Outcome, Status
from rbo_dist.problem.dependence.copulas import Copula
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.target import Event
from rbo_dist.sampling.importance_mixture import Sharing
from rbo_dist.sampling.probability import Estimate, Interval

CutSet = tuple[int, ...]

# Of samples or lines among design points. A first-order pf is only a rough guide.
SHARING = Sharing(even=0.2, cutoff=1e-6)
_NAMED_IN_MESSAGES = 3  # cut sets; more would make a message hard to read
_NEGLIGIBLE_SQUARED_DISTANCE = 50  # added to beta squared, it makes failure 1e-11 times as likely
_OR_SAMPLE = "or use method=cross_entropy or method=subset, which need no design point."
_FAULTS = {
    Ending.OUT_OF_ITERATIONS: (
        "The search for the design point of {} ran out of iterations. Raise "
        f"method.max_iterations, {_OR_SAMPLE}"
    ),
    Ending.STALLED: (
        "The search for the design point of {} stalled, as it does at a corner, a jump or noise. "
        f"For a noisy model raise method.difference_step; {_OR_SAMPLE}"
    ),
    Ending.NOT_NEAREST: (
        "The point found for {} is not the nearest of its surface, and no nearer search "
        f"converged. Raise method.searches, {_OR_SAMPLE}"
    ),
}


@dataclass(frozen=True, eq=False)
class Analysis:
    states: LimitStates
    x: Floats
    results: Mapping[CutSet, CutSetResult]

    @property
    def problem(self) -> Problem:
        return self.states.problem

    @property
    def iterations(self) -> int:
        return sum(result.iterations for result in self.results.values())

    @property
    def settled(self) -> bool:
        return all(result.settled for result in self.results.values())

    @property
    def has_points(self) -> bool:
        return any(result.points for result in self.results.values())

    def points_of(self, event: Event) -> list[tuple[CutSet, DesignPoint]]:
        """Those whose half-spaces make up the event, to first order."""
        results = ((members, self.results[members]) for members in dict.fromkeys(event.cut_sets))
        # If the medians fail, further points bound further safe regions, which are left out.
        return [
            (members, point)
            for members, result in results
            for point in result.points[: 1 if result.medians_fail else None]
        ]

    def estimate(self, event: Event) -> Estimate:
        """To first order. One mode's beta is its distance; a system's belongs to its pf."""
        nearest = min(self.results[members].beta for members in event.cut_sets)
        if math.isinf(nearest):
            return Estimate(Interval(float(nearest < 0)), beta=nearest)
        points = [point for _, point in self.points_of(event)]
        beta = union_of(points, [point.beta for point in points])
        pf = Interval(float(special.ndtr(-beta)))
        return Estimate(pf, beta=beta if is_system(event) else nearest)

    def faults(self) -> str:
        """Why there is no answer, if there is none."""
        sentences = [
            text.format(names)
            for ending, text in _FAULTS.items()
            if (names := self._names(f.ending == ending for f in self.results.values()))
        ]
        return " ".join([*sentences, *self._undefined()] if sentences else [])

    def remarks(self) -> str:
        sentences = []
        for fails, words in ((False, "none failed"), (True, "all failed")):
            alike = (
                f.ending == Ending.UNREACHED and f.medians_fail == fails
                for f in self.results.values()
            )
            if names := self._names(alike):
                sentences.append(
                    f"No design point was found for {names}: of the points tried, {words}. "
                    "Check that with method=monte_carlo."
                )
        if names := self._names(f.ending == Ending.DISTANT for f in self.results.values()):
            sentences.append(f"The search for {names} was left off, too far out to matter.")
        if names := self._names(len(f.points) > 1 for f in self.results.values()):
            sentences.append(f"There are several design points for {names}.")
        return " ".join([*sentences, *self._undefined()])

    def without_answer(self) -> Outcome:
        message = self.faults() or self.remarks()
        certain = [self.estimate(e) for e in self.problem.events] if self.settled else []
        estimates = certain if any(each.pf.value == 1 for each in certain) else []
        return self.outcome(Status.NOT_CONVERGED, message, estimates, self.history())

    def outcome(
        self,
        status: Status,
        message: str,
        estimates: Sequence[Estimate],
        details: Mapping[str, Detail],
    ) -> Outcome:
        return Outcome(
            status=status,
            message=message.strip(),
            x=self.x,
            estimates=estimates,
            iterations=self.iterations,
            details=details,
        )

    def history(self) -> dict[str, Detail]:
        """Of the search that failed, or else of the one that found the nearest point."""
        result = min(self.results.values(), key=lambda f: f.beta if f.settled else -math.inf)
        history, sign = History(u="random_variable"), -1 if result.medians_fail else 1
        for here in result.path:
            error = max(abs(here.gap), here.misalignment) if here.has_direction else math.nan
            history.add(u=here.u, beta=sign * length(here.u), limit_state=here.value, error=error)
        return history.details()

    def details(self, sensitivities: bool = True) -> dict[str, Detail]:
        problem = self.problem
        cut_sets = problem.cut_sets
        shape = (len(cut_sets), max(len(f.points) for f in self.results.values()))
        if not shape[1]:
            return {}
        betas, gradients = np.full(shape, np.nan), np.full((*shape, len(self.x)), np.nan)
        u, physical, factors = np.full((3, *shape, len(problem.random_names)), np.nan)
        for row, members in enumerate(cut_sets):
            for column, point in enumerate(self.results[members].points):
                betas[row, column], u[row, column] = point.beta, point.u
                physical[row, column] = problem.physical(self.x, point.u[:, None])[:, 0]
                if len(members) == 1 or point.beta > 0:
                    factors[row, column] = importance_factors(problem, self.x, point)
                if len(members) == 1 and len(self.x) and sensitivities:
                    gradients[row, column] = beta_gradients(self.states, self.x, members[0], point)
        dims = ("cut_set", "point", "random_variable")
        details = {
            "design_point": Detail(dims, physical),
            "design_point_u": Detail(dims, u),
            "design_point_beta": Detail(dims[:2], betas),
            "importance_factor": Detail(dims, factors),
        }
        if len(self.x) and sensitivities:
            details["beta_sensitivity"] = Detail((*dims[:2], "variable"), gradients)
        return details

    def _names(self, chosen: Iterator[bool]) -> str:
        modes = self.problem.mode_names
        names = [
            f"'{' & '.join(modes[mode] for mode in members)}'"
            for members, is_chosen in zip(self.results, chosen, strict=True)
            if is_chosen
        ]
        more = len(names) - _NAMED_IN_MESSAGES
        return ", ".join(names[:_NAMED_IN_MESSAGES]) + (f" and {more} more" if more > 0 else "")

    def _undefined(self) -> list[str]:
        places = [result.undefined for result in self.results.values() if result.undefined]
        return [f"The search kept clear of a place where {place}" for place in places[:1]]


def analyse(
    states: LimitStates,
    x: Floats,
    settings: Settings,
    seed: tuple[int | str, ...],
    make_rule: RuleFactory = TrustRegion,
    hints: Mapping[int, Sequence[Floats]] | None = None,
    max_beta: float = math.inf,
) -> Analysis:
    """`hints` are points to start from, by mode. A search that passes `max_beta` ends there."""

    def find(members: CutSet, max_beta: float) -> CutSetResult:
        if len(members) > 1:
            return find_joint_design_points(states, x, members, settings, seed)
        surface = Surface(states, x, members[0], max_beta)
        starts = (hints or {}).get(members[0], ())
        return find_design_points(surface, settings, seed, make_rule, starts)

    cut_sets = dict.fromkeys(states.problem.cut_sets)
    results = {members: find(members, max_beta) for members in cut_sets}
    if betas := [result.beta for result in results.values() if result.points]:
        # A mode that is hard to search must not cost the answer if it is too far out to matter.
        max_beta = negligible_beta(states.problem, min(betas))
        results |= {m: find(m, max_beta) for m, f in results.items() if not f.settled}
    else:
        results |= {m: find(m, math.inf) for m, f in results.items() if f.ending == Ending.DISTANT}
    return Analysis(states, x, results)


def negligible_beta(problem: Problem, beta: float = 0.0) -> float:
    """The distance at which failure is 1e-11 times as likely as at `beta` and at every target."""
    targets = (-special.ndtri(target.probability) for target in problem.targets)
    return math.sqrt(max(beta, 0.0, *targets) ** 2 + _NEGLIGIBLE_SQUARED_DISTANCE)


def is_system(event: Event) -> bool:
    return len(set(event.cut_sets)) > 1


def union_of(points: Sequence[DesignPoint], betas: Sequence[float]) -> float:
    return union_index(np.array([point.alpha for point in points]), np.array(betas))[0]


def beta_gradients(states: LimitStates, x: Floats, mode: int, point: DesignPoint) -> Floats:
    """The sensitivity of a design point's beta to the design, (design,): -(dg/dx) / |dg/du|."""
    return np.asarray(-states.design_gradients(x, point.u[:, None])[mode, 0] / point.gradient_norm)


def importance_factors(problem: Problem, x: Floats, point: DesignPoint) -> Floats:
    """Squared gradients by each variable's own normal, summing to 1.

    Without correlation they are alpha squared. With it, that would depend on the variables' order.
    """
    formulas = problem.formulas
    known = formulas.at_point(x, point.u[:, None])
    mixing = formulas.gradients(list(formulas.physical.values()), known, 1, formulas.normals)[1]
    rows = [
        row / length(row) if 0 < length(row) < math.inf else unit
        for row, unit in zip(mixing[:, 0], np.eye(len(point.u)), strict=True)
    ]
    # Under a copula, a variable's normal does not rise at a unit rate with the independent ones.
    for group in (group for group in formulas.groups if isinstance(group, Copula)):
        own = replace(formulas, graph=formulas.graph.copy())
        for name, node in group.add_normals(own.graph).items():
            if name in formulas.normals:
                gradient = own.gradients([node], known, 1, formulas.normals)[1][0, 0]
                rows[problem.random_names.index(name)] = gradient
    squares = np.linalg.solve(np.transpose(rows), point.alpha) ** 2
    return np.asarray(squares / squares.sum())


def lacks_normal_space(problem: Problem) -> str | None:
    if problem.has_data:
        return "rows of data have no design point. Use method=monte_carlo, or sborm for a design."
    if names := problem.formulas.discrete_in(problem.counted_modes):
        return (
            f"it follows gradients, and the discrete variable {names[0]} has none. Use "
            "method=estimate for a probability, or method=auto for a design."
        )
    if not problem.random_names:
        return "no failure mode depends on a random variable. Use one, or method=monte_carlo."
    return too_many_combinations(problem)


def has_parallel_modes(problem: Problem, instead: str) -> str | None:
    """The objection of the methods that take a system for a union of half-spaces."""
    if problem.formulas.discrete_in(problem.counted_modes):
        return lacks_normal_space(problem)
    for members in (m for m in problem.cut_sets if len(m) > 1):
        names = " and ".join(problem.mode_names[mode] for mode in members)
        return f"it handles modes in series only, and {names} must fail together. {instead}"
    return lacks_normal_space(problem)
