"""A command, a scheduler and workers, each on its own host. The command alone sees the study."""

import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from network import Network, network_of

NODES = ("node1", "node2")
_PATIENCE = 600  # seconds
_PORT = 8786
_AS_HOST = 'echo "$1" >/proc/sys/kernel/hostname && shift && exec "$@"'
_HIDING = 'mount -t tmpfs none "$1" && shift && exec "$@"'


class Unmet(Exception):
    """Something that the docs promise did not happen."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Unmet(otherwise)


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        require(time.monotonic() < deadline, f"waited in vain for {what}")
        time.sleep(0.1)


class Site:
    def __init__(self, network: Network, folder: Path) -> None:
        self.network, self._folder = network, folder
        self.study = self.home("command")
        self.address = ""
        self._started: list[subprocess.Popen[bytes]] = []
        self._tls: dict[str, Path] = {}
        for host in network.addresses:
            (self.home(host) / "tmp").mkdir(parents=True)

    def home(self, host: str) -> Path:
        return self._folder / host

    def entry(self, host: str) -> list[str]:
        """The words that run a program on a host, with its own name, cache and temporary folder."""
        home = self.home(host)
        words = ["ip", "netns", "exec", self.network.namespace(host), "unshare", "--mount", "--uts"]
        words += ["env", "-C", str(home), f"TMPDIR={home}/tmp", f"RBO_DIST_CACHE={home}/cache"]
        words += ["sh", "-c", _AS_HOST, "sh", host]
        if host == "command":
            return words
        return [*words, "sh", "-c", _HIDING, "sh", str(self.study), "env", f"NODE={home}"]

    def start(self, host: str, *words: str, log: str = "log") -> subprocess.Popen[bytes]:
        line = [*self.entry(host), sys.executable, "-m", *words]
        with (self.home(host) / log).open("ab") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": file}
            self._started.append(subprocess.Popen(line, start_new_session=True, **streams))
        return self._started[-1]

    def start_cluster(self, workers: Sequence[int], tls: bool = False) -> None:
        """With so many workers on each node, in place of all that ran before."""
        self.stop()
        self._tls = self._certificates() if tls else {}
        host, protocol = self.network.addresses["scheduler"], "tls" if tls else "tcp"
        self.address = f"{protocol}://{host}:{_PORT}"
        self._dask("scheduler", "scheduler", "--host", self.address)
        self.start_workers(workers)

    def start_workers(self, workers: Sequence[int]) -> None:
        """Returns when they have joined."""
        expected = self._joined() + sum(workers)
        for node, count in zip(NODES, workers, strict=False):
            if count:
                self._dask(node, "worker", self.address, f"--nworkers={count}", "--nthreads=1")
        wait_for(lambda: self._joined() >= expected, "the workers")

    def cluster_keys(self) -> list[str]:
        tls = [f"cluster.tls_{name}={path}" for name, path in self._tls.items()]
        return ["cluster=scheduler", f"cluster.address={self.address}", *tls]

    def submit_jobs_to(self, node: str) -> list[str]:
        """The keys that make the stand-in for sbatch run its jobs there."""
        python = self.study / "python_on_node"
        python.write_text(f'#!/bin/sh\nexec {shlex.join([*self.entry(node), sys.executable])} "$@"')
        python.chmod(0o755)
        return [f"cluster.python={python}"]

    def require_hidden(self) -> None:
        """Looks at the study's folder as each Python on the nodes sees it."""
        views = []
        for number in (number for node in NODES for number in self.network.processes(node)):
            with suppress(FileNotFoundError, ProcessLookupError):  # it has just ended
                if os.path.samefile(f"/proc/{number}/exe", sys.executable):
                    views.append(os.listdir(f"/proc/{number}/root{self.study}"))
        require(views, "no worker runs on the nodes")
        require(not any(views), f"a worker has files in {self.study}")

    def stop(self) -> None:
        for host in self.network.addresses:
            self.network.end_processes(host)
            self.network.restore(host)
        for process in self._started:
            process.kill()  # it may not have reached its host yet
            process.wait()
        self._started.clear()

    def _dask(self, host: str, *words: str) -> None:
        flags = {"ca": "--tls-ca-file", "cert": "--tls-cert", "key": "--tls-key"}
        tls = [f"{flags[name]}={path}" for name, path in self._tls.items()]
        self.start(host, "dask", *words, "--no-dashboard", "--dashboard-address=127.0.0.1:0", *tls)

    def _joined(self) -> int:
        log = self.home("scheduler") / "log"
        return log.read_text().count("Starting worker compute stream")

    def _certificates(self) -> dict[str, Path]:
        from distributed import Security

        own = Security.temporary()
        texts = {"ca": own.tls_ca_file, "cert": own.tls_client_cert, "key": own.tls_client_key}
        for name, text in texts.items():
            (self._folder / f"{name}.pem").write_text(text)
        return {name: self._folder / f"{name}.pem" for name in texts}


@contextmanager
def open_site(folder: Path) -> Iterator[Site]:
    with network_of(["command", "scheduler", *NODES]) as network:
        site = Site(network, folder.resolve())
        try:
            yield site
        finally:
            site.stop()
