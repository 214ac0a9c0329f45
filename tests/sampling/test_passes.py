import hashlib
import os
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from systems import STANDARD, bar, normal

from rbo_dist import load_problem
from rbo_dist.arrays import CACHE_LINE
from rbo_dist.errors import EvaluationError
from rbo_dist.sampling import kernel, probe, ziggurat
from rbo_dist.sampling.block_cache import BlockCache
from rbo_dist.sampling.blocks import LANES, from_tiles
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture
from rbo_dist.sampling.normals import fill_with_numpy
from rbo_dist.sampling.passes import InProcess
from rbo_dist.sampling.stages import stages_of
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request, Sum

AWKWARD = {
    "design": {"k": {"bounds": [1, 3]}},
    "random": {
        "G": {"dist": "gamma", "mean": "k", "std": 1},
        "W": {"dist": "weibull", "mean": 2, "cov": "k/10"},
        "N": normal("k", 1),
    },
    "correlation": [["W", "N", 0.5]],
    "failure": {
        "a": "where(N > 0, sqrt(abs(N)), 0) + min(G, W) > 4",
        "b": "max(tanh(N), cos(G))^2 * W^k > 6",
        "ties": "where(N > 3, 1, -1) > 0",
    },
    "target": {"pf": 0.01, "each": True},
}


@pytest.fixture(autouse=True)
def compile_at_once(monkeypatch):
    monkeypatch.setattr(kernel, "_WORTH_COMPILING", 0)


def test_samples_are_standard_normal_and_independent():
    u = Samples((0,), 10 * BLOCK).draw(["a", "b"])
    assert stats.kstest(u.ravel(), "norm").pvalue > 0.001
    pairs = np.corrcoef([u[0, :BLOCK], u[0, BLOCK : 2 * BLOCK], u[1, :BLOCK]])
    assert np.abs(pairs - np.eye(3)).max() < 4 / np.sqrt(BLOCK)


@given(st.integers(1, 3 * BLOCK), st.booleans())
def test_a_sample_depends_on_the_seed_and_its_number_alone(count, weighted):
    proposal = ImportanceMixture(np.array([[1.0], [-2.0]]), np.ones((2, 1)), np.array([0.3, 0.7]))
    whole = Samples((7,), 3 * BLOCK, proposal if weighted else None)
    u = whole.draw(["a"])
    assert np.array_equal(replace(whole, count=count).draw(["a"]), u[:, :count])
    assert np.array_equal(whole.pick(["a"], np.array([count - 1])), u[:, [count - 1]])
    assert not np.array_equal(whole.independent("other").draw(["a"]), u)


@given(
    st.lists(st.integers(0, 2**128 - 1), min_size=1, max_size=18),
    st.sampled_from([(16, LANES), (5, 1001), (1, BLOCK), (1, 4099), (700, 7)]),
)
def test_the_compiled_normals_are_numpys(seeds, shape):
    (count, lanes), tables = shape, ziggurat._tables()
    tiles = np.zeros((count, len(seeds), lanes + 8))
    halves = np.array([divmod(seed, 2**64)[::-1] for seed in seeds], np.uint64).ravel()
    assert ziggurat._fill(
        halves, tiles, lanes, ziggurat._room_for_words(2 * count * lanes), *tables
    )
    for column, seed in enumerate(seeds):
        theirs = np.random.Generator(np.random.SFC64(seed)).standard_normal(shape)
        assert np.array_equal(tiles[:, column, :lanes], theirs)
    assert not tiles[:, :, lanes:].any()


@pytest.mark.parametrize("words", [0.5, 1.0, 1.014, ziggurat._WORDS_PER_NORMAL])
def test_the_normals_are_the_same_if_the_words_run_out(monkeypatch, words):
    monkeypatch.setattr(ziggurat, "_WORDS_PER_NORMAL", words)
    seeds, (ours, theirs) = [bytes([n] * 16) for n in range(9)], np.zeros((2, 16, 9, LANES))
    ziggurat.fill_normals(seeds, ours, LANES)
    fill_with_numpy(seeds, theirs, LANES)
    assert np.array_equal(ours, theirs)


def test_a_streams_seed_is_the_hash_of_its_labels():
    """Stored model calls are found again only while this holds."""
    name, samples = "it's é[0]", Samples((np.int64(7), "check"), 5, first=3 * BLOCK)
    text = repr([7, "check", "normal", name, 3]).encode()
    seed = int.from_bytes(hashlib.blake2b(text, digest_size=16).digest(), "little")
    theirs = np.random.Generator(np.random.SFC64(seed)).standard_normal(5)
    assert np.array_equal(samples.draw([name])[0], theirs)


def test_other_variables_leave_a_variables_samples_alone():
    samples = Samples((0,), 100)
    assert np.array_equal(samples.draw(["b", "a"])[1], samples.draw(["a"])[0])


def test_the_beam_pass_matches_a_version_written_by_hand():
    problem, samples = load_problem("beam"), Samples((1,), 50_000)
    u = samples.draw(["M", "T", "P"])
    m, t, p = 1000 + 300 * u[0], 100 + 20 * u[1], 150 + 30 * u[2]
    g = [5 * p / 16 - t, 5 * p - m, 15 * p / 8 - m, 5 * p / 3 - m, 5 * p - m - 10 * t]
    system = np.max([np.minimum(g[0], g[1]), np.minimum(g[2], g[3]), np.minimum(g[2], g[4])], 0)
    (summary,) = Evaluator(problem).scan(problem.start, samples, Request(keep=300))
    assert summary.sum(Sum.COUNT) == np.sum(system > 0)
    assert summary.sum(Sum.VALUE) == pytest.approx(system.sum())
    assert summary.tail.indices.tolist() == sorted(np.argsort(system)[-300:])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "source", ["truss", "substation", AWKWARD], ids=["truss", "substation", "awkward"]
)
def test_the_compiled_pass_matches_numpy(source, weighted):
    problem = load_problem(source)
    proposal = (
        ImportanceMixture.single(np.full(len(problem.random_names), 0.3), 1.2) if weighted else None
    )
    samples, request = Samples((2,), 2 * BLOCK + 777, proposal), Request(500, -0.5, columns=True)
    ours = Evaluator(problem).scan(problem.start, samples, request)
    plain = Evaluator(problem, "numpy").scan(problem.start, samples, request)
    for first, second in zip(ours, plain, strict=True):
        assert np.array_equal(first.tail.indices, second.tail.indices)
        for part in ("values", "weights", "columns"):
            np.testing.assert_allclose(getattr(first.tail, part), getattr(second.tail, part), 1e-9)
        np.testing.assert_allclose(first.block_sums, second.block_sums, rtol=1e-9)
        assert first.least == pytest.approx(second.least)


@given(st.integers(1, 4 * BLOCK), st.integers(0, 2 * BLOCK))
def test_the_chunk_size_changes_no_digit(chunk_size, keep):
    problem, samples = load_problem("beam"), Samples((3,), 3 * BLOCK + 5)
    (whole,) = Evaluator(problem).scan(problem.start, samples, Request(keep))
    (parts,) = Evaluator(problem, chunk_size=chunk_size).scan(problem.start, samples, Request(keep))
    assert np.array_equal(whole.block_sums, parts.block_sums)
    assert np.array_equal(whole.tail.indices, parts.tail.indices)


@pytest.mark.parametrize("mode", ["u > 3", "min(u, 2.5) > 3"], ids=["distinct", "ties"])
@given(keep=st.integers(1, 2 * BLOCK))
def test_later_chunks_send_less_and_the_tail_is_still_the_worst(mode, keep):
    problem = load_problem({"random": {"u": STANDARD}, "failure": {"m": mode}})
    samples, sent = Samples((3,), 12 * BLOCK), []

    class Watched(InProcess):
        def map(self, function, chunks):
            for summaries in super().map(function, chunks):
                sent.append(len(summaries[0].tail))
                yield summaries

    evaluator = Evaluator(problem, chunk_size=BLOCK, chunks=Watched())
    (found,) = evaluator.scan(np.empty(0), samples, Request(keep))
    (values,) = evaluator.limit_states(np.empty(0), samples.draw(["u"]))
    assert np.array_equal(found.tail.indices, np.sort(np.argsort(-values, kind="stable")[:keep]))
    assert sent[-1] < max(keep / 2, 200)


@pytest.mark.parametrize("mode", ["u > 3", "min(u, 1) > 3"], ids=["distinct", "ties"])
@pytest.mark.parametrize("margin", [probe._MARGIN, -8], ids=["sound", "too high"])
def test_a_long_tail_is_the_worst_whatever_floor_the_probe_guesses(monkeypatch, mode, margin):
    monkeypatch.setattr(probe, "_MARGIN", margin)
    problem = load_problem({"random": {"u": STANDARD}, "failure": {"m": mode}})
    samples, keep, sent = Samples((3,), 128 * BLOCK + 9), 2**17, []

    class Watched(InProcess):
        def map(self, function, chunks):
            for summaries in super().map(function, chunks):
                sent.append(len(summaries[0].tail))
                yield summaries

    evaluator = Evaluator(problem, chunk_size=16 * BLOCK, chunks=Watched())
    (found,) = evaluator.scan(np.empty(0), samples, Request(keep))
    assert (evaluator.passes, evaluator.evaluations) == (1, samples.count)
    (values,) = evaluator.limit_states(np.empty(0), samples.draw(["u"]))
    assert np.array_equal(found.tail.indices, np.sort(np.argsort(-values, kind="stable")[:keep]))
    if mode == "u > 3":
        assert (sum(sent) < 1.5 * keep) == (margin > 0)


@pytest.mark.parametrize("mode", ["u > 3", "min(u, 1) > 3"], ids=["distinct", "ties"])
@pytest.mark.parametrize("margin", [probe._MARGIN, -5], ids=["sound", "too high"])
def test_a_short_tail_is_the_worst_whatever_its_first_block_suggests(monkeypatch, mode, margin):
    monkeypatch.setattr(probe, "_MARGIN", margin)
    problem = load_problem({"random": {"u": STANDARD}, "failure": {"m": mode}})
    samples, keep, evaluator = Samples((3,), 8 * BLOCK + 9), 800, Evaluator(problem)
    (found,) = evaluator.scan(np.empty(0), samples, Request(keep))
    (values,) = evaluator.limit_states(np.empty(0), samples.draw(["u"]))
    assert np.array_equal(found.tail.indices, np.sort(np.argsort(-values, kind="stable")[:keep]))
    assert found.sum(Sum.COUNT) == (values > 0).sum()


@pytest.mark.parametrize("engine", ["compiled", "numpy"])
def test_a_nan_is_never_counted_as_safe(engine):
    modes = {"safe": "u > 100", "root": "sqrt(u + 3.5) > 5"}
    problem = load_problem({"random": {"u": STANDARD}, "failure": modes, "cut_sets": [[*modes]]})
    with pytest.raises(EvaluationError, match=r"'root' is undefined .* u=-[34]"):
        Evaluator(problem, engine).scan(np.empty(0), Samples((0,), 100_000), Request())


@pytest.mark.parametrize("source", ["truss", AWKWARD], ids=["truss", "awkward"])
def test_a_small_pass_needs_no_compiler_and_gives_the_same_bits(source, monkeypatch):
    problem, samples = load_problem(source), Samples((2,), BLOCK + 777)
    compiled = Evaluator(problem).scan(problem.start, samples, Request(500))
    monkeypatch.setattr(kernel, "_WORTH_COMPILING", 1e9)
    monkeypatch.setattr(kernel, "_interpreted", Counter())
    monkeypatch.setattr(kernel, "_compile", None)
    monkeypatch.setattr(kernel, "_was_compiled", lambda _: False)
    interpreted = Evaluator(problem).scan(problem.start, samples, Request(500))
    for first, second in zip(compiled, interpreted, strict=True):
        assert np.array_equal(first.block_sums, second.block_sums)
        assert np.array_equal(first.tail.values, second.tail.values)


def test_a_new_constant_uses_the_same_compiled_code():
    problems = [load_problem("beam", {"constants.L": length}) for length in (5, 6)]
    assert len({kernel.kernel_if_worth_it(problem, 1) for problem in problems} - {None}) == 1


def test_a_second_process_loads_the_compiled_code_unless_it_is_damaged(tmp_path):
    script = (
        "from rbo_dist import load_problem; from rbo_dist.sampling.kernel import *;"
        "print(sum(kernel_if_worth_it(load_problem('beam'), 10**9).stats.cache_hits.values()))"
    )
    environment = os.environ | {"RBO_DIST_CACHE": str(tmp_path)}
    hits = [subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in "12"]
    assert [int(count) for count in hits] == [0, 1]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert int(subprocess.check_output([sys.executable, "-c", script], env=environment)) == 0


def test_the_cache_shares_blocks_and_keeps_to_its_limit():
    cache, limit = BlockCache(), int(3.5 * BLOCK * 8)
    problem, other = load_problem(bar()), load_problem(bar(cost="2*r"))
    samples = Samples((0,), 5 * BLOCK)
    blocks, again = ([*cache.blocks(own, samples, limit)] for own in (problem, other))
    assert [a is b for a, b in zip(blocks, again, strict=True)] == [True] * 3 + [False] * 2
    (newer,) = cache.blocks(problem, Samples((1,), BLOCK), limit)
    assert next(cache.blocks(problem, Samples((1,), BLOCK), limit)) is newer
    assert cache.size == 3 * newer.size <= limit


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(1, 9 * BLOCK), st.integers(0, 1)), max_size=8)
)
def test_the_cache_counts_all_the_memory_that_it_holds(passes):
    cache, limit, problem = BlockCache(), int(7.5 * BLOCK * 8), load_problem(bar())
    for seed, count, is_cached in passes:
        samples, before = Samples((seed,), count), cache.size
        blocks = cache.blocks(problem, samples, limit * is_cached)
        drawn = np.hstack([from_tiles(block.tiles, block.count) for block in blocks])
        assert np.array_equal(drawn, samples.draw(problem.random_names))
        arrays = [block.tiles.base for own in cache._sets.values() for block in own.values()]
        assert sum({id(own): own.nbytes - CACHE_LINE for own in arrays}.values()) == cache.size
        assert cache.size <= limit
        assert is_cached or cache.size == before


@settings(max_examples=200)
@given(
    st.lists(
        st.lists(st.integers(0, 6), min_size=1, max_size=4, unique=True),
        min_size=1,
        max_size=9,
        unique_by=frozenset,
    )
)
def test_the_kernel_of_cut_sets_that_share_members_is_their_max_min(cut_sets):
    used = sorted({mode for cut in cut_sets for mode in cut})
    content = {
        "random": {f"u{mode % 5}": STANDARD for mode in used},
        "failure": {f"m{mode}": f"u{mode % 5} > 0" for mode in used},  # so that some are alike
        "cut_sets": [[f"m{mode}" for mode in cut] for cut in cut_sets],
    }
    problem, namespace = load_problem(content), {}
    # As plain Python, on a short tile, since compiling each would take a second.
    exec(kernel.kernel_source(problem).replace(f"range({LANES})", "range(64)"), namespace)
    block = next(BlockCache().blocks(problem, samples := Samples((0,), LANES), 0))
    stages, out = stages_of(problem), np.empty(64)
    scalars = [*problem.formulas.graph.evaluate(stages.scalars, {}), *np.ones(len(used))]
    assert not namespace["kernel"](block.tiles.ravel(), [], scalars, out)
    u = dict(zip(problem.random_names, samples.draw(problem.random_names)[:, :64], strict=True))
    weakest = [np.min([u[f"u{mode % 5}"] for mode in cut], axis=0) for cut in cut_sets]
    assert np.array_equal(out, np.max(weakest, axis=0))
