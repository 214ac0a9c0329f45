"""Limit states that need the user's model: a Python function or a program."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.problem.formulas import Known
from rbo_dist.sampling.passes import ChunkMap, Pass, interpreted_pass
from rbo_dist.sampling.response.calls import Calls, Tally
from rbo_dist.sampling.response.outputs import model_gradients, model_modes
from rbo_dist.sampling.summary import Summary

_FAR_FAILURE = 1e30  # beyond any real limit state, and its square is still finite


@dataclass(frozen=True, eq=False)
class SimulatorResponse:
    calls: Calls
    is_cheap_to_repeat = False

    @property
    def has_exact_gradients(self) -> bool:
        return self.calls.model.has_gradients

    def limit_states(self, known: Known, count: int, strict: bool = True) -> Floats:
        return model_modes(self.calls if strict else self.calls.with_nan_for_errors(), known, count)

    def gradients(
        self, known: Known, count: int, variables: Mapping[str, int], strict: bool = True
    ) -> tuple[Floats, Floats, int]:
        calls = self.calls if strict else self.calls.with_nan_for_errors()
        return model_gradients(calls, known, count, variables)

    def design_gradients(self, known: Known, count: int) -> tuple[Floats, SparseGradients, int]:
        values, gradients, points = self.gradients(known, count, self.calls.problem.formulas.design)
        return values, SparseGradients.of_dense(gradients), points

    def for_optimizers(self, limit_states: Floats) -> Floats:
        return np.minimum(limit_states, _FAR_FAILURE)

    def summaries(
        self, chunks: Iterable[Pass], count: int, where: ChunkMap, engine: str
    ) -> Iterable[list[Summary]]:
        """A model leaves nothing worth compiling, so the engine plays no part."""
        if self.calls.model.costly:  # the pass stays here, and its calls go to the workers
            self.calls.check_pass(count)
            yield from (interpreted_pass(chunk, self.limit_states) for chunk in chunks)
            return
        for summaries in where.map(_pass_on_worker, chunks):
            assert isinstance(summaries, _WithUnanswered)
            self.calls.unanswered.add(summaries.unanswered)
            yield summaries

    def record(self) -> tuple[str, dict[str, float]]:
        counts = {"model_calls": float(self.calls.spent)} if self.calls.model.costly else {}
        return str(self.calls.unanswered), counts


class _WithUnanswered(list[Summary]):
    unanswered: Tally


def _pass_on_worker(task: Pass) -> list[Summary]:
    response = SimulatorResponse(Calls(task.problem))
    summaries = _WithUnanswered(interpreted_pass(task, response.limit_states))
    summaries.unanswered = response.calls.unanswered
    return summaries
