"""The one loop that searches for design points. A rule says where to step, and when to stop.

    minimize |u| subject to g(x, u) >= 0 for each mode of a cut set,

with u (random,) in standard normal space. The rules are trust-region SQP for one mode
(trust_region.py), HLRF's step for several planes (multi_plane.py), Aitken's for a costly model
(few_calls/planes.py), and a paper's baselines (papers/trsqp).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic, Protocol, TypeVar

from rbo_dist.arrays import Floats

FARTHEST = 38.0  # from this distance on a probability underflows, so searches give up
LARGEST_BETA = 37.0  # a little nearer, for a beta whose probability must still be above 0

# The limit states and their gradients at one point, in whatever form a rule works with.
Tangent = TypeVar("Tangent")
_Seen = TypeVar("_Seen", contravariant=True)


class Ending(Enum):
    CONVERGED = auto()
    OUT_OF_ITERATIONS = auto()
    STALLED = auto()
    UNREACHED = auto()  # no point came near the limit-state surface
    DISTANT = auto()  # too far out to matter
    NOT_NEAREST = auto()


class Rule(Protocol[_Seen]):
    """Made anew for each search, and holds its state."""

    def ending(self, here: _Seen) -> Ending | None:
        """Sees every iterate once, and computes no limit state."""

    def step(self, here: _Seen) -> Floats | Ending:
        """The next point; or the ending, if no step helps."""


@dataclass(eq=False)
class Search(Generic[Tangent]):
    rule: Rule[Tangent]
    here: Tangent
    steps: int = 0
    ending: Ending = Ending.OUT_OF_ITERATIONS


def run_searches(
    searches: Sequence[Search[Tangent]],
    linearize: Callable[[Mapping[int, Floats]], Sequence[Tangent]],
    max_steps: int,
) -> None:
    """The searches step together. `linearize` gets their next points at once, by their numbers."""
    going = list(range(len(searches)))
    while going:
        points = {}
        for number in going:
            search = searches[number]
            ending = search.rule.ending(search.here)
            if ending is None and search.steps >= max_steps:
                ending = Ending.OUT_OF_ITERATIONS
            if isinstance(step := ending or search.rule.step(search.here), Ending):
                search.ending = step
            else:
                points[number] = step
        going = list(points)
        for number, there in zip(going, linearize(points) if going else (), strict=True):
            searches[number].here = there
            searches[number].steps += 1
