"""Hosts on one machine: network namespaces, each with a cable to a switch in another one.

Nothing is added to the machine's own namespace, and no host has a route to it.
"""

import os
import shutil
import signal
import subprocess
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

INTERFACE = "eth0"
_SWITCH = "switch"


class NoNetwork(Exception):
    """This machine cannot make the hosts. The message says why."""


class Network:
    def __init__(self, hosts: Sequence[str]) -> None:
        self._prefix = f"rbo-{uuid.uuid4().hex[:8]}"
        self.addresses = {host: f"10.77.0.{number}" for number, host in enumerate(hosts, 1)}

    def namespace(self, host: str) -> str:
        return f"{self._prefix}-{host}"

    def cut(self, host: str) -> None:
        """At the switch, so that packets vanish and neither end is told."""
        self._on(_SWITCH, "link", "set", host, "nomaster")

    def restore(self, host: str) -> None:
        self._on(_SWITCH, "link", "set", host, "master", "bridge0")

    def processes(self, host: str) -> list[int]:
        return [int(word) for word in _ip("netns", "pids", self.namespace(host)).split()]

    def end_processes(self, host: str) -> None:
        """Only what was started on this host is in its namespace."""
        while numbers := self.processes(host):
            for number in numbers:
                with suppress(ProcessLookupError):
                    os.kill(number, signal.SIGKILL)
            time.sleep(0.05)

    def build(self, stack: ExitStack) -> None:
        for host in (_SWITCH, *self.addresses):
            _ip("netns", "add", self.namespace(host))
            stack.callback(_ip, "netns", "delete", self.namespace(host))
            stack.callback(self.end_processes, host)
        self._on(_SWITCH, "link", "add", "bridge0", "up", "type", "bridge")
        for host, address in self.addresses.items():
            far_end = ["peer", "name", INTERFACE, "netns", self.namespace(host)]
            self._on(_SWITCH, "link", "add", "name", host, "up", "type", "veth", *far_end)
            self._on(host, "address", "add", f"{address}/24", "dev", INTERFACE)
            self._on(host, "link", "set", INTERFACE, "up")
            self._on(host, "link", "set", "lo", "up")
            self.restore(host)

    def _on(self, host: str, *words: str) -> None:
        _ip("-n", self.namespace(host), *words)


@contextmanager
def network_of(hosts: Sequence[str]) -> Iterator[Network]:
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        raise NoNetwork("making network namespaces needs root on Linux. Run this with sudo.")
    for program, package in (("ip", "iproute2"), ("unshare", "util-linux"), ("mount", "mount")):
        if not shutil.which(program):
            raise NoNetwork(f"there is no {program} command here. Install {package}.")
    with ExitStack() as stack:
        network = Network(hosts)
        try:
            network.build(stack)
            hiding = ["unshare", "--mount", "--uts", "mount", "-t", "tmpfs", "none", "/tmp"]
            _ip("netns", "exec", network.namespace(_SWITCH), *hiding)
        except subprocess.CalledProcessError as error:
            raise NoNetwork(
                f"`{' '.join(error.cmd)}` failed ({error.stderr.strip()}). A container needs the "
                "capabilities NET_ADMIN and SYS_ADMIN."
            ) from None
        yield network


def _ip(*words: str) -> str:
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout
