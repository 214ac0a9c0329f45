"""A look at a few samples, which tells about where a long tail will begin.

Without it, each early chunk would gather and send a whole tail, nearly all of it in vain.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request, Summary

_LONG_TAIL = 2**17  # samples; a shorter tail costs too little to be worth a probe
# The probe holds so many of the tail's samples, or this share; more give a floor nearer the tail.
_EXPECTED, _SHARE = 256, 1e-3
# In standard deviations, and in samples for where few are expected. A floor is then too high less
# than once in a billion times, which costs a pass.
_MARGIN, _SPARE = 6.5, 8

Gather = Callable[[Samples, Sequence[Request]], list[Summary]]


def with_floors(requests: Sequence[Request], samples: Samples, gather: Gather) -> list[Request]:
    """The requests, each long one with a floor that its tail almost surely lies above."""
    long = [request.keep for request in requests if _is_long(request, samples)]
    if not long:
        return [*requests]
    blocks = math.ceil(samples.count * max(_EXPECTED / min(long), _SHARE) / BLOCK)
    probe = replace(samples, count=blocks * BLOCK)
    expected = [r.keep * probe.count / samples.count * _is_long(r, samples) for r in requests]
    found = gather(probe, [Request(most_in_part(n) if n else 0) for n in expected])
    return [
        replace(request, floor=float(summary.tail.values.min())) if len(summary.tail) else request
        for request, summary in zip(requests, found, strict=True)
    ]


def most_in_part(expected: float) -> int:
    """How many of the tail's samples a part of the sample may hold, if it should hold so many."""
    return math.ceil(expected + _MARGIN * math.sqrt(expected)) + _SPARE


def _is_long(request: Request, samples: Samples) -> bool:
    """A tail that is much of the sample leaves little to spare."""
    return _LONG_TAIL <= request.keep <= samples.count / 4
