"""Problems and a stand-in simulator for the tests of the first-order methods."""

from dataclasses import dataclass, field

import numpy as np
from systems import called

from rbo_dist import load_problem
from rbo_dist.method import Job
from rbo_dist.problem.problem import Problem
from rbo_dist.sampling.evaluator import Evaluator

FOUR_REGIONS = (
    "3 + 0.1*(u1-u2)^2 < (u1+u2)/sqrt(2)",
    "3 + 0.1*(u1-u2)^2 < -(u1+u2)/sqrt(2)",
    "u1 - u2 > 7/sqrt(2)",
    "u2 - u1 > 7/sqrt(2)",
)


def normal(mean=0, std=1):
    return {"dist": "normal", "mean": mean, "std": std}


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def failing_when(*modes, count=2, **entries):
    """Modes m0, m1, ... of the standard normals u1, u2, ..., unless `random` is given."""
    random = {f"u{i + 1}": normal() for i in range(count)}
    return {"random": random, "failure": {f"m{i}": mode for i, mode in enumerate(modes)}} | entries


MIXED_MAGNITUDES = failing_when(
    "P*L/4 > W*T",
    random={
        "W": normal(1e-4, 2e-5),
        "T": normal(6e5, 1e5),
        "P": normal(10, 2),
        "L": normal(8, 0.1),
    },
)
FAR_TAIL = failing_when("X > 2.5", random={"X": {"dist": "gumbel", "mean": 0.16, "std": 0.064}})
MEAN_FAILS = failing_when("S > R", random={"R": normal(4), "S": normal(6)})
CANNOT_FAIL = failing_when("S > R", random={"R": uniform(2, 3), "S": uniform(0, 1)})


@dataclass
class BlackBox(Evaluator):
    """Has no gradients, rounds its results if asked to, and notes the size of each call."""

    decimals: int | None = None
    batches: list[int] = field(default_factory=list)

    @property
    def has_exact_gradients(self):
        return False

    def gradients(self, x, u, by_design=False):
        raise AssertionError("a black box has no gradients")

    def limit_states(self, x, u):
        assert (self.problem.lower <= x).all()
        assert (x <= self.problem.upper).all()
        self.batches.append(u.shape[1])
        values = super().limit_states(x, u)
        return values if self.decimals is None else values.round(self.decimals)


def run(
    source, method, *, black_box=False, decimals=None, start=None, seed=0, samples=None, **options
):
    """The method alone, without the check of a design: its outcome and its evaluator."""
    problem = source if isinstance(source, Problem) else load_problem(source)
    evaluator = (
        BlackBox(problem, "numpy", decimals=decimals) if black_box else Evaluator(problem, "numpy")
    )
    start = problem.start if start is None else np.array(start, dtype=float)
    return called(method, Job(problem, evaluator, start, (seed, 0), samples), options), evaluator


def estimate_of(source, method, **arguments):
    outcome, _ = run(source, method, **arguments)
    assert outcome.status == "converged", outcome.message
    return outcome.estimates[0]
