"""Starting or joining a Dask cluster."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rbo_dist.errors import EntryError, InputError, unknown
from rbo_dist.study.typed import from_config

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
_ENVIRON = {
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), 1),
    # Dask's default hands every freed block back to the system, which a pass then faults in anew.
    "MALLOC_TRIM_THRESHOLD_": 2**27,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
}


@dataclass(frozen=True)
class Serial:
    name: str


@dataclass(frozen=True)
class Local:
    name: str
    workers: int | None
    dashboard: str | None
    timeout: float

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise EntryError(("cluster", "workers"), "must be at least 1; or use cluster=serial.")


@dataclass(frozen=True)
class Scheduler:
    name: str
    address: str | None
    timeout: float


ClusterSettings = Serial | Local | Scheduler
_KINDS: dict[str, type[ClusterSettings]] = {
    "serial": Serial,
    "local": Local,
    "scheduler": Scheduler,
}


def read_cluster(config: Mapping[str, Any]) -> ClusterSettings:
    name = str(config.get("name"))
    if name not in _KINDS:
        raise EntryError(("cluster",), unknown("kind of cluster", name, _KINDS))
    try:
        settings: ClusterSettings = from_config(_KINDS[name], config, ("cluster",))
    except TypeError:
        raise EntryError(("cluster",), f"start its file with 'defaults: [{name}]'.") from None
    if isinstance(settings, Scheduler) and not settings.address:
        raise EntryError(("cluster", "address"), "is missing. Give one like tcp://127.0.0.1:8786.")
    return settings


@contextmanager
def open_client(settings: Local | Scheduler) -> Iterator["Client"]:
    # Imported here, because a serial study does not need the half second that it takes.
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    if isinstance(settings, Scheduler):
        try:
            client = Client(settings.address, timeout=settings.timeout, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cluster.address: no Dask scheduler answers at {settings.address} ({error}). "
                "Check the address, and that `dask scheduler` is running."
            ) from None
        with client:
            yield client
        return
    # Dask would serve its pages on every interface, even with the dashboard off.
    pages = settings.dashboard or "0"
    host, _, port = pages.rpartition(":")
    with (
        dask.config.set(
            {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in _ENVIRON.items()}
        ),
        LocalCluster(
            n_workers=settings.workers or CPU_COUNT,
            threads_per_worker=1,
            processes=True,
            host=LOOPBACK,
            dashboard_address=f"{host or LOOPBACK}:{port}",
            worker_dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": settings.dashboard is not None},
            # A worker logs a traceback when a heartbeat meets the shutdown. Real faults reach
            # the user through the runs that they hit.
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
