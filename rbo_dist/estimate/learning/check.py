"""The check of a frozen surrogate on calls that it never saw.

Each output's largest error, in its own deviations, sets the width of its band. The interval runs
from the probability at one side of the band to that at the other, and out by the sampling error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats, Indices
from rbo_dist.estimate.learning.population import Population
from rbo_dist.estimate.learning.prediction import Prediction
from rbo_dist.estimate.learning.selection import output_shares
from rbo_dist.sampling.passes import require_defined

_IN_PLAY = 0.05  # an output's share of the variance, from which its error at a point counts
_ALARMING = 0.5  # of a mode's margin; so large an error counts wherever it is
_ERRORS_PER_LARGEST = 40  # in a longer check, this many calls may have one error beyond the band
_BEYOND_BIAS = 1.3  # or the truth would lie just at the edge, where all errors are alike
_LARGEST_FACTOR = 1e30  # a surrogate that fitted exactly has next to no deviation


@dataclass(frozen=True, eq=False)
class Comparison:
    """Arrays are (outputs, calls)."""

    errors: Floats  # in deviations; NaN where one says nothing about the boundary
    shares: Floats  # of each deviation, that the band takes
    predicted: Floats
    deviations: Floats  # in the outputs' units
    true: Floats
    surprises: int  # crashes, where the surrogate knew of none

    def __len__(self) -> int:
        return self.errors.shape[1]

    @classmethod
    def joined(cls, parts: Sequence["Comparison"]) -> "Comparison":
        names = ("errors", "shares", "predicted", "deviations", "true")
        arrays = {name: np.hstack([getattr(part, name) for part in parts]) for name in names}
        return cls(**arrays, surprises=sum(part.surprises for part in parts))

    def factors(self, least: float) -> Floats:
        """By output: the deviations to either side that hold its errors.

        Where the band takes only a share of them, it must still hold the errors' mean.
        """
        found = []
        for row, share in zip(self.errors, self.shares.mean(axis=1), strict=True):
            errors = row[~np.isnan(row)]
            sizes, count = np.sort(np.abs(errors))[::-1], len(errors)
            largest = sizes[max(count // _ERRORS_PER_LARGEST - 1, 0)] if count else 0.0
            spread = least * errors.std() / np.sqrt(count) if count else 0.0
            found.append(
                max(largest, (_BEYOND_BIAS * abs(errors.sum()) / max(count, 1) + spread) / share)
            )
        return np.clip(found, least, _LARGEST_FACTOR)


def compare(
    population: Population, prediction: Prediction, outputs: Floats, events: Indices
) -> Comparison:
    """With the true `outputs` (calls, outputs), at points that were chosen for `events`."""
    predictor, crashed = prediction.predictor, np.isnan(outputs[:, 0])
    rows = [*predictor.surrogate.outputs]
    true = np.column_stack([outputs, 2.0 * crashed - 1]).T[rows]
    shifts = np.array([own.warp.latent(y) for own, y in zip(predictor.learned, true, strict=True)])
    shifts -= prediction.latent
    if predictor.surrogate.crash_units:  # only its sign is known
        is_wrong = (prediction.latent[-1] > 0) != crashed
        shifts[-1] = -prediction.latent[-1] * is_wrong * (1 + 1e-9)
    counts = output_shares(prediction, events, population.units) > _IN_PLAY
    for row, users in enumerate(predictor.users):
        changes = np.abs(prediction.changes(row, np.nan_to_num(shifts[row])))
        counts[row] |= (changes > _ALARMING * np.abs(prediction.modes[users])).any(axis=0)
    errors = np.where(counts, shifts / prediction.total_deviations, np.nan)
    pairs = list(zip(predictor.learned, prediction.latent, strict=True))
    slopes = np.abs([own.warp.slope(latent) for own, latent in pairs])
    predicted = np.array([own.warp.output(latent) for own, latent in pairs])
    _require_defined(prediction, outputs)
    surprises = 0 if predictor.surrogate.crash_units else int(crashed.sum())
    totals = prediction.total_deviations
    shares = population.common_deviations(prediction) / totals
    return Comparison(errors, shares, predicted, slopes * totals, true, surprises)


def _require_defined(prediction: Prediction, outputs: Floats) -> None:
    problem, answered = prediction.predictor.problem, ~np.isnan(outputs[:, 0])
    known = prediction.known | dict(zip(problem.formulas.model_outputs, outputs.T, strict=False))
    modes = problem.formulas.limit_states(known, len(outputs))
    require_defined(problem, prediction.x, prediction.u[:, answered], modes[:, answered])
