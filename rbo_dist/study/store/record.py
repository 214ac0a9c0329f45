"""What is stored of one run."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from rbo_dist import __version__
from rbo_dist.method import Detail, Status
from rbo_dist.problem.problem import Problem

Labels = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Record:
    status: Status
    message: str
    values: Mapping[str, Detail]
    labels: Labels  # of the named dimensions
    release: str = __version__  # that computed it


@lru_cache(maxsize=256)
def labels_of(problem: Problem) -> Labels:
    modes = problem.mode_names
    cut_sets = problem.cut_sets
    return {
        "variable": problem.design_names,
        "random_variable": problem.random_names,
        "mode": modes,
        "constant": tuple(problem.constants),
        "cut_set": tuple(" & ".join(modes[mode] for mode in members) for members in cut_sets),
    }
