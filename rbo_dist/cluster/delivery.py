"""Brings a problem's data and model files to workers, which may share no folder with the driver."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from distributed import get_worker

from rbo_dist import attachments


@dataclass(frozen=True)
class Lacking:
    """In place of a task's result: its worker joined too late to have been served."""

    address: str


def if_served(digests: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if attachments.missing(digests.split()):
        return Lacking(get_worker().address)
    return function(*arguments)


class AttachmentSender:
    def __init__(self, run: Callable[..., dict[str, Any]]) -> None:
        self._run = run
        self._served: dict[str, set[str]] = {}

    def serve(self, digests: Sequence[str], addresses: Iterable[str]) -> None:
        for address in addresses:
            served = self._served.setdefault(address, set())
            if new := set(digests) - served:
                for digest in self._ask(address, attachments.missing, sorted(new)) or ():
                    for offset, piece in attachments.find(digest).pieces():
                        self._ask(address, attachments.receive, digest, offset, piece)
                served |= new

    def forget(self, address: str) -> None:
        self._served.pop(address, None)

    def _ask(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        # A worker may leave at any moment. If it stays and lacks something, its task says so.
        return self._run(function, *arguments, workers=[address]).get(address)
