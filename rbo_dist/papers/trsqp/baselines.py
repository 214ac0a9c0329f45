"""What the step rules that the paper compares TRSQP with have in common."""

from dataclasses import dataclass

from rbo_dist.estimate.design_point.limit_states import Settings


@dataclass(frozen=True)
class BaselineOptions(Settings):
    max_iterations: int = 500  # these rules converge only linearly
