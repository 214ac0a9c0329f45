"""The response: where limit states come from. Formulas alone give them, or a simulator first.

A problem's rows of data take the place of standard normals (see sampling/rows.py), so either
response serves them too.
"""

from collections.abc import Iterable, Mapping
from typing import Protocol

from rbo_dist.arrays import Floats
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.problem.formulas import Known
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.passes import ChunkMap, Pass
from rbo_dist.sampling.response.calls import Calls
from rbo_dist.sampling.response.formulas import FormulaResponse
from rbo_dist.sampling.response.simulator import SimulatorResponse
from rbo_dist.sampling.summary import Summary


class Response(Protocol):
    """`known` holds the design and `count` samples. Unless `strict`, no answer gives NaN."""

    @property
    def has_exact_gradients(self) -> bool: ...

    @property
    def is_cheap_to_repeat(self) -> bool:
        """Whether a pass may compute some samples twice, to save memory."""

    def limit_states(self, known: Known, count: int, strict: bool = True) -> Floats:
        """(modes, count)"""

    def gradients(
        self, known: Known, count: int, variables: Mapping[str, int], strict: bool = True
    ) -> tuple[Floats, Floats, int]:
        """Limit states, their gradients (modes, count, variables), and the points computed."""

    def design_gradients(self, known: Known, count: int) -> tuple[Floats, SparseGradients, int]:
        """The same by the design alone, of which a mode mostly uses a small part."""

    def for_optimizers(self, limit_states: Floats) -> Floats:
        """With a finite value wherever the lack of an answer counts as failure."""

    def summaries(
        self, chunks: Iterable[Pass], count: int, where: ChunkMap, engine: str
    ) -> Iterable[list[Summary]]:
        """A pass over `count` samples: for each chunk, a summary for each event."""

    def record(self) -> tuple[str, dict[str, float]]:
        """What to add to the run's message, and to its numbers."""


def response_of(problem: Problem, calls: Calls | None = None) -> Response:
    """`calls` says how a run makes and keeps a model's calls. Without it, they are made here."""
    if problem.model is None:
        return FormulaResponse(problem.formulas)
    return SimulatorResponse(calls or Calls(problem))
