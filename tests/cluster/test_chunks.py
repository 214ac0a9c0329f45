"""How a pass is cut into chunks for workers."""

from itertools import accumulate
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from rbo_dist.cluster.chunks import ChunksOnWorkers
from rbo_dist.sampling.streams import BLOCK, Samples


def split(samples, capacity):
    return list(ChunksOnWorkers(SimpleNamespace(capacity=capacity)).split(samples))


@given(
    st.integers(1, 10**5) | st.integers(1, 10**10),
    st.integers(0, 5),
    st.lists(st.integers(1, 40), min_size=1),
    st.randoms(use_true_random=False),
)
def test_chunks_hold_each_sample_once_while_workers_come_and_go(count, skipped, sizes, random):
    first = skipped * BLOCK
    chunks = split(Samples((1,), count, first=first), lambda: random.choice(sizes))
    *starts, end = accumulate((chunk.count for chunk in chunks), initial=first)
    assert ([chunk.first for chunk in chunks], end) == (starts, first + count)
    assert all(chunk.first % BLOCK == 0 and chunk.count > 0 for chunk in chunks)


def test_a_short_pass_is_one_chunk_for_each_worker():
    counts = [chunk.count for chunk in split(Samples((1,), 300 * BLOCK), lambda: 3)]
    assert counts == [100 * BLOCK] * 3


def test_a_long_pass_takes_few_tasks_and_ends_on_small_ones():
    counts = [chunk.count for chunk in split(Samples((1,), 5 * 10**9), lambda: 2)]
    assert len(counts) < 50
    assert counts == sorted(counts, reverse=True)
    assert counts[0] < 3 * 10**8
    assert counts[-2] < 10**7
