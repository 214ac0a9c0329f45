"""Limit states that are formulas: exact gradients, and a compiled pass."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from rbo_dist.arrays import Floats
from rbo_dist.numerics.sparse import SparseGradients
from rbo_dist.problem.formulas import Formulas, Known, as_rows
from rbo_dist.sampling.passes import ChunkMap, Pass, compiled_pass, numpy_pass
from rbo_dist.sampling.summary import Summary

_ENGINES = {"compiled": compiled_pass, "numpy": numpy_pass}


@dataclass(frozen=True, eq=False)
class FormulaResponse:
    formulas: Formulas
    has_exact_gradients = True
    is_cheap_to_repeat = True

    def limit_states(self, known: Known, count: int, strict: bool = True) -> Floats:
        return self.formulas.limit_states(known, count)

    def gradients(
        self, known: Known, count: int, variables: Mapping[str, int], strict: bool = True
    ) -> tuple[Floats, Floats, int]:
        modes = [*self.formulas.modes.values()]
        return *self.formulas.gradients(modes, known, count, variables), count

    def design_gradients(self, known: Known, count: int) -> tuple[Floats, SparseGradients, int]:
        formulas = self.formulas
        modes, design = [*formulas.modes.values()], [*formulas.design.values()]
        values, derivatives = formulas.graph.differentiate(modes, known, design)
        return as_rows(values, count), SparseGradients.of(derivatives, count), count

    def for_optimizers(self, limit_states: Floats) -> Floats:
        return limit_states

    def summaries(
        self, chunks: Iterable[Pass], count: int, where: ChunkMap, engine: str
    ) -> Iterable[list[Summary]]:
        return where.map(_ENGINES[engine], chunks)

    def record(self) -> tuple[str, dict[str, float]]:
        return "", {}
