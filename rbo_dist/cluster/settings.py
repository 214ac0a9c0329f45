"""The kinds of cluster, and their settings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from rbo_dist.errors import EntryError, excerpt, unknown
from rbo_dist.operating_system import usable_cores
from rbo_dist.options import from_config

LOOPBACK = "127.0.0.1"
# A worker needs about half of this before it holds any samples.
_LEAST_MEMORY = 500 * 10**6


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
        enough = self.workers is None or self.workers >= 1
        _require(enough, "workers", "must be at least 1; or use cluster=serial.")
        _check_dashboard(self.dashboard)

    @property
    def worker_count(self) -> int:
        return self.workers or usable_cores()


@dataclass(frozen=True)
class Scheduler:
    name: str
    address: str | None
    tls_ca: str | None
    tls_cert: str | None
    tls_key: str | None
    timeout: float

    def __post_init__(self) -> None:
        address = self.address or ""
        _require(bool(address), "address", "is missing. Give one like tcp://127.0.0.1:8786.")
        found = re.fullmatch(r"(?:(\w+)://)?[^/\s]+:(\d+)", address)
        if not found or not 0 < int(found[2]) < 2**16:
            reason = f"cannot read {excerpt(address)}. Give one like tcp://127.0.0.1:8786."
            raise EntryError(("cluster", "address"), reason)
        files = {"tls_ca": self.tls_ca, "tls_cert": self.tls_cert, "tls_key": self.tls_key}
        if not any(files.values()):
            return
        for key, file in files.items():
            if file:
                there = Path(file).expanduser().is_file()
                _require(there, key, f"{file} is not a file. Give the path of a PEM file.")
            else:  # the certificate's file may hold the key too
                _require(key == "tls_key", key, "is missing. TLS needs tls_ca and tls_cert.")
        reason = "would not be encrypted. Start it with tls://, or remove the cluster.tls_ keys."
        _require(found[1] in ("tls", "wss"), "address", reason)


@dataclass(frozen=True)
class Batch:
    name: Literal["slurm", "pbs"]
    workers: int
    workers_per_job: int
    memory: str
    walltime: str
    queue: str | None
    account: str | None
    directives: tuple[str, ...]
    prologue: tuple[str, ...]
    python: str | None
    interface: str | None
    dashboard: str | None
    timeout: float

    def __post_init__(self) -> None:
        _require(self.workers >= 1, "workers", "must be at least 1.")
        _require(self.workers_per_job >= 1, "workers_per_job", "must be at least 1.")
        reason = "is for each worker, and must be at least 500MB. Write it with a unit, as in 2GB."
        _require(self.memory_bytes >= _LEAST_MEMORY, "memory", reason)
        # A bare number would be minutes to Slurm and seconds to PBS.
        clock = re.fullmatch(r"\d+:[0-5]\d:[0-5]\d", self.walltime)
        reason = "must be hours:minutes:seconds, as in '48:00:00' (in quotes in a YAML file)."
        _require(bool(clock), "walltime", reason)
        _check_dashboard(self.dashboard)
        self.host()

    @property
    def memory_bytes(self) -> int:
        from dask.utils import parse_bytes

        try:
            return parse_bytes(self.memory)
        except ValueError:
            return 0

    def host(self) -> str:
        """The address on which the scheduler listens."""
        if self.interface is None:
            return LOOPBACK
        addresses = interfaces()
        _require(
            self.interface in addresses,
            "interface",
            unknown("network interface", self.interface, addresses),
        )
        return addresses[self.interface]


ClusterSettings = Serial | Local | Scheduler | Batch
_KINDS: dict[str, type[ClusterSettings]] = {
    "serial": Serial,
    "local": Local,
    "scheduler": Scheduler,
    "slurm": Batch,
    "pbs": Batch,
}


def read_cluster(config: Mapping[str, Any]) -> ClusterSettings:
    name = str(config.get("name"))
    if name not in _KINDS:
        raise EntryError(("cluster",), unknown("kind of cluster", name, _KINDS))
    try:
        settings: ClusterSettings = from_config(_KINDS[name], config, ("cluster",))
    except TypeError:
        raise EntryError(("cluster",), f"start its file with 'defaults: [{name}]'.") from None
    if not isinstance(settings, Serial):
        _require(settings.timeout > 0, "timeout", "must be a positive number of seconds.")
    return settings


def interfaces() -> dict[str, str]:
    """This machine's IPv4 addresses, by network interface."""
    import socket

    import psutil

    return {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)
        if entry.family == socket.AF_INET
    }


def _check_dashboard(address: str | None) -> None:
    found = re.fullmatch(r"(?:[^/\s]*:)?(\d+)", address or "0")
    valid = found is not None and int(found[1]) < 2**16
    _require(valid, "dashboard", "must be a port or an address, such as 127.0.0.1:8787.")


def _require(holds: bool, key: str, reason: str) -> None:
    if not holds:
        raise EntryError(("cluster", key), reason)
