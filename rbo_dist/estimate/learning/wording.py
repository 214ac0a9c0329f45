"""What a run of active learning tells its user."""

from rbo_dist.estimate.learning.loop import Answer, Learning
from rbo_dist.estimate.learning.sampler import LEAST_PROBABILITY
from rbo_dist.estimate.learning.training import LEAST_ANSWERS
from rbo_dist.method import Status

_BLIND_SPOT = (
    "The interval holds the surrogate's error and the sampling error. It cannot see a separate "
    "region of failure that no call came near."
)


def message(learning: Learning, answer: Answer, status: Status) -> str:
    seen, search, checked = learning.seen, learning.search, len(answer.comparison or ())
    earlier = f" and {seen.reused:,} of earlier runs in this folder" * bool(seen.reused)
    words = [f"Learned the model from {seen.spent - checked:,} calls{earlier}."]
    if checked:
        words[0] = f"{words[0][:-1]}, and checked the frozen surrogate on {checked:,} fresh ones."
    if answer.comparison is None and not answer.is_checked:
        words.append("The surrogate was NOT checked, so there is no interval.")
    elif answer.is_unbounded:
        words.append(
            "The model crashed in the check, as it never had before: there is no interval."
        )
    else:
        words.append(_BLIND_SPOT)
        if seen.calls.model.errors_are_failures:
            words[-1] = f"{_BLIND_SPOT[:-1]}, nor crashes too rare to show in so few calls."
    words += [_constant_outputs(learning), search.describe(status)]
    if status == Status.NOT_CONVERGED:
        words.append(_why_not_converged(learning, answer))
    return " ".join(filter(None, words))


def nothing_learned(learning: Learning) -> str:
    seen = learning.seen
    if not seen.left:
        return f"The budget is too small to learn from: nothing was checked. {_go_on(learning)}"
    if (answers := int(seen.answered.sum())) < LEAST_ANSWERS:
        return (
            f"The model answered at only {answers} of {len(seen)} points, too few to learn from. "
            "Mend the model, or narrow the design's bounds to where it runs."
        )
    return (
        f"The model gave the same outputs at all {answers} points, so nothing leads to failure. "
        "Let it return a quantity that varies before failure, such as a stress or a margin."
    )


def next_budget(learning: Learning) -> int:
    return max(2 * learning.seen.budget, 100)


def _why_not_converged(learning: Learning, answer: Answer) -> str:
    search = learning.search
    what = (
        "this is the best design so far" if search.chooses_design else "this is the estimate so far"
    )
    if answer.is_checked and answer.is_narrow:
        if search.chooses_design:
            return "The interval could not be brought below the target. Lower method.tolerance."
        return (
            f"No failure was found: on the surrogate pf is below {LEAST_PROBABILITY:g}. If you did "
            "not expect that, check the units, and that each mode is true when the structure fails."
        )
    if answer.is_checked and learning.is_noise_bound:
        return (
            "The model's answers scatter, as with noise, rounding, small jumps or crashes at "
            "random, and more calls would not narrow the interval. Tighten the solver's "
            "tolerances, write more digits, or keep the mesh fixed."
        )
    if learning.seen.left:
        return f"No new point was left to call before the interval closed; {what}."
    return (
        f"The budget of {learning.seen.budget:,} calls ended before the interval closed; {what}. "
        f"{_go_on(learning)}"
    )


def _go_on(learning: Learning) -> str:
    costly = " problem.model.costly=true" * (not learning.problem.is_costly)
    return (
        f"To go on, run the same command with problem.model.budget={next_budget(learning)}{costly}"
        + ": in the same folder, no call is made twice." * (not costly)
        + "." * bool(costly)
    )


def _constant_outputs(learning: Learning) -> str:
    seen, names = learning.seen, [*learning.seen.calls.model.outputs]
    values = seen.outputs[seen.answered]
    still = [names[i] for i in learning.trainer.users if (values[:, i] == values[0, i]).all()]
    return f"Never changed, and so taken as constant: {', '.join(still)}." * bool(still)
