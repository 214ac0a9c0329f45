"""Starting or joining a Dask cluster, and leaving it with nothing still running."""

import logging
import os
import signal
import ssl
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, rpc
from distributed.utils import LoopRunner, silence_logging_cmgr, sync

from rbo_dist.cluster.settings import LOOPBACK, Batch, Local, Scheduler
from rbo_dist.cluster.workers import Supply
from rbo_dist.errors import InputError, StudyError

WORKER_ENVIRON = {
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), 1),
    # Dask's default hands every freed block back to the system, which a pass then faults in anew.
    "MALLOC_TRIM_THRESHOLD_": 2**27,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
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
_CLOSE_SECONDS = 2.0


@contextmanager
def open_cluster(
    settings: Local | Scheduler | Batch, out: Path, say: Callable[[str], None]
) -> Iterator[tuple[Client, Supply]]:
    with ExitStack() as stack:
        # Dask logs a traceback for each broken connection. Faults reach the user as a StudyError,
        # or through the runs that they hit.
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        supply = Supply()
        if isinstance(settings, Scheduler):
            client = _join(settings)
        else:
            if isinstance(settings, Local):
                cluster = stack.enter_context(_local_cluster(settings))
            else:
                from rbo_dist.cluster.jobs import batch_cluster  # imports this module

                cluster, supply = stack.enter_context(batch_cluster(settings, out / "jobs", say))
            if settings.dashboard is not None:
                say(f"Dashboard: {cluster.dashboard_link}")
            client = Client(cluster, set_as_default=False)
        stack.callback(_leave, client)
        yield client, supply


def start_cluster(settings: Local | Batch, **options: Any) -> LocalCluster:
    """A scheduler in this process. Its threads and processes do not see Ctrl-C.

    A terminal sends that to all of them, and each would print a traceback and be restarted.
    """
    if settings.dashboard is not None and not find_spec("bokeh"):
        raise InputError("cluster.dashboard: needs Bokeh. Run: pip install 'rbo_dist[dashboard]'")
    # Dask would serve its pages on every interface, even with the dashboard off.
    host, _, port = (settings.dashboard or "0").rpartition(":")

    def start() -> LocalCluster:
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # or its start would undo the next line
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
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
def _local_cluster(settings: Local) -> Iterator[LocalCluster]:
    environ = {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in WORKER_ENVIRON.items()}
    with dask.config.set(environ | WORKER_CONFIG), scratch_folder() as scratch:
        cluster = start_cluster(
            settings,
            n_workers=settings.workers or CPU_COUNT,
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


def _join(settings: Scheduler) -> Client:
    address = settings.address or ""
    security = _security(settings)
    try:
        _greet(address, security, settings.timeout)
        return Client(address, timeout=settings.timeout, security=security, set_as_default=False)
    except Exception as error:  # whatever listens there may send anything
        cause: BaseException = error
        while cause.__cause__ and not isinstance(cause, ssl.SSLError):
            cause = cause.__cause__
        if isinstance(cause, ssl.SSLError):
            raise InputError(
                f"cluster.address: TLS with {address} failed ({cause}). Check that the scheduler "
                "uses TLS, and that cluster.tls_ca signed both its certificate and yours."
            ) from None
        encryption = "accepts your certificate" if address.startswith("tls") else "is without TLS"
        raise InputError(
            f"cluster.address: no Dask scheduler answered at {address} within "
            f"{settings.timeout:g} seconds. Check the address, and that `dask scheduler` is "
            f"running and {encryption}."
        ) from None


def _greet(address: str, security: Security, timeout: float) -> None:
    """A client would wait for ever on a port that accepts it and then stays silent."""

    async def ask() -> Any:
        arguments = security.get_connection_args("client")
        async with rpc(address, connection_args=arguments, timeout=timeout) as peer:
            return await peer.ncores()

    runner = LoopRunner()
    runner.start()
    try:
        sync(runner.loop, ask, callback_timeout=timeout)
    finally:
        runner.stop()


def _security(settings: Scheduler) -> Security:
    """From the settings, or else from Dask's own configuration."""
    files = {
        "tls_ca_file": settings.tls_ca,
        "tls_client_cert": settings.tls_cert,
        "tls_client_key": settings.tls_key,
    }
    given: dict[str, Any] = {name: os.path.expanduser(file) for name, file in files.items() if file}
    security = Security(**given)
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise InputError(
            f"cluster.tls_ca, tls_cert, tls_key: cannot use {', '.join(given.values())} ({error}). "
            "Give PEM files: the authority's certificate, your own, and its key."
        ) from None
    if context is None and (settings.address or "").startswith("tls"):
        raise InputError(
            "cluster.address: a tls:// address needs cluster.tls_ca, cluster.tls_cert and "
            "cluster.tls_key. Add them."
        )
    return security


def _leave(client: Client) -> None:
    with suppress(OSError):  # a scheduler that is lost cannot be told
        client.close(timeout=_CLOSE_SECONDS)
