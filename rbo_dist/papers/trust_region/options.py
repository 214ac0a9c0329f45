"""The options of the three trust-region methods."""

from dataclasses import dataclass
from typing import Literal

from rbo_dist.estimate.counts import require_at_least_one
from rbo_dist.method import require


@dataclass(frozen=True)
class Options:
    radius: float = 0.1  # the first, as a share of each design variable's range
    grow: float = 1.5
    shrink: float = 0.7
    points: int | None = None  # per surrogate, with the center; by default from the dimension
    max_error: float = 0.1  # of a surrogate of ln pf, at a point left out of its fit
    max_cov: float = 0.1  # of the estimate at any point of a fit
    acceptance: Literal["tolerant", "strict"] = "tolerant"
    max_iterations: int = 500
    max_evaluations: int | None = None

    def __post_init__(self) -> None:
        require(1e-6 <= self.radius <= 1, "radius", "from 1e-6 to 1, a share of the ranges")
        require(self.grow > 1, "grow", "above 1")
        require(0 < self.shrink <= 0.99, "shrink", "above 0 and at most 0.99")
        for name in ("max_error", "max_cov"):
            require(getattr(self, name) > 0, name, "positive")
        require_at_least_one(self, "max_iterations", "max_evaluations")


@dataclass(frozen=True)
class PlainOptions(Options):
    # The papers bound the surrogate's error in pf itself, by `max_error` times the target.
    fit: Literal["log_pf", "pf"] = "log_pf"
