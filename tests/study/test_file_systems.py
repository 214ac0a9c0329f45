"""File systems without flock, full disks, power cuts, and consoles that lack letters."""

import errno
import fcntl
import io
import os
import resource
import signal
import sys
from pathlib import Path

import pytest
from own_problems import write
from processes import wait_for
from systems import bar, normal

import rbo_dist
from rbo_dist import locks
from rbo_dist.cli import main
from rbo_dist.simulator import call_log
from rbo_dist.study.store import zarr_store
from rbo_dist.study.store.zarr_store import Writer, claim

QUICK = ["problem=beam", "method=monte_carlo", "samples=100", "engine=numpy", "cluster=serial"]


def without_flock(code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    return flock


def hold_without_flock():
    fcntl.flock = without_flock(errno.ENOLCK)
    with claim(Path("o")):
        Path("held").touch()
        signal.pause()


@pytest.mark.parametrize("code", [None, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_holder_without_flock_keeps_others_out_until_it_is_killed(processes, monkeypatch, code):
    holder = processes._start(hold_without_flock)
    wait_for(Path("held").exists)
    if code:
        monkeypatch.setattr(fcntl, "flock", without_flock(code))
    with pytest.raises(rbo_dist.InputError, match="another rbo-dist"), claim(Path("o")):
        pass
    holder.kill(), holder.join()
    with claim(Path("o")):
        assert len(locks.live_markers(Path("o/.lock"))) == bool(code)
    assert locks.live_markers(Path("o/.lock")) == []


def test_the_marker_of_another_machine_counts_while_it_is_renewed(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", without_flock(errno.ENOSYS))
    monkeypatch.setattr(locks, "_RENEW_SECONDS", 0.01)
    with claim(Path("o")):
        (marker,) = Path("o").iterdir()
        os.utime(marker, (0, 0))
        wait_for(lambda: marker.stat().st_mtime)
        monkeypatch.setattr(locks, "_host", lambda: "elsewhere")
        with pytest.raises(rbo_dist.InputError, match=f"delete {marker}"), claim(Path("o")):
            pass
    marker.touch(), os.utime(marker, (0, 0))
    with claim(Path("o")):
        assert not marker.exists()


class Disk:
    """What a power cut would leave: each file's bytes and each folder's names, as last synced."""

    def __init__(self, monkeypatch):
        self._synced, self._held, fsync = {}, [], os.fsync

        def record(descriptor):
            path = Path(f"/proc/self/fd/{descriptor}")
            self._held.append(os.dup(descriptor))  # so that its inode is not used again
            self._synced[path.stat().st_ino] = self._content(path)
            fsync(descriptor)

        monkeypatch.setattr(os, "fsync", record)

    @staticmethod
    def _content(path):
        return (
            {p.name: p.stat().st_ino for p in path.iterdir()}
            if path.is_dir()
            else path.read_bytes()
        )

    def lost(self, *paths):
        return [p for p in paths if self._synced.get(p.stat().st_ino) != self._content(p)]

    def close(self):
        for descriptor in self._held:
            os.close(descriptor)


@pytest.fixture
def disk(monkeypatch):
    if sys.platform != "linux":
        pytest.skip("reads /proc")
    yield (disk := Disk(monkeypatch))
    disk.close()


def test_all_that_a_status_vouches_for_is_on_disk_before_it(disk, monkeypatch):
    store, moves, add = Path("o/results.zarr"), [], Writer.add
    replace, swap = Path.replace, zarr_store._replace_folder

    def checked_replace(draft, path):
        if path.parent == store / "status":
            moves.append(disk.lost(draft, *store.rglob("*")))
        elif store in path.parents:
            assert not disk.lost(draft)
        return replace(draft, path)

    def checked_swap(fresh, *places):
        assert not disk.lost(fresh, *fresh.rglob("*"))
        swap(fresh, *places)
        assert disk._synced[Path("o").stat().st_ino][store.name] == store.stat().st_ino

    monkeypatch.setattr(Path, "replace", checked_replace)
    monkeypatch.setattr(zarr_store, "_replace_folder", checked_swap)
    monkeypatch.setattr(zarr_store, "_FLUSH_SECONDS", 3600)
    monkeypatch.setattr(Writer, "add", lambda own, *run: add(own, *run) or own._flush())
    rbo_dist.run_study(*QUICK, "repeats=3", out="o", report=False)
    assert moves == [[], []]
    assert not disk.lost(store, *store.rglob("*"))


def test_quick_calls_are_synced_once_they_add_up(disk, monkeypatch):
    clock = iter(range(10**6))  # each call seems to take 0.2 s
    monkeypatch.setattr(call_log, "time", type("", (), {"monotonic": lambda: next(clock) / 5}))
    model = {"python": lambda S: {"y": S}, "outputs": ["y"], "vectorized": False}
    problem = rbo_dist.load_problem(bar(model=model, failure={"breaks": "y > r"}))
    rbo_dist.run_study(*QUICK[1:], problem=problem, samples=11, out="o", report=False)
    (log,) = Path("o/calls").glob("*/*.jsonl")
    kept = disk._synced[log.stat().st_ino].count(b"\n")
    assert 0 <= log.read_bytes().count(b"\n") - kept <= 2 < kept
    assert log.name in disk._synced[log.parent.stat().st_ino]


def test_a_full_disk_leaves_no_part_of_a_report_file(command, monkeypatch, capsys):
    study = ["run", *QUICK, "repeats=30", "out=o", "--no-page"]
    command(*study)
    whole = {path: path.read_bytes() for path in Path("o/tables").iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        status, _, error = command(*study)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, "cannot write the report to o" in error) == (1, True)
    assert all(path.read_bytes() == whole[path] for path in Path("o/tables").iterdir())
    command(*study)
    assert {path: path.read_bytes() for path in Path("o/tables").iterdir()} == whole
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert main([*study, "--json"]) == 1
    assert "cannot write to the output" in capsys.readouterr().err


@pytest.mark.parametrize("words", [["check"], ["run", "--cfg", "job"]])
def test_a_console_in_cp1252_shows_the_codes_of_other_letters(monkeypatch, words):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    name = "\N{GREEK SMALL LETTER SIGMA}"
    problem = bar(random={name: normal(10, 2)}, failure={"breaks": f"{name} > r"})
    assert main([*words, f"problem={write(f'{name}.yaml', problem)}"]) == 0
    assert b"\\u03c3" in console.buffer.getvalue()
