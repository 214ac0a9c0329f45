"""Rows of data: whether they can serve a job, and the check of a design on them."""

import math
from dataclasses import replace

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.cut_set_shares import risk_details
from rbo_dist.method import SAMPLES_WITHOUT_TARGET, Detail, Job, Learned, Outcome
from rbo_dist.sampling.bootstrap import estimate_on_rows
from rbo_dist.sampling.probability import (
    DEFAULT_COV,
    MAX_TAIL,
    Estimate,
    Interval,
    sample_size,
)
from rbo_dist.sampling.rows import Rows, Selection, is_weighted
from rbo_dist.sampling.streams import BLOCK, Samples

# With fewer rows than this over the target, even a design that never fails is not shown to meet it.
_LEAST_FAILURES = 3
_MAX_CHECK_SAMPLES = 20_000_000  # bounds the time of a check with fresh draws
_FEW_ROWS = 100  # with fewer in the tail, the coefficient of variation is above 10%


def data_objection(job: Job, optimizes: bool) -> str | None:
    """Why the job's rows cannot serve, whatever the method."""
    problem, rows = job.problem, job.samples()
    assert isinstance(rows, Rows)
    data, used = rows.selection.data, len(rows.selection)
    if job.confidence:
        return "'confidence' needs fresh samples, and data has none. Tighten the target instead."
    if (job.sample_count or 0) > rows.count:
        kept = " that are not held out" * (used < data.rows)
        return f"samples={job.sample_count} is more than the {used:,} rows{kept}. Remove it."
    if not (optimizes and problem.design_names and problem.targets):
        return None
    level = min(target.probability for target in problem.targets)
    if _rows_within(rows.selection, level) >= _LEAST_FAILURES:
        return None
    kept = f" ({data.rows - used:,} more are held out)" * (used < data.rows)
    return (
        f"{used:,} rows of data{kept} cannot show a probability of {level:g}. At least "
        f"{math.ceil(_LEAST_FAILURES / level - 1e-6):,} rows of equal weight are needed, and "
        f"{sample_size(problem):,} for an accuracy of 5%. Add rows, relax the target, or fit a "
        "distribution to the data and give it under 'random'."
    )


def _rows_within(selection: Selection, level: float) -> int:
    """How many rows, up to the least needed, can fail without passing `level`."""
    least = np.empty(0)
    for part in Samples((), len(selection)).split(BLOCK):
        weights = selection.relative_weights(part.first, part.count)
        least = np.sort(np.append(least, weights[weights > 0]))[:_LEAST_FAILURES]
        if not selection.data.weighted:
            break
    return int(np.sum(np.cumsum(least) <= level * len(selection) * (1 + 1e-9)))


def check_on_rows(
    job: Job, x: Floats, count: int | None
) -> tuple[list[Estimate], dict[str, Detail], str]:
    """The check of a design, its details, and words on how it was made."""
    problem, rows = job.problem, job.samples()
    assert isinstance(rows, Rows)
    data, used = rows.selection.data, len(rows.selection)
    size, sweeps, fresh = data.rows - used or used, 1, ""
    if set(problem.random_names) - set(data.names) and (count or not problem.is_costly):
        usual = sample_size(problem, DEFAULT_COV / 2) if problem.targets else rows.count
        usual = max(usual, SAMPLES_WITHOUT_TARGET * problem.has_risk_cost)
        wanted = count or min(usual, _MAX_CHECK_SAMPLES)
        sweeps, fresh = -(-wanted // size), ", with fresh draws of the random variables"
    evaluator = job.evaluator.afresh(cached=False)
    if used < data.rows:
        rows = replace(rows.held_out(sweeps), seed=(*rows.seed, "check"))
        estimates, failing = estimate_on_rows(evaluator, x, rows)
        words = f"Checked on {size:,} held-out rows that the optimizer never saw{fresh}."
    else:
        if fresh:
            rows = Rows((*rows.seed, "check"), sweeps * size, selection=rows.selection)
        estimates, failing = estimate_on_rows(evaluator, x, rows, fitted=len(x))
        words = (
            f"Checked by a bootstrap of the {size:,} rows that the design was fitted to{fresh}; "
            "set data.holdout for a check on unseen rows."
        )
    if failing < _FEW_ROWS:
        words += f" The check rests on only about {failing:.0f} rows; more data would sharpen it."
    some = replace(rows, count=size * min(sweeps, max(MAX_TAIL // size, 1)))
    return estimates, risk_details(evaluator, x, some, estimates), words


def with_row_intervals(job: Job, outcome: Outcome) -> Outcome:
    """A method's own intervals take samples as independent, which repeated rows are not."""
    if not job.problem.has_data:
        return outcome
    rows = job.samples()
    assert isinstance(rows, Rows)
    if (used := len(rows.selection)) < (total := rows.selection.data.rows):
        words = f"Used {used:,} of the {total:,} rows, chosen at random."
        outcome = replace(outcome, message=f"{outcome.message} {words}".strip())
    if outcome.learned:
        return _with_surrogate_on_rows(job, outcome, outcome.learned)
    # An outside method's own `pf` is stored as it is.
    if (
        outcome.pf is not None
        or not outcome.estimates
        or (rows.count == used and not is_weighted(rows))
    ):
        return outcome
    estimates, _ = estimate_on_rows(job.evaluator.afresh(), outcome.x, rows)
    return replace(outcome, estimates=estimates)


def _with_surrogate_on_rows(job: Job, outcome: Outcome, learned: Learned) -> Outcome:
    """The surrogate takes the model's place, and its own error widens the rows' interval."""
    if learned.problem is None:
        return outcome
    cheap, words = job.on(learned.problem), ""
    if learned.chose_design:
        found, _, words = check_on_rows(cheap, outcome.x, None)
    else:
        rows = cheap.samples()
        assert isinstance(rows, Rows)
        found, _ = estimate_on_rows(cheap.evaluator, outcome.x, rows)

    def widened(rows: Interval, band: Interval) -> Interval:
        below, above = band.value - band.low, band.high - band.value
        is_known = not math.isnan(band.value)
        ends = max(rows.low - below, 0.0), min(rows.high + above, 1.0)
        return Interval(rows.value, *ends) if is_known else band

    checked = [
        Estimate(widened(own.pf, band.pf), widened(own.buffered_pf, band.buffered_pf))
        for own, band in zip(found, learned.checked, strict=True)
    ]
    return replace(
        outcome,
        message=f"{outcome.message} {words}".strip(),
        estimates=outcome.estimates if learned.chose_design else checked,
        learned=replace(learned, checked=checked),
    )
