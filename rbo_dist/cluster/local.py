"""A Dask scheduler in this process, with or without workers on this machine."""

import logging
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

import dask
import psutil
from distributed import LocalCluster

from rbo_dist.cluster.settings import LOOPBACK, Batch, Local
from rbo_dist.errors import InputError, StudyError
from rbo_dist.operating_system import hide_interrupts

WORKER_ENVIRON = {
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), 1),
    # Dask's default hands every freed block back to the system, which a pass then faults in anew.
    "MALLOC_TRIM_THRESHOLD_": 2**27,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
    # Or a thread whose heap is nearly full maps and unmaps another for each block of samples.
    "MALLOC_TOP_PAD_": 2**26,
}
WORKER_CONFIG = {
    # A worker's memory holds samples, which Dask cannot spill, so a pause would never end.
    **{f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")},
    # It would interrupt every worker a hundred times a second.
    "distributed.worker.profile.enabled": False,
    # At Dask's own rates these timers take several percent of a core from the runs.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "500ms",
}


def start_cluster(settings: Local | Batch, **options: Any) -> LocalCluster:
    """A scheduler in this process. Its threads and processes do not see Ctrl-C.

    A terminal sends that to all of them, and each would print a traceback and be restarted.
    """
    if settings.dashboard is not None and not find_spec("bokeh"):
        raise InputError("cluster.dashboard: needs Bokeh. Run: pip install 'rbo_dist[dashboard]'")
    # Dask would serve its pages on every interface, even with the dashboard off.
    host, _, port = (settings.dashboard or "0").rpartition(":")

    def start() -> LocalCluster:
        hide_interrupts()
        return LocalCluster(
            dashboard_address=f"{host or LOOPBACK}:{port}",
            scheduler_kwargs={"dashboard": settings.dashboard is not None},
            silence_logs=logging.CRITICAL,
            processes=True,
            **options,
        )

    with ThreadPoolExecutor(1) as thread:
        starting = thread.submit(start)
        try:
            return starting.result()
        except KeyboardInterrupt:
            if not starting.exception():
                _stop(starting.result())
            raise
        except (RuntimeError, OSError) as error:
            raise StudyError(
                f"the cluster did not start ({error.__cause__ or error}). A script must call "
                "run_study under `if __name__ == '__main__':`. cluster=serial needs no cluster."
            ) from None


@contextmanager
def local_cluster(settings: Local) -> Iterator[LocalCluster]:
    environ = {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in WORKER_ENVIRON.items()}
    with dask.config.set(environ | WORKER_CONFIG), scratch_folder() as scratch:
        cluster = start_cluster(
            settings,
            n_workers=settings.worker_count,
            threads_per_worker=1,
            host=LOOPBACK,
            worker_dashboard_address=f"{LOOPBACK}:0",
            local_directory=scratch,
            death_timeout=settings.timeout,
        )
        try:
            yield cluster
        finally:
            _stop(cluster)


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="rbo_dist-", ignore_cleanup_errors=True)
    except OSError as error:
        raise StudyError(
            f"cannot make a temporary folder ({error}). Free some space, or set TMPDIR."
        ) from None


def _stop(cluster: LocalCluster) -> None:
    """Asked politely, a busy worker takes seconds to go, and it holds nothing worth keeping."""

    async def kill_workers() -> None:
        for nanny in cluster.workers.values():
            nanny.close_gracefully()  # that is, without a restart
            if nanny.pid:
                with suppress(psutil.NoSuchProcess):
                    psutil.Process(nanny.pid).kill()

    cluster.sync(kill_workers)
    cluster.close()
