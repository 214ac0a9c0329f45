"""The surrogates of one iteration, and the region within which they hold."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rbo_dist.arrays import Floats
from rbo_dist.papers.double_loop.outcomes import MAX_GRADIENT_ERROR
from rbo_dist.papers.double_loop.scaled_space import ScaledSpace
from rbo_dist.papers.trust_region.nearby import Probe
from rbo_dist.papers.trust_region.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Model:
    scaled: ScaledSpace
    surrogates: Mapping[int, Surrogate]  # by event
    at_center: Floats  # per event: what its surrogate adds to, which is 0 at the target
    is_direct: bool = False
    # Per variable: by how much its radius alone changes ln of an estimate's variance.
    variance_growth: Floats | float = 0.0
    probes: Sequence[Probe] = ()  # the new passes that it rests on, where reweighting failed

    def gradient_error(self, events: Iterable[int]) -> float:
        return max((self.surrogates[event].gradient_error for event in events), default=0.0)

    def is_clear(self, events: Iterable[int]) -> bool:
        """Whether these events' gradients stand out of the noise."""
        return self.gradient_error(events) <= MAX_GRADIENT_ERROR
