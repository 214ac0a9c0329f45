"""Why methods that rest on design points refuse a voting gate."""

import math

from rbo_dist.problem.problem import Problem

_SPELT = 10**9  # a larger count is given by its order of magnitude


def too_many_combinations(problem: Problem) -> str | None:
    for gate in problem.gates:
        count = math.comb(len(gate.members), gate.at_least)
        shown = f"{count:,}" if count < _SPELT else f"about 1e{round(math.log10(count))}"
        where = (
            f"in {shown} combinations, each with a design point of its own"
            if count > 1
            else f"only where {gate.at_least} limit states meet"
        )
        remedy = "method=auto" + " with samples=N and no model.budget" * problem.is_costly
        return f"'{problem.mode_names[gate.mode]}' fails {where}. Use {remedy}."
    return None
