"""The calls that a run learns from: the first ones, those of earlier runs, and the budget."""

import math
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from rbo_dist.arrays import Floats, Indices, Mask
from rbo_dist.method import Detail, Job
from rbo_dist.problem.formulas import Known
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.response.outputs import model_inputs

_LEAST_START = 12  # calls; fewer show no curvature
_REFERENCE = 256  # points that cost no call, and show the range of each input
# In standard deviations. The start reaches failure in any direction, and not so far that it breaks
# a simulator.
_START_RADIUS_SQUARED, _WIDEST_START = 48.0, 4.5
_MOST_EARLIER = 500  # calls; the work of a fit grows with their cube
_MOST_RETRIES = 8  # of crashes
_BEYOND = 2e-3  # of a crash's distance from the usual inputs; a model's input file must show it
_ROWS_TO_CHOOSE_FROM = 20_000

# So many designs, (count, design), spread over those that a run may come to.
Designs = Callable[[int, np.random.Generator], Floats]


class Role(IntEnum):
    """Of a call. Stored as `call_role`, so the values stay."""

    EARLIER = 0
    START = 1
    LEARNING = 2
    CHECK = 3


def varying_inputs(problem: Problem) -> Indices:
    nodes = (problem.formulas.graph.nodes[node] for node in problem.formulas.model_inputs)
    return np.flatnonzero([node.on_design or node.on_sample for node in nodes])


def start_size(problem: Problem) -> int:
    return max(_LEAST_START, 2 * len(varying_inputs(problem)) + 2)


class Observations:
    """`points` is (calls, inputs), and `outputs` (calls, outputs) with NaN for no answer."""

    def __init__(self, job: Job, budget: int, designs: Designs, rng: np.random.Generator) -> None:
        assert job.evaluator.calls is not None
        self.job, self.calls, self.budget = job, job.evaluator.calls, budget
        self._designs = designs
        self.columns = varying_inputs(job.problem)
        self.reference_known = _spread(job, designs, _REFERENCE, rng)
        self.reference = model_inputs(job.problem, self.reference_known, _REFERENCE)
        self.fixed = {i: float(v) for i, v in enumerate(self.reference[0]) if i not in self.columns}
        points, outputs = self.calls.earlier()
        is_alike = (points[:, [*self.fixed]] == [*self.fixed.values()]).all(axis=1)
        self.points, self.outputs = (own[is_alike][-_MOST_EARLIER:] for own in (points, outputs))
        self.reused = len(self.points)
        self.roles = [Role.EARLIER] * self.reused
        if before := self.calls.observations:
            self.points, self.outputs, self.roles = before.points, before.outputs, before.roles
        self.calls.observations = self
        self.crashes_at_random = False
        self._retried: set[int] = set()  # crashes, and the calls beside them
        self._seen = {point.tobytes() for point in self.points}

    def __len__(self) -> int:
        return len(self.points)

    @property
    def spent(self) -> int:
        return len(self) - self.reused

    @property
    def left(self) -> int:
        return self.budget - self.spent

    @property
    def answered(self) -> Mask:
        return np.asarray(~np.isnan(self.outputs[:, 0]))

    def new_among(self, points: Floats) -> Indices:
        """The first of each distinct point that has not been called."""
        places: dict[bytes, int] = {}
        for place, point in enumerate(points + 0.0):
            places.setdefault(point.tobytes(), place)
        return np.array([p for key, p in places.items() if key not in self._seen], dtype=np.int64)

    def call(self, points: Floats, role: Role) -> Indices:
        """At as many new points as the budget allows. Returns their places among `points`."""
        places = self.new_among(points)[: max(self.left, 0)]
        if len(points := points[places] + 0.0):
            if self.calls.journal:
                self.calls.journal.note(points)
            self.outputs = np.vstack([self.outputs, self.calls(points)])
            self.points = np.vstack([self.points, points])
            self.roles += [role] * len(points)
            self._seen |= {point.tobytes() for point in points}
            self.job.evaluator.evaluations += len(points)
        return places

    def call_spread(self, count: int, rng: np.random.Generator) -> int:
        """Calls over the whole range of the inputs. Returns how many were new."""
        known = _spread(self.job, self._designs, count, rng)
        return len(self.call(model_inputs(self.job.problem, known, count), Role.START))

    def retry_crashes(self, usual: Floats, count: int) -> int:
        """Calls just beyond the loneliest crashes. An answer there shows that they fall at random.

        A classifier would take each for a small region, and miss all those that no call has met.
        """
        crashed, reference = np.flatnonzero(~self.answered), self.reference
        moves = np.array([len(np.unique(own)) == len(own) for own in reference.T])
        nodes = self.job.problem.formulas.graph.nodes
        moves &= [nodes[node].on_sample for node in self.job.problem.formulas.model_inputs]
        count = min(count, _MOST_RETRIES - len(self._retried) // 2)
        if self.crashes_at_random or count <= 0 or not moves.any():
            return 0
        scaled = self.points[crashed][:, moves] / reference[:, moves].std(axis=0)
        gaps = np.linalg.norm(scaled[:, None] - scaled, axis=2) + np.diag(
            np.full(len(scaled), np.inf)
        )
        order = crashed[np.argsort(-gaps.min(axis=1, initial=np.inf), kind="stable")].tolist()
        chosen, before = [i for i in order if i not in self._retried][:count], len(self)
        own = self.points[chosen]
        low, high = np.minimum(reference.min(axis=0), own), np.maximum(reference.max(axis=0), own)
        self.call(np.clip(own + _BEYOND * moves * (own - usual), low, high), Role.LEARNING)
        self._retried |= {*chosen, *range(before, len(self))}
        self.crashes_at_random = bool(self.answered[before:].any())
        return len(self) - before

    def details(self) -> dict[str, Detail]:
        return {
            "reused_calls": Detail((), self.reused),
            "call_role": Detail(("call",), np.array(self.roles, dtype=np.float64)),
            "call_inputs": Detail(("call", "model_input"), self.points),
            "call_outputs": Detail(("call", "model_output"), self.outputs),
        }


def _spread(job: Job, designs: Designs, count: int, rng: np.random.Generator) -> Known:
    """A Latin hypercube whose first point is the middle. Rows of data are taken far apart."""
    problem, size = job.problem, job.dimension
    reach = min(math.sqrt(3 + _START_RADIUS_SQUARED / size), _WIDEST_START)
    u = reach * (2 * latin_hypercube(size, count, rng) - 1)
    u[:, 0] = 0
    if problem.data:
        samples = job.samples(1)
        rows = samples.split(_ROWS_TO_CHOOSE_FROM, 1)[0].draw(problem.random_names)
        own = [i for i, name in enumerate(problem.random_names) if name in problem.data.names]
        scaled = (rows[own] - rows[own].mean(axis=1, keepdims=True)).T
        scaled /= np.where(scaled.any(axis=0), scaled.std(axis=0), 1.0)
        middle = int(np.argmin(np.sum(scaled**2, axis=1)))
        u[own] = rows[own][:, [middle, *far_apart(scaled, scaled[[middle]], count - 1)]]
    return problem.formulas.at_point(designs(count, rng).T, u)


def latin_hypercube(size: int, count: int, rng: np.random.Generator) -> Floats:
    """In the unit cube, (size, count)."""
    cells = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1)
    return np.asarray((cells + rng.random((size, count))) / count)


def far_apart(points: Floats, taken: Floats, count: int) -> list[int]:
    """The places of points, each the farthest from those `taken` and chosen before it."""
    distances = np.min([np.sum((points - each) ** 2, axis=1) for each in taken], axis=0)
    chosen = []
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
    return chosen
