"""The one way in which methods reach the limit states. It counts what they ask for."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import BudgetSpent, EvaluationError
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.problem.branches import branched
from rbo_dist.problem.formulas import Known
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.block_cache import DEFAULT_CACHE_BYTES
from rbo_dist.sampling.passes import (
    ChunkMap,
    InProcess,
    Pass,
    require_defined,
)
from rbo_dist.sampling.probe import with_floors
from rbo_dist.sampling.response import response_of
from rbo_dist.sampling.response.calls import Calls
from rbo_dist.sampling.rows import Rows
from rbo_dist.sampling.stages import stages_of
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Merger, Request, Summary

_NUMPY_CHUNK = 8 * BLOCK  # whole arrays of this many samples still fit in the cache


@dataclass
class Evaluator:
    problem: Problem
    engine: str = "compiled"
    chunk_size: int | None = None
    cache_bytes: int = DEFAULT_CACHE_BYTES
    chunks: ChunkMap = InProcess()  # noqa: RUF009 (it has no state)
    passes: int = 0
    evaluations: int = 0
    gradient_evaluations: int = 0
    calls: Calls | None = None  # of the user's model, if there is one; the check shares them
    limit: int | None = None  # on `evaluations`; a method sets it from its max_evaluations

    def __post_init__(self) -> None:
        if self.problem.model and self.calls is None:
            self.calls = Calls(self.problem)
        self.response = response_of(self.problem, self.calls)

    def scan(
        self,
        x: Floats,
        samples: Samples,
        request: Request | Sequence[Request],
        part: bool = False,
        factors: Floats | None = None,
    ) -> list[Summary]:
        """One summary per event. A `part` of a pass adds to `evaluations` but not to `passes`.

        `factors` multiply the modes' limit states, where `Problem.may_scale_modes`.
        """
        self.problem.formulas.check_parameters(x)
        if self.problem.has_data and (samples.proposal or not isinstance(samples, Rows)):
            raise EvaluationError("the method drew samples where the problem has rows of data.")
        requests = [request] * len(self.problem.events) if isinstance(request, Request) else request
        self.count(samples.count)
        self.passes += not part
        # Rows of data may come in any order, so their first blocks show nothing of the rest.
        if self.response.is_cheap_to_repeat and not isinstance(samples, Rows):
            probe = partial(self.afresh(cached=False)._gather, x, factors)
            floored = with_floors(requests, samples, probe)
            if floored != [*requests]:
                found = self._gather(x, factors, samples, floored)
                wanted = [min(each.keep, samples.count) for each in requests]
                if [len(summary.tail) for summary in found] == wanted:
                    return found
        return self._gather(x, factors, samples, requests)

    def limit_states(self, x: Floats, u: Floats, strict: bool = True) -> Floats:
        """Each mode's limit state, (modes, points), at the standard normals (random, points).

        Unless `strict`, an undefined one comes back as NaN, which the caller must look for.
        """
        formulas = self.problem.formulas
        formulas.check_parameters(x)
        self.count(u.shape[1])
        values = self.response.limit_states(formulas.at_point(x, u), u.shape[1], strict)
        if strict:
            require_defined(self.problem, x, u, values)
        return values

    @property
    def has_exact_gradients(self) -> bool:
        return self.response.has_exact_gradients

    def gradients(
        self, x: Floats, u: Floats, by_design: bool = False, strict: bool = True
    ) -> tuple[Floats, Floats]:
        """Limit states (modes, points), and their gradients (modes, points, random [+ design])."""
        formulas = self.problem.formulas
        formulas.check_parameters(x)
        variables = {**formulas.normals, **(formulas.design if by_design else {})}
        known = formulas.at_point(x, u)
        self.count(count := u.shape[1])
        values, gradients, points = self.response.gradients(known, count, variables, strict)
        self._count_gradients(count, points)
        if strict:
            require_defined(self.problem, x, u, values)
        return values, gradients

    def count_exact_gradients(self, points: int) -> None:
        """For a caller that differentiates the formulas itself, to keep them sparse."""
        self.count(points)
        self._count_gradients(points, points)

    def revisit(self, x: Floats, columns: Floats) -> Floats:
        """The limit states (modes, n) at a tail's columns."""
        self.count(len(columns))
        values = self.response.limit_states(self._known(x, columns), len(columns))
        return self.response.for_optimizers(values)

    def linearize(self, x: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """At a tail's columns: limit states (modes, n) and their gradients (modes, n, design)."""
        values, gradients = self.linearize_sparsely(x, columns)
        return values, gradients.dense(len(x))

    def linearize_sparsely(self, x: Floats, columns: Floats) -> tuple[Floats, SparseGradients]:
        problem, known, count = self.problem, self._known(x, columns), len(columns)
        self.count(count)
        values, gradients, points = self.response.design_gradients(known, count)
        self._count_gradients(count, points)
        values = self.response.for_optimizers(values)
        with np.errstate(invalid="ignore", over="ignore"):
            totals = np.bincount(gradients.functions, gradients.values.sum(axis=1), len(values))
            finite = np.isfinite(values.sum(axis=1) + totals)
        for mode in (mode for mode in problem.counted_modes if not finite[mode]):
            raise EvaluationError(
                f"failure mode '{problem.mode_names[mode]}' or its gradient is not finite for some "
                f"samples at {problem.formulas.describe(x)}. Narrow the design's bounds or change "
                "the expression."
            )
        return values, gradients

    def afresh(self, cached: bool = True) -> "Evaluator":
        """An evaluator with counts of its own, for work that is not the method's."""
        cache_bytes = self.cache_bytes if cached else 0
        return replace(
            self,
            cache_bytes=cache_bytes,
            passes=0,
            evaluations=0,
            gradient_evaluations=0,
            limit=None,
        )

    def on_branches(self) -> AbstractContextManager["Evaluator"]:
        return self.on(branched(self.problem))

    @contextmanager
    def on(self, problem: Problem) -> Iterator["Evaluator"]:
        """An evaluator of another form of the problem, whose work counts as this one's."""
        if problem is self.problem:
            yield self
            return
        own = replace(self, problem=problem, calls=None)
        try:
            yield own
        finally:
            self.passes, self.evaluations = own.passes, own.evaluations
            self.gradient_evaluations = own.gradient_evaluations

    def _gather(
        self, x: Floats, factors: Floats | None, samples: Samples, requests: Sequence[Request]
    ) -> list[Summary]:
        parts = samples.split(self.chunk_size) if self.chunk_size else self.chunks.split(samples)
        if self.engine == "numpy":
            parts = (piece for whole in parts for piece in whole.split(_NUMPY_CHUNK))
        mergers = [Merger(each) for each in requests]
        # Each is made only when it is sent, so that it is asked for less the more has come back.
        chunks = (
            Pass(self.problem, x, chunk, [m.request for m in mergers], self.cache_bytes, factors)
            for chunk in parts
        )
        for summaries in self.response.summaries(chunks, samples.count, self.chunks, self.engine):
            for merger, summary in zip(mergers, summaries, strict=True):
                merger.add(summary)
        return [merger.summary() for merger in mergers]

    def _count_gradients(self, count: int, points: int) -> None:
        self.evaluations += points - count  # finite differences
        self.gradient_evaluations += count * self.has_exact_gradients

    def count(self, points: int) -> None:
        """Also for a caller that computes the limit states itself."""
        if self.limit is not None and self.evaluations + points > self.limit:
            raise BudgetSpent("method.max_evaluations")
        self.evaluations += points

    def _known(self, x: Floats, columns: Floats) -> Known:
        self.problem.formulas.check_parameters(x)
        rows = np.ascontiguousarray(columns.T)
        nodes = stages_of(self.problem).columns
        return self.problem.formulas.at_design(x) | dict(zip(nodes, rows, strict=True))
