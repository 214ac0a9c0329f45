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

from distributed import Client, Future, KilledWorker

from rbo_dist.cluster import remote
from rbo_dist.cluster.delivery import AttachmentSender, Lacking, if_served
from rbo_dist.errors import StudyError

# One to compute, and one at hand for when that is done.
TASKS_PER_THREAD = 2
_POLL_SECONDS = 1.0  # between looks at the workers: trades delay against load on the scheduler
_SILENT_WAIT_SECONDS = 10.0  # a longer wait for workers is told to the user
_LEAST_ANSWER_SECONDS = 5.0  # a busy scheduler must not pass for lost, however short the timeout


class WorkerDied(Exception):
    """In place of a task's result. The task may be innocent: `try_alone` tells."""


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
    home: str | None = None  # the worker to prefer
    only_on: str | None = None
    future: Future = field(init=False)
    reply: Any = None
    is_unsealed: bool = False
    error: BaseException | None = None
    ended: bool = False

    def cancel(self) -> None:
        self.home = self.only_on = None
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
            self._note_departures()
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

        `home` is the worker to prefer. A task that is `only_on` a worker dies with it.
        """
        call = (function, *arguments)
        if needs:
            self._sender.serve(needs, self.threads())
            call = (if_served, " ".join(needs), *call)
        task = Task(function.__name__.strip("_"), remote.seal(*call), needs, home, only_on)
        self._launch(task)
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
        while not (done := [task for task in tasks if self._has_ended(task)]):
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
        self.finished([task])
        if isinstance(task.error, ImportError):
            raise remote.not_installed(task.error)
        if isinstance(task.error, CancelledError | asyncio.CancelledError):
            raise _lost()
        if isinstance(task.error, KilledWorker):
            self.look_again()
            raise WorkerDied
        if task.error:
            self._ask("ncores")  # so that the error of a broken connection does not blame the run
            raise task.error
        return task.reply

    def _has_ended(self, task: Task) -> bool:
        """One that came to a worker without its attachments is started again."""
        if task.ended and not (task.error or task.is_unsealed):
            task.reply, task.is_unsealed = remote.unseal(task.reply), True
            if isinstance(task.reply, Lacking):
                self._serve_again(task, task.reply.address)
        return task.ended

    def _serve_again(self, task: Task, address: str) -> None:
        self._sender.forget(address)
        if task.only_on:  # it had been served, so this is its successor at the same address
            task.error = WorkerDied()
            return
        self.look_again()
        self._sender.serve(task.needs, self.threads())
        # Dask counts deaths by a task's key, and would start from nothing after each one. So the
        # task is tied to this worker, whose death is then noticed here.
        task.home, task.only_on = None, address
        task.ended = task.is_unsealed = False
        self._launch(task)

    def close(self) -> None:
        """Withdraws unfinished tasks, which would otherwise hold up a cluster that lives on."""
        for task in self._open.copy():
            task.cancel()

    def _launch(self, task: Task) -> None:
        key = f"{task.name}-{uuid.uuid4().hex}"
        placement: dict[str, Any] = {
            "workers": task.only_on or task.home,
            "allow_other_workers": task.home is not None,
        }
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
        if future is task.future and not task.ended:
            task.reply, task.error, task.ended = reply, error, True
            self._open.discard(task)
            self._news.set()
        future.release()

    def _note_departures(self) -> None:
        for task in self._open.copy():
            if task.only_on and task.only_on not in self._threads:
                task.error, task.ended = WorkerDied(), True
                self._open.discard(task)
                self._news.set()
                task.cancel()
            elif task.home and task.home not in self._threads:
                # If the last worker dies, Dask never gives a new one the tasks that preferred it.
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
