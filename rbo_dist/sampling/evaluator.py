"""The one way in which methods reach the limit states. It counts what they ask for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.problem.formulas import Known
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.blocks import DEFAULT_CACHE_BYTES
from rbo_dist.sampling.passes import (
    ModelSummaries,
    Pass,
    compiled_pass,
    limit_states,
    model_pass,
    numpy_pass,
    require_defined,
)
from rbo_dist.sampling.probe import with_floors
from rbo_dist.sampling.response.calls import Calls
from rbo_dist.sampling.response.outputs import model_gradients, model_modes
from rbo_dist.sampling.rows import Rows
from rbo_dist.sampling.stages import stages_of
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Merger, Request, Summary

PassFunction = Callable[[Pass], list[Summary]]
ENGINES: dict[str, PassFunction] = {"compiled": compiled_pass, "numpy": numpy_pass}
_NUMPY_CHUNK = 8 * BLOCK
# Optimizers need a finite value where the lack of an answer counts as failure.
_FAR_FAILURE = 1e30


class ChunkMap(Protocol):
    """Where chunks are computed. Results come back in the order of the chunks."""

    def split(self, samples: Samples) -> Iterable[Samples]: ...

    def map(self, function: PassFunction, chunks: Iterable[Pass]) -> Iterable[list[Summary]]: ...


class InProcess:
    def split(self, samples: Samples) -> Iterable[Samples]:
        return [samples]  # the compiled pass holds only one block at a time anyway

    def map(self, function: PassFunction, chunks: Iterable[Pass]) -> Iterable[list[Summary]]:
        return map(function, chunks)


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

    def __post_init__(self) -> None:
        if self.problem.model and self.calls is None:
            self.calls = Calls(self.problem)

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
        self.passes += not part
        self.evaluations += samples.count
        # A model's calls are not to be repeated, and rows of data may come in any order.
        if not self.calls and not isinstance(samples, Rows):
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
        self.problem.formulas.check_parameters(x)
        self.evaluations += u.shape[1]
        return limit_states(self.problem, x, u, strict, self._calls(strict))

    @property
    def has_exact_gradients(self) -> bool:
        return self.problem.model is None or self.problem.model.has_gradients

    def gradients(
        self, x: Floats, u: Floats, by_design: bool = False, strict: bool = True
    ) -> tuple[Floats, Floats]:
        """Limit states (modes, points), and their gradients (modes, points, random [+ design])."""
        formulas = self.problem.formulas
        formulas.check_parameters(x)
        variables = {**formulas.normals, **(formulas.design if by_design else {})}
        known = formulas.at_point(x, u)
        values, gradients = self._differentiate(known, u.shape[1], variables, strict)
        if strict:
            require_defined(self.problem, x, u, values)
        return values, gradients

    def revisit(self, x: Floats, columns: Floats) -> Floats:
        """The limit states (modes, n) at a tail's columns."""
        formulas = self.problem.formulas
        self.evaluations += len(columns)
        known = self._known(x, columns)
        if self.calls:
            return np.minimum(model_modes(self.calls, known, len(columns)), _FAR_FAILURE)
        return formulas.values(list(formulas.modes.values()), known, len(columns))

    def linearize(self, x: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """At a tail's columns: limit states (modes, n) and their gradients (modes, n, design)."""
        formulas = self.problem.formulas
        values, gradients = self._differentiate(
            self._known(x, columns), len(columns), formulas.design
        )
        values = np.minimum(values, _FAR_FAILURE) if self.calls else values
        with np.errstate(invalid="ignore", over="ignore"):
            finite = np.isfinite(values.sum(axis=1) + gradients.sum(axis=(1, 2)))
        for event in self.problem.events:
            for mode in (m for members in event.cut_sets for m in members if not finite[m]):
                raise EvaluationError(
                    f"failure mode '{self.problem.mode_names[mode]}' or its gradient is not finite "
                    f"for some samples at {formulas.describe(x)}. Narrow the design's bounds or "
                    "change the expression."
                )
        return values, gradients

    def afresh(self, cached: bool = True) -> "Evaluator":
        """An evaluator with counts of its own, for work that is not the method's."""
        cache_bytes = self.cache_bytes if cached else 0
        return replace(
            self, cache_bytes=cache_bytes, passes=0, evaluations=0, gradient_evaluations=0
        )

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
        results = (
            self._through_model(self.calls, chunks, samples.count)
            if self.calls
            else self.chunks.map(ENGINES[self.engine], chunks)
        )
        for summaries in results:
            for merger, summary in zip(mergers, summaries, strict=True):
                merger.add(summary)
        return [merger.summary() for merger in mergers]

    def _differentiate(
        self, known: Known, count: int, variables: Mapping[str, int], strict: bool = True
    ) -> tuple[Floats, Floats]:
        formulas, points = self.problem.formulas, count
        if calls := self._calls(strict):
            values, gradients, points = model_gradients(calls, known, count, variables)
        else:
            values, gradients = formulas.gradients(
                [*formulas.modes.values()], known, count, variables
            )
        self.evaluations += points
        self.gradient_evaluations += count * self.has_exact_gradients
        return values, gradients

    def _calls(self, strict: bool) -> Calls | None:
        return self.calls if strict or not self.calls else self.calls.lenient()

    def _through_model(
        self, calls: Calls, chunks: Iterable[Pass], count: int
    ) -> Iterable[list[Summary]]:
        if self.problem.is_costly:  # the pass stays here, and its calls go to the workers
            calls.foresee(count)
            yield from (model_pass(replace(chunk, calls=calls)) for chunk in chunks)
            return
        for summaries in self.chunks.map(model_pass, chunks):
            assert isinstance(summaries, ModelSummaries)
            calls.unanswered.add(summaries.unanswered)
            yield summaries

    def _known(self, x: Floats, columns: Floats) -> Known:
        self.problem.formulas.check_parameters(x)
        rows = np.ascontiguousarray(columns.T)
        nodes = stages_of(self.problem).columns
        return self.problem.formulas.at_design(x) | dict(zip(nodes, rows, strict=True))
