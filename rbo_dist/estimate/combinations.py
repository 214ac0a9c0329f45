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
        remedy = "Use method=estimate for a probability, or method=auto for a design."
        return f"'{problem.mode_names[gate.mode]}' fails {where}. {remedy}"
    return None


def costly_gate(problem: Problem, samples: int | None) -> str | None:
    """Every method that saves calls of a costly model places them about a few design points."""
    if not (problem.gates and problem.is_costly) or problem.has_data or samples:
        return None
    return (
        f"'{problem.mode_names[problem.gates[0].mode]}' has too many combinations to follow with "
        "the few calls of a costly model. If the model is quick enough for a million calls, give "
        "problem.model.costly=false. Otherwise size the sample yourself: method=auto samples=N."
    )
