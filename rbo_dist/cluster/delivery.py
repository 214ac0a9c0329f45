"""Brings a problem's data and model files to workers, which may share no folder with the driver."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from distributed import get_worker

from rbo_dist import attachments
from rbo_dist.errors import StudyError

_DELIVERIES = 3  # tries, since a worker may be replaced by another at the same address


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
                self._deliver(sorted(new), address)
                served |= new

    def forget(self, address: str) -> None:
        self._served.pop(address, None)

    def _deliver(self, digests: list[str], address: str) -> None:
        for attempt in range(_DELIVERIES + 1):
            if not (lacking := self._ask(address, attachments.missing, digests)):
                return
            for digest in lacking if attempt < _DELIVERIES else ():
                for offset, piece in attachments.find(digest).pieces():
                    self._ask(address, attachments.receive, digest, offset, piece)
        raise StudyError(
            f"the worker {address} does not keep the data or model that it is sent. Free some "
            "space in its temporary folder."
        )

    def _ask(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        # A worker may leave at any moment. If it stays and lacks something, its task says so.
        return self._run(function, *arguments, workers=[address]).get(address)
