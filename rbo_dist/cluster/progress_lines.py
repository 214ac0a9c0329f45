"""Brings the progress of runs on workers to the process that shows it."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from distributed import Client, get_worker

Show = Callable[[str, str], None]


@contextmanager
def relayed(client: Client, show: Show) -> Iterator[Show]:
    """Gives a function for the workers, whose arguments reach `show` here."""
    topic = f"rbo-dist-progress-{uuid.uuid4().hex}"
    client.subscribe_topic(topic, lambda event: show(*event[1]))
    try:
        yield partial(_send, topic)
    finally:
        with suppress(Exception):  # the scheduler may be gone, which is reported elsewhere
            client.unsubscribe_topic(topic)


def _send(topic: str, key: str, line: str) -> None:
    get_worker().log_event(topic, [key, line])
