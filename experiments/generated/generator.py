"""Seeded problems with known answers. None of the package's numerics is used."""

from dataclasses import dataclass
from typing import Any

import design_families
import estimate_families
import member_families
import numpy as np
from draft import Draft, Truth

KINDS = {
    "estimate": estimate_families.FAMILIES,
    "design": design_families.FAMILIES | member_families.FAMILIES,
}
FAMILIES = KINDS["estimate"] | KINDS["design"]
_RAREST, _COMMONEST = 1e-7, 1e-1


@dataclass(frozen=True)
class Case:
    seed: int
    index: int
    problem: dict[str, Any]
    level: float
    truth: Truth

    @property
    def run_seed(self) -> int:
        """Each case has its own samples, or problems of one form would all err alike."""
        return 100_000 * self.seed + self.index


def kind_of(index: int) -> str:
    return "design" if index % 2 else "estimate"


def family_of(index: int) -> str:
    """Estimates and designs take turns, and so do the families of each."""
    names = list(KINDS[kind_of(index)])
    return names[index // 2 % len(names)]


def make_case(seed: int, index: int, level: float | None = None) -> Case:
    """It depends on the seed and the index alone. `level` replaces the one that is drawn."""
    draft = Draft(np.random.default_rng([seed, index]), 0.0)
    drawn = draft.between(_RAREST, _COMMONEST)
    draft.level, family = level or drawn, family_of(index)
    truth = FAMILIES[family](draft)
    return Case(
        seed, index, {"name": f"{family}-{seed}-{index}"} | draft.content, draft.level, truth
    )
