"""A problem while it is being written, and the random choices that all families share."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from exact import Array, Survival
from scipy import special

Choice = TypeVar("Choice")
POSITIVE = ("lognormal", "weibull", "gamma")
LOADS = ("normal", "lognormal", "gumbel", "weibull", "gamma", "exponential")
_UNITS = (1e-6, 1e-3, 1.0, 1.0, 1e3, 1e8)  # from strains and metres to pascals


@dataclass(frozen=True)
class Law:
    """A distribution: its entry in a problem file, and its own formulas."""

    entry: dict[str, Any]
    above: Survival
    below: Survival
    at: Callable[[Array], Array]  # the value with the same quantile as a standard normal's


@dataclass(frozen=True)
class Truth:
    """Of an estimate, `pf`. Of a design, the rest."""

    pf: float = math.nan
    cost: float = math.nan
    optimum: Sequence[float] = ()
    # What the target limits, for a design in the order of its variables. Of the worst mode, where
    # each has the target.
    probability: Callable[[Array], float] | None = None


def short(value: float) -> float:
    """With four digits, so that a dumped problem can be read."""
    return float(f"{value:.4g}")


def law(kind: str, mean: float, cov: float) -> Law:
    std = mean * cov
    entry = {"dist": kind, "mean": mean, "cov": cov}
    if kind == "normal":
        return Law(
            entry,
            lambda v: special.ndtr((mean - v) / std),
            lambda v: special.ndtr((v - mean) / std),
            lambda z: mean + std * z,
        )
    if kind == "lognormal":
        median, shape = mean / math.hypot(1, cov), math.sqrt(math.log1p(cov**2))
        return Law(
            entry,
            lambda v: special.ndtr(-np.log(_positive(v / median)) / shape),
            lambda v: special.ndtr(np.log(_positive(v / median)) / shape),
            lambda z: median * np.exp(shape * z),
        )
    if kind == "gumbel":
        scale = std * math.sqrt(6) / math.pi
        mode = mean - np.euler_gamma * scale
        return Law(
            entry,
            lambda v: -np.expm1(-np.exp(np.minimum((mode - v) / scale, 50))),
            lambda v: np.exp(-np.exp(np.minimum((mode - v) / scale, 50))),
            lambda z: mode - scale * np.log(-special.log_ndtr(z)),
        )
    if kind == "gamma":
        shape, scale = cov**-2, mean * cov**2
        return Law(
            entry,
            lambda v: special.gammaincc(shape, _positive(v / scale)),
            lambda v: special.gammainc(shape, _positive(v / scale)),
            lambda z: (
                scale
                * np.where(
                    z > 0,
                    special.gammainccinv(shape, special.ndtr(-z)),
                    special.gammaincinv(shape, special.ndtr(z)),
                )
            ),
        )
    # A Weibull's shape is chosen and its cov follows, which spares a root.
    shape = 1.0 if kind == "exponential" else 1.2 / cov
    scale = mean / math.gamma(1 + 1 / shape)
    entry["cov"] = math.sqrt(math.gamma(1 + 2 / shape) * (scale / mean) ** 2 - 1)
    return Law(
        {"dist": kind, "mean": mean} if kind == "exponential" else entry,
        lambda v: np.exp(-(_positive(v / scale) ** shape)),
        lambda v: -np.expm1(-(_positive(v / scale) ** shape)),
        lambda z: scale * (-special.log_ndtr(-z)) ** (1 / shape),
    )


def _positive(ratio: Array) -> Array:
    return np.clip(ratio, 1e-100, 1e8)


@dataclass
class Draft:
    rng: np.random.Generator
    level: float  # about the failure probability of an estimate; the target of a design
    content: dict[str, Any] = field(default_factory=dict)

    def choose(self, options: Sequence[Choice]) -> Choice:
        return options[self.rng.integers(len(options))]

    def count(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def between(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return short(low * (high / low) ** self.rng.random())

    def unit(self) -> float:
        return short(self.choose(_UNITS) * self.between(1, 10))

    def _add(self, section: str, letter: str, entry: Any) -> str:
        entries = self.content.setdefault(section, {})
        name = f"{letter}{len(entries) + 1}"
        entries[name] = entry
        return name

    def random(self, letter: str, entry: Mapping[str, Any]) -> str:
        return self._add("random", letter, dict(entry))

    def normal(self, mean: float | str, std: float | str) -> str:
        return self.random("N", {"dist": "normal", "mean": mean, "std": std})

    def variable(self, letter: str, kind: str, mean: float, cov: float) -> tuple[str, Law]:
        own = law(kind, mean, cov)
        return self.random(letter, own.entry), own

    def mode(self, relation: str) -> str:
        return self._add("failure", "m", relation)

    def correlate(self, names: Sequence[str]) -> Array:
        """The matrix, from one common factor, which keeps it positive definite."""
        loadings = self.rng.uniform(-0.5, 0.9, len(names)).round(2)
        matrix = np.outer(loadings, loadings).round(4)
        np.fill_diagonal(matrix, 1)
        self.content.setdefault("correlation", []).extend(
            [names[i], names[j], float(matrix[i, j])]
            for i, j in itertools.combinations(range(len(names)), 2)
        )
        return matrix

    def bounds_around(self, low: float, high: float, allows_zero: bool = True) -> list[float]:
        """Close around this range, or decades wide, or from zero."""
        style = self.choose(["close", "close", "wide", "zero"])
        below, above = (self.between(*((10, 300) if style == "wide" else (1.5, 4))) for _ in "ab")
        return [0.0 if style == "zero" and allows_zero else short(low / below), short(high * above)]

    def design(self, bounds: Sequence[float]) -> str:
        """It starts in the middle, on a bound, or anywhere."""
        low, high = bounds
        anywhere = min(max(short(self.rng.uniform(low, high)), low), high)
        start = self.choose([None, None, low, high, anywhere])
        entry = {"bounds": [low, high]} | ({} if start is None else {"start": start})
        return self._add("design", "x", entry)

    def target(self, *kinds: str, each: bool = False) -> str:
        kind = self.choose(kinds)
        level = float(-special.ndtri(self.level)) if kind == "beta" else self.level
        self.content["target"] = {kind: level} | ({"each": True} if each else {})
        return kind

    def cut_sets(self, layout: str, size: int) -> list[list[int]]:
        """Every member is in some cut set, and no cut set holds another."""
        members = list(range(size))
        if layout == "series":
            return [[member] for member in members]
        if layout == "parallel":
            return [members]
        if self.rng.random() < 0.25:  # any two of them
            return [list(pair) for pair in itertools.combinations(members, 2)]
        while True:
            sizes = self.rng.integers(1, min(size, 4), self.count(2, 4))
            cuts = {frozenset(self.rng.permutation(size)[:own].tolist()) for own in sizes}
            least = sorted(sorted(cut) for cut in cuts if not any(other < cut for other in cuts))
            if {*itertools.chain(*least)} == {*members} and max(map(len, least)) > 1:
                return least

    def connect(self, modes: Sequence[str], cut_sets: Sequence[Sequence[int]]) -> None:
        self.content["cut_sets"] = [[modes[member] for member in cut] for cut in cut_sets]
