"""Keys that range over an interval, and the Latin hypercube that gives them their values."""

import math
from dataclasses import dataclass

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.sampling.streams import Samples

# As many digits as tables/runs.csv shows, so that a value copied from there gives the same run.
_DIGITS = 12
# An interval narrower than this share of its ends needs all its digits.
_NARROW = 1e-4


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    is_log: bool = False
    is_whole: bool = False  # then both ends can be taken

    def __str__(self) -> str:
        text = f"interval({self.low!r},{self.high!r})"
        text = f"int({text})" if self.is_whole else text
        return f"tag(log,{text})" if self.is_log else text

    def at(self, share: float) -> float:
        """The value that lies this share of the way along."""
        low, high = self.low, self.high + self.is_whole
        if self.is_log:
            value = math.exp((1 - share) * math.log(low) + share * math.log(high))
        else:
            value = (1 - share) * low + share * high
        if self.is_whole:
            value = math.floor(value)
        elif high - low > _NARROW * max(abs(low), abs(high)):
            value = float(f"{value:.{_DIGITS}g}")
        return min(max(value, self.low), self.high)


def values_of(key: str, interval: Interval, count: int, seed: int) -> tuple[float, ...]:
    """Each key has its own random numbers, so neither other keys nor their order matter."""
    shares = nested_column(Samples((seed,), count).generator("points", key), count)
    return tuple(map(interval.at, shares.tolist()))


def nested_column(generator: np.random.Generator, count: int) -> Floats:
    """One column of a Latin hypercube: a value in each of `count` equal parts of [0, 1).

    It begins with the column for `count / 2`, if that is whole. Halving that column's parts leaves
    every other half empty, and the new values fill those in random order.
    """
    shares, size = np.empty(0), odd_part(count)
    while size <= count:
        empty = np.setdiff1d(np.arange(size), np.floor(shares * size))
        order, offsets = generator.random((2, empty.size))
        shares = np.append(shares, (empty[np.argsort(order)] + offsets) / size)
        size *= 2
    return shares


def odd_part(count: int) -> int:
    """Equal for two numbers of points exactly when the larger hypercube holds the smaller."""
    return count // (count & -count)
