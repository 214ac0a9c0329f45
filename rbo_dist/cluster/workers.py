"""A client's workers, as they come and go. Every wait here ends if the cluster fails."""

import asyncio
import math
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Future

from rbo_dist.cluster import remote
from rbo_dist.cluster.delivery import AttachmentSender, Lacking, if_served
from rbo_dist.errors import StudyError

# One to compute, and one at hand for when that is done.
TASKS_PER_THREAD = 2
_POLL_SECONDS = 1.0  # between looks at the workers: trades delay against load on the scheduler
_DELIVERIES = 5  # tries, since a task may land on yet another worker that lacks its files
_SILENT_WAIT_SECONDS = 10.0  # a longer wait for workers is told to the user
_LEAST_ANSWER_SECONDS = 5.0  # a busy scheduler must not pass for lost, however short the timeout


class Supply:
    """Where workers come from. This one is for workers that somebody else starts."""

    limit: int | None = None  # the most that can come, if that is known

    def want(self, count: float) -> None:
        """There is work for this many workers."""

    def check(self) -> None:
        """Raises if no worker is there and none can come."""

    def remedy(self) -> str:
        return "Start one, or raise cluster.timeout."


@dataclass(eq=False)
class Task:
    """A call on a worker. Its reply is fetched in the background, as soon as there is one."""

    name: str
    call: bytes
    needs: Sequence[str]
    home: str | None = None
    future: Future = field(init=False)
    reply: Any = None
    error: BaseException | None = None
    ended: bool = False

    def cancel(self) -> None:
        self.home = None
        self.future.release()


class Workers:
    def __init__(
        self,
        client: Client,
        timeout: float,
        supply: Supply | None = None,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.client, self._timeout, self._say = client, timeout, say
        self._supply = supply or Supply()
        self._answer_seconds = max(timeout, _LEAST_ANSWER_SECONDS)
        self._wanted = math.inf
        self._threads: dict[str, int] = {}
        self._loop: Any = client.loop
        self._sender = AttachmentSender(self.run)
        self._open: set[Task] = set()
        self._news = threading.Event()
        self._looked = -math.inf

    def want(self, count: float) -> None:
        """Say for how many workers there is work. A batch cluster grows and shrinks to that."""
        self._wanted = count

    def threads(self) -> dict[str, int]:
        """Threads by worker address. Waits for a first worker, up to the timeout."""
        began, told = time.monotonic(), False
        while not (threads := self.present()):
            self._supply.check()
            waited = time.monotonic() - began
            if waited > self._timeout:
                raise StudyError(
                    f"the cluster has had no worker for {self._timeout:g} seconds. "
                    f"{self._supply.remedy()}"
                )
            if waited > _SILENT_WAIT_SECONDS and not told:
                self._say(f"Waiting for a worker, for up to {self._timeout:g} seconds.")
                told = True
            time.sleep(0.1)
        return threads

    def present(self) -> dict[str, int]:
        """The same, without waiting for a worker."""
        self._supply.want(self._wanted)
        if not self._threads or time.monotonic() - self._looked > _POLL_SECONDS:
            self._threads = self._ask("ncores")
            self._looked = time.monotonic()
            self._move_homeless()
        return self._threads

    def look_again(self) -> None:
        self._looked = -math.inf

    def capacity(self) -> int:
        return sum(self.threads().values())

    def full_capacity(self) -> int:
        """With the workers that a batch cluster has yet to ask for."""
        return self._supply.limit or self.capacity()

    def submit(
        self,
        function: Any,
        *arguments: Any,
        needs: Sequence[str] = (),
        home: str | None = None,
        only_on: str | None = None,
    ) -> Task:
        """`needs` are the digests of the attachments that the call reads.

        `home` is the worker to prefer. A task that is `only_on` a worker never ends if that leaves.
        """
        call = (function, *arguments)
        if needs:
            self._sender.serve(needs, self.threads())
            call = (if_served, " ".join(needs), *call)
        task = Task(function.__name__.strip("_"), remote.seal(*call), needs, home)
        self._launch(task, workers=only_on or home, allow_other_workers=home is not None)
        return task

    def run(self, function: Any, *arguments: Any, **options: Any) -> dict[str, Any]:
        """Calls a quick function on workers, beside their tasks. One that fails is left out."""

        async def call() -> Any:
            return await self.client.run(
                function, *arguments, on_error="ignore", asynchronous=True, **options
            )

        with self._connected():
            replies = asyncio.run_coroutine_threadsafe(call(), self._loop.asyncio_loop)
            while not wait([replies], _POLL_SECONDS).done:
                self.present()
            return dict(replies.result())

    def finished(self, tasks: Iterable[Task], patience: float = math.inf) -> list[Task]:
        """Waits until at least one has finished, or for `patience` seconds."""
        tasks = list(tasks)
        began = checked = time.monotonic()
        while not (done := [task for task in tasks if task.ended]):
            self.threads()
            if time.monotonic() - began > patience:
                break
            if time.monotonic() - checked > self._timeout:
                self._check_not_paused()
                checked = time.monotonic()
            self._news.wait(min(_POLL_SECONDS, patience))
            self._news.clear()
        return done

    def result(self, task: Task) -> Any:
        for _ in range(_DELIVERIES):
            if not isinstance(result := self._reply(task), Lacking):
                return result
            self._sender.forget(result.address)
            self._sender.serve(task.needs, [result.address, *self.threads()])
            task = Task(task.name, task.call, task.needs)
            self._launch(task)
        raise StudyError(
            f"the worker {result.address} does not keep the data or model that it is sent. Free "
            "some space in its temporary folder."
        )

    def _reply(self, task: Task) -> Any:
        self.finished([task])
        if isinstance(task.error, ImportError):
            raise remote.not_installed(task.error)
        if isinstance(task.error, CancelledError | asyncio.CancelledError):
            raise _lost()
        if task.error:
            self._ask("ncores")  # so that the error of a broken connection does not blame the run
            raise task.error
        return remote.unseal(task.reply)

    def close(self) -> None:
        """Withdraws unfinished tasks, which would otherwise hold up a cluster that lives on."""
        for task in self._open.copy():
            task.cancel()

    def _launch(self, task: Task, **placement: Any) -> None:
        key = f"{task.name}-{uuid.uuid4().hex}"
        with self._connected():
            task.future = self.client.submit(pickle.loads, task.call, key=key, **placement)
        self._open.add(task)
        self._loop.add_callback(self._fetch, task, task.future)

    async def _fetch(self, task: Task, future: Future) -> None:
        # Future.result() would wait for ever if the worker or the scheduler died at this moment.
        reply = error = None
        try:
            reply = await self.client.gather(future, asynchronous=True)
        except (Exception, SystemExit, asyncio.CancelledError) as caught:
            error = caught
        if future is task.future:
            task.reply, task.error, task.ended = reply, error, True
            self._open.discard(task)
            self._news.set()
        future.release()

    def _move_homeless(self) -> None:
        """If the last worker dies, Dask never gives a new one the tasks that preferred it."""
        for task in self._open.copy():
            if task.home and task.home not in self._threads:
                task.home, stranded = None, task.future
                self._launch(task)
                stranded.release()

    def _check_not_paused(self) -> None:
        """Dask pauses a worker that is short of memory until it has more, which may be never."""
        paused = self._ask("ncores").keys() - self._ask("ncores_running").keys()
        keys = [task.future.key for task in self._open.copy()]
        if paused and not self._ask("call_stack", keys=keys):
            raise StudyError(
                f"nothing is running, and Dask has paused the worker at {min(paused)} for lack of "
                "memory. Restart it with a higher --memory-limit, or lower cache_mb."
            )

    def _ask(self, question: str, **arguments: Any) -> Any:
        with self._connected():
            call = getattr(self.client.scheduler, question)
            return self.client.sync(call, callback_timeout=self._answer_seconds, **arguments)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self.client.status != "running":
                raise _lost()
            yield
        except TimeoutError:
            raise _lost(f" (no answer for {self._answer_seconds:g} seconds)") from None
        except (CancelledError, OSError):
            raise _lost() from None


def _lost(detail: str = "") -> StudyError:
    return StudyError(
        f"the connection to the Dask scheduler was lost{detail}. Check that it is running."
    )
