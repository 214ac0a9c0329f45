"""The tables that compare methods: over the whole study, and on each instance of a problem."""

from collections import Counter

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.report.benchmark import COST_TOLERANCE, Benchmark, benchmark_of, instance_axes
from rbo_dist.report.study import Cells, Check, Study
from rbo_dist.report.tables import Table, from_rows, number
from rbo_dist.report.wording import counted, percent

_CASE = "A case is one problem and target, from one start, on one set of samples."
_PASSED = (
    "Passed: converged, with a check that is neither missed nor too coarse. Borderline passes, "
    "since an optimum lies on its target; such a design may be slightly unsafe."
)
_SOLVED = (
    f"Solved: passed, at a cost within {COST_TOLERANCE:.0%} of the best checked cost, which is the "
    "least that passed on that problem and target, by any method, start or repeat."
)
_FIRST_ORDER = (
    "Samples do not judge a beta target. There a run passes if its own index reaches the target, "
    "or, if it states none, by the check of the pf that beta stands for; else it is unconfirmed."
)


def benchmark_tables(study: Study) -> list[Table]:
    """The table over everything comes last, so that it stays on a terminal's screen."""
    if (benchmark := benchmark_of(study)) is None:
        return []
    return [_by_instance(benchmark), _overall(benchmark)]


def _overall(benchmark: Benchmark) -> Table:
    count, instances = benchmark.instances.size, np.unique(benchmark.instances).size
    checks, rows = benchmark.study.checks[benchmark.cells], []
    for row, name in enumerate(benchmark.contenders):
        solved, gaps = benchmark.solved[row], benchmark.gaps[row, benchmark.passed[row]]
        rows.append(
            {
                "method": name,
                "share solved": percent(solved.mean()),
                "solved": f"{solved.sum():,} of {count:,}",
                "of them borderline": f"{(checks[row, solved] == Check.BORDERLINE).sum():,}",
                "median gap": number(_median(gaps), ".2%"),
                "worst gap": number(gaps.max() if gaps.size else None, ".2%"),
                benchmark.effort_name: number(_median(benchmark.efforts[row, solved]), ",.0f"),
                "not solved": _reasons(benchmark, row, np.arange(count)),
            }
        )
    notes = [
        _CASE,
        _PASSED,
        _SOLVED,
        "Gap: (cost - best) / |best|, over the runs that passed. "
        f"{benchmark.effort_name.capitalize()}: the median over the method's solved runs, which "
        "may be of other problems than another method's.",
        *_caveats(benchmark),
    ]
    title = f"The methods on {counted(count, 'case')} of {counted(instances, 'problem')}"
    return from_rows("benchmark", title, rows, notes)


def _by_instance(benchmark: Benchmark) -> Table:
    study, rows = benchmark.study, []
    axes = instance_axes(study)
    for instance in np.unique(benchmark.instances):
        cases = np.flatnonzero(benchmark.instances == instance)
        place = study.place(benchmark.cells[0, cases[0]], axes)
        for row, name in enumerate(benchmark.contenders):
            passed = cases[benchmark.passed[row, cases]]
            rows.append(
                place
                | {
                    "best checked cost": number(benchmark.best_costs[cases[0]], ".6g"),
                    "method": name,
                    "solved": f"{benchmark.solved[row, cases].sum():,} of {cases.size:,}",
                    "median cost": number(_median(benchmark.costs[row, passed]), ".6g"),
                    "median gap": number(_median(benchmark.gaps[row, passed]), ".2%"),
                    benchmark.effort_name: number(_median(benchmark.efforts[row, cases]), ",.0f"),
                    "not solved": _reasons(benchmark, row, cases),
                }
            )
    note = (
        "Cost and gap are over the runs that passed. "
        f"{benchmark.effort_name.capitalize()}: the median over all runs, solved or not."
    )
    return from_rows("benchmark_problems", "The methods on each problem", rows, [note])


def _caveats(benchmark: Benchmark) -> list[str]:
    """Only those that apply to this study."""
    study, cells, outcomes = benchmark.study, benchmark.cells, benchmark.outcomes
    open_problems = np.unique(benchmark.instances[np.isnan(benchmark.best_costs)]).size
    caveats = {
        _FIRST_ORDER: (study.checks[cells] == Check.FIRST_ORDER).any(),
        "Too coarse says nothing against a method, only that its design is not confirmed. Raise "
        "check_samples.": (outcomes == "too coarse").any(),
        "Unconfirmed: converged, but nothing shows that the design meets its target.": (
            outcomes == "unconfirmed"
        ).any(),
        "The study is unfinished. Pending runs count as not solved, and may yet lower the best "
        "cost.": (outcomes == "pending").any(),
        f"No run passed on {counted(open_problems, 'problem')}, which every method counts as not "
        "solved.": open_problems,
        "Where the best cost is 0, any higher cost has an infinite gap. Add a constant to that "
        "cost.": (benchmark.best_costs == 0).any(),
        "An exact gradient adds nothing to the count, which favours the methods that use them.": (
            study.values("gradient_evaluations")[cells] > 0
        ).any(),
        "Left out, since they estimate and choose no design: "
        f"{', '.join(benchmark.estimators)}.": benchmark.estimators,
    }
    return [text for text, applies in caveats.items() if applies]


def _reasons(benchmark: Benchmark, row: int, cases: Cells) -> str:
    counts = Counter(benchmark.outcomes[row, cases].tolist())
    return ", ".join(f"{n:,} {reason}" for reason, n in counts.most_common() if reason != "solved")


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else np.nan
