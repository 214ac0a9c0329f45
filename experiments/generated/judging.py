"""Solves a generated problem with the defaults, and compares the answer with the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from generator import Case, family_of, kind_of, make_case

import rbo_dist

ESTIMATE_TOLERANCE = 0.2  # four standard errors at the default precision
COST_TOLERANCE = 0.01
MOST_OVER_TARGET = 1.05
LEAST_HOLDING, LEAST_CONVERGING = 0.93, 0.98


@dataclass(frozen=True)
class Verdict:
    index: int
    status: str
    is_wrong: bool  # only a converged answer can be
    holds: bool | None  # whether a converged estimate's interval holds the truth
    words: str
    seconds: float

    @property
    def is_right(self) -> bool:
        return self.status == "converged" and not self.is_wrong

    def __str__(self) -> str:
        state = "WRONG" if self.is_wrong else self.status
        return f"{self.index} {family_of(self.index)} {state}: {self.words}"


def solve_and_judge(seed: int, index: int) -> Verdict:
    case = make_case(seed, index)
    return judge(case, rbo_dist.solve(case.problem, seed=case.run_seed))


def judge(case: Case, result: rbo_dist.Result) -> Verdict:
    truth, is_converged, holds = case.truth, result.status == "converged", None
    if truth.probability is None:
        is_close = abs(result.pf / truth.pf - 1) <= ESTIMATE_TOLERANCE
        holds = result.pf_low <= truth.pf <= result.pf_high if is_converged else None
        words = (
            f"pf {result.pf:.4g} ({result.pf_low:.4g} to {result.pf_high:.4g}), "
            f"truly {truth.pf:.4g}"
        )
    else:
        x = np.array([result.design.get(name, np.nan) for name in case.problem["design"]])
        ratio = truth.probability(x) / case.level if np.isfinite(x).all() else np.nan
        gap = result.cost / truth.cost - 1
        is_close = abs(gap) <= COST_TOLERANCE and ratio <= MOST_OVER_TARGET
        words = (
            f"cost {gap:+.2%} from the optimum, at {ratio:.3f} times the target "
            f"({next(iter(case.problem['target']))}, {case.level:g})"
        )
    words += f", {result.evaluations:,} evaluations. {result.message}"
    is_wrong = is_converged and not is_close
    return Verdict(case.index, result.status, is_wrong, holds, words, result.seconds)


def totals(verdicts: Sequence[Verdict]) -> tuple[list[str], bool]:
    """Lines to print, and whether all is as wanted."""
    lines = []
    for kind in ("estimate", "design"):
        if own := [verdict for verdict in verdicts if kind_of(verdict.index) == kind]:
            slowest = max(own, key=lambda verdict: verdict.seconds)
            lines.append(
                f"{kind}s: {len(own)}, of which {sum(v.status == 'converged' for v in own)} "
                f"converged and {sum(v.is_wrong for v in own)} are wrong; the slowest is "
                f"{slowest.index}, with {slowest.seconds:.1f} s"
            )
    converging = np.mean([verdict.status == "converged" for verdict in verdicts])
    lines.append(f"converged: {converging:.1%} (wanted: at least {LEAST_CONVERGING:.0%})")
    is_good = converging >= LEAST_CONVERGING and not any(v.is_wrong for v in verdicts)
    if held := [verdict.holds for verdict in verdicts if verdict.holds is not None]:
        lines.append(
            f"intervals that hold: {sum(held)} of {len(held)}, {np.mean(held):.1%} "
            f"(wanted: at least {LEAST_HOLDING:.0%})"
        )
        is_good &= np.mean(held) >= LEAST_HOLDING
    return lines, bool(is_good)
