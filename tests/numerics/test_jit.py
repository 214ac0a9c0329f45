"""No fault of numba's cache stops a function from being compiled, or gives it other code."""

import errno
import importlib.util
import os
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from rbo_dist.numerics.jit import compiled


@pytest.fixture
def adding(monkeypatch):
    """Compiles a function anew, as another process would. Gives its value at 1, and the hits."""
    monkeypatch.setenv("RBO_DIST_CACHE", "cache")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def call(term):
        path, source = Path("loop.py").absolute(), f"def add(x): return x + {term}"
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        module = importlib.util.module_from_spec(
            importlib.util.spec_from_file_location("loop", path)
        )
        monkeypatch.setitem(sys.modules, "loop", module)
        exec(compile(source, path, "exec"), vars(module))
        function = compiled(module.add)
        return function(1), sum(function.stats.cache_hits.values())

    return call


@pytest.mark.parametrize(("suffix", "content"), [("nbi", b""), ("nbc", b""), ("nbi", b"\x80noise")])
def test_a_damaged_cache_is_written_again_where_the_variable_says(adding, suffix, content):
    assert adding(1) == (2, 0)
    (file,) = Path().rglob(f"*.{suffix}")
    assert (file.parts[0], numba.config.CACHE_DIR) == ("cache", "")
    file.write_bytes(content)
    assert [adding(1), adding(1)] == [(2, 0), (2, 1)]


def test_a_quota_leaves_no_index_to_older_code(adding, monkeypatch):
    def over_quota(*_):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    adding(1)
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", over_quota)
    assert [adding(20), adding(20)] == [(21, 0), (21, 0)]
