"""Where to call the model: for learning, and for a check."""

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats, Indices
from rbo_dist.estimate.learning.observations import Observations, far_apart
from rbo_dist.estimate.learning.population import USUAL_FACTOR, Population, resample
from rbo_dist.estimate.learning.prediction import Prediction
from rbo_dist.problem.target import TargetKind

_CANDIDATES, _CANDIDATES_PER_CALL = 250, 8
_LEAST_SHARE = 0.02  # of the doubt at some candidate; an output with less is not looked at
# The weight of the variance of the errors' mean beside that of each error. With many inputs the
# single errors stay large, and it is their mean that moves the probability.
_JOINT = 10.0
# A share of a check goes where the surrogate is rather sure: as if its deviations were larger.
_SURE_SHARE, _TEMPER = 0.25, 3.0
_PROBE_EVERY = 10  # of a check's calls, one looks for failure elsewhere
_MOST_PROBES, _PROBE_CANDIDATES = 16, 4000
_PROBE_REACH = 0.7  # deviations beyond the usual distance of the boundary


def learning_batch(
    population: Population,
    needs: Floats,
    seen: Observations,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Indices]:
    """Greedily, the doubtful samples whose answers would most lower the variance at the others.

    `needs` says by event how much of the batch it should get. Returns standard normals
    (random, points), and each one's event.
    """
    wanted = max(_CANDIDATES, _CANDIDATES_PER_CALL * count)
    logs = _log_doubts(population, needs)
    places, events = _ranked(population, logs, seen, wanted, rng)
    if not len(places):
        return population.prediction.u[:, places], events
    doubts = np.exp(logs[events, places])
    # Drawn without replacement, a heavy sample stands for several.
    masses = np.maximum(doubts, 1 / wanted) * np.minimum(doubts * wanted * 10, 1) + 1e-12
    whole = population.prediction
    own = whole.predictor.at(whole.x, whole.u[:, places])
    shares = output_shares(own, events, population.units)
    rows = [row for row, share in enumerate(shares) if share.max(initial=0) > _LEAST_SHARE]
    learned = [own.predictor.learned[row] for row in rows]
    matrices = [each.process.covariance(each.coordinates(own.points)) for each in learned]
    stakes = [masses * shares[row] / m.diagonal() for row, m in zip(rows, matrices, strict=True)]
    floors = [1e-6 * matrix.diagonal() for matrix in matrices]
    chosen: list[int] = []
    for _ in range(min(count, len(places))):
        gains = np.zeros(len(places))
        for matrix, stake, floor in zip(matrices, stakes, floors, strict=True):
            # Rounding can leave a correlation above 1.
            left = np.maximum(matrix.diagonal(), floor)
            gains += stake @ np.minimum(matrix**2 / left, left[:, None])
            gains += _JOINT * (np.sqrt(stake * masses) @ matrix) ** 2 / (left * masses.sum())
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        for matrix, floor in zip(matrices, floors, strict=True):
            matrix -= np.outer(matrix[best], matrix[best] / max(matrix[best, best], floor[best]))
    return own.u[:, chosen], events[chosen]


def boundary_points(population: Population, count: int, rng: np.random.Generator) -> Floats:
    """Standard normals (random, count) where the events that matter most are in doubt."""
    needs = np.array([band.high for band in population.bands()]) + 1e-300
    needs /= [target.probability for target in population.problem.targets] or 1.0
    keys = _log_doubts(population, np.minimum(needs, 1.0)).max(axis=0)
    return population.prediction.u[:, resample(np.exp(keys), count, rng)[rng.permutation(count)]]


def probe_points(
    population: Population, seen: Observations, count: int, rng: np.random.Generator
) -> Floats:
    """Standard normals (random, points) in the widest gaps that the calls have left."""
    boundary = boundary_points(population, _CANDIDATES, rng)
    return population.prediction.u[:, _probes(population, boundary, seen, count)]


def check_points(
    population: Population, needs: Floats, seen: Observations, count: int, rng: np.random.Generator
) -> tuple[Floats, Indices]:
    """Standard normals (random, points), and each one's event; -1 for a probe elsewhere.

    A longer check begins with the points of a shorter one.
    """
    near = _log_doubts(population, needs) + np.log1p(-_SURE_SHARE)
    logs = np.logaddexp(near, _log_doubts(population, needs, _TEMPER) + np.log(_SURE_SHARE))
    boundary = boundary_points(population, _CANDIDATES, rng)
    places, events = _ranked(population, logs, seen, count, rng)
    pairs = list(zip(places.tolist(), events.tolist(), strict=True))
    for number, place in enumerate(_probes(population, boundary, seen, _MOST_PROBES), 1):
        pairs.insert(number * _PROBE_EVERY - 1, (place, -1))
    places, events = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    new = seen.new_among(population.prediction.points[places])[:count]
    return population.prediction.u[:, places[new]], events[new]


def output_shares(prediction: Prediction, events: Indices, units: Floats) -> Floats:
    """(outputs, samples): each output's share in the variance of the sample's event."""
    predictor, modes = prediction.predictor, prediction.modes / units
    effects = np.zeros(prediction.latent.shape)
    for row, users in enumerate(predictor.users):
        for side in (USUAL_FACTOR, -USUAL_FACTOR):
            moved = modes.copy()
            moved[users] += (
                prediction.changes(row, side * prediction.total_deviations[row]) / units[users]
            )
            for index in np.unique(events[events >= 0]):
                event, own = predictor.problem.events[index], events == index
                effects[row, own] += (
                    event.combine(moved[:, own]) - event.combine(modes[:, own])
                ) ** 2
    return np.asarray(effects / (effects.sum(axis=0) + 1e-300))


def _log_doubts(population: Population, needs: Floats, temper: float = 1.0) -> Floats:
    """(events, samples): ln(the chance that a sample is wrong, times its weight), by `needs`."""
    rows = []
    for own, threshold, need in zip(population.events, population.thresholds, needs, strict=True):
        scores = own.scores(threshold) / temper
        if population.kind == TargetKind.BUFFERED_PF:  # in the tail every error counts
            logs = special.log_ndtr(scores) + np.log(own.high - own.low + 1e-300)
        else:
            logs = special.log_ndtr(-np.abs(scores))
        logs += np.log(population.weights + 1e-300)
        rows.append(logs - special.logsumexp(logs) + np.log(need / needs.sum() + 1e-300))
    return np.array(rows)


def _ranked(
    population: Population,
    logs: Floats,
    seen: Observations,
    count: int,
    rng: np.random.Generator,
) -> tuple[Indices, Indices]:
    """New samples drawn by their doubt without replacement, in that order, and their events."""
    keys = logs + rng.gumbel(size=logs.shape)
    order, points = np.argsort(-keys.max(axis=0)), population.prediction.points
    # Discrete variables give many samples the same inputs.
    for part in (order[: 2 * count], order):
        if len(places := part[seen.new_among(points[part])][:count]) == count:
            break
    return places, keys[:, places].argmax(axis=0)


def _probes(population: Population, boundary: Floats, seen: Observations, count: int) -> Indices:
    """Safe samples, as likely as those at the boundary, that lie farthest from every call."""
    prediction = population.prediction
    is_safe = np.all([own.values <= 0 for own in population.events], axis=0)
    if not population.problem.has_data:
        radii = np.linalg.norm(prediction.u, axis=0)
        is_safe &= radii <= np.median(np.linalg.norm(boundary, axis=0)) + _PROBE_REACH
    # The first samples are those of the wide normals.
    if not len(safe := np.flatnonzero(is_safe)[:_PROBE_CANDIDATES]):
        return safe
    # In the inputs' spread at this design, which may be a small part of their whole range.
    spread = prediction.points[safe].std(axis=0)
    used = spread > 1e-12 * np.abs(prediction.points[safe[0]])
    points, called = (own[:, used] / spread[used] for own in (prediction.points[safe], seen.points))
    return safe[far_apart(points, called, count)]
