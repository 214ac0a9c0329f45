"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_LOG_SECONDS = 5.0


@contextmanager
def show_progress(title: str, done: int, total: int, quiet: bool) -> Iterator[Callable[[], None]]:
    """Gives the function to call after each run."""
    console = Console(stderr=True, quiet=quiet, markup=False, highlight=False, soft_wrap=True)
    if console.is_terminal or console.is_jupyter:
        columns = (BarColumn(), MofNCompleteColumn(), TextColumn("runs"), TimeElapsedColumn())
        name = TextColumn("{task.description}", markup=False)
        with Progress(name, *columns, console=console, disable=quiet) as bar:
            task = bar.add_task(title, total=total, completed=done)
            yield lambda: bar.advance(task)
        return
    began = printed = time.monotonic()
    console.print(f"{title}: {done}/{total} runs")

    def advance() -> None:
        nonlocal done, printed
        done += 1
        if done == total or time.monotonic() - printed > _LOG_SECONDS:
            printed = time.monotonic()
            console.print(f"{title}: {done}/{total} runs, {printed - began:.0f} s")

    yield advance
