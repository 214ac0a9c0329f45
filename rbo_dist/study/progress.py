"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console, Group
from rich.live import Live
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

_LOG_SECONDS = 5.0
_MOST_LINES = 8  # under the bar, of runs that are under way


@dataclass(frozen=True)
class Display:
    advance: Callable[[str], None]  # takes the key of a run that has ended
    show: Callable[[str, str], None]  # takes a run's key, and a line on how far it has come


@contextmanager
def show_progress(title: str, done: int, total: int, quiet: bool) -> Iterator[Display]:
    console = Console(stderr=True, quiet=quiet, markup=False, highlight=False, soft_wrap=True)
    if not quiet and (console.is_terminal or console.is_jupyter):
        with _bar(console, title, done, total) as display:
            yield display
    else:
        yield _log(console, title, done, total)


@contextmanager
def _bar(console: Console, title: str, done: int, total: int) -> Iterator[Display]:
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("runs"), TimeElapsedColumn())
    bar = Progress(TextColumn("{task.description}", markup=False), *columns, console=console)
    task = bar.add_task(title, total=total, completed=done)
    lines: dict[str, str] = {}
    ended: set[str] = set()  # a worker's last line may come after its result

    def advance(key: str) -> None:
        ended.add(key)
        lines.pop(key, None)
        bar.advance(task)

    def drawn() -> Group:
        shown = [line for key, line in lines.copy().items() if key not in ended][:_MOST_LINES]
        return Group(bar, *(Text(f"  {line}", no_wrap=False, overflow="fold") for line in shown))

    with Live(console=console, get_renderable=drawn, refresh_per_second=10):
        yield Display(advance, lines.__setitem__)


def _log(console: Console, title: str, done: int, total: int) -> Display:
    began = printed = time.monotonic()
    shown: dict[bool, float] = {}
    console.print(f"{title}: {done}/{total} runs")

    def advance(_: str) -> None:
        nonlocal done, printed
        done += 1
        if done == total or time.monotonic() - printed > _LOG_SECONDS:
            printed = time.monotonic()
            console.print(f"{title}: {done}/{total} runs, {printed - began:.0f} s")

    def show(key: str, line: str) -> None:
        # The first line that tells the time left does not wait for its turn.
        now, kind = time.monotonic(), " left" in line
        if now - shown.get(kind, -_LOG_SECONDS) >= _LOG_SECONDS:
            shown[kind] = now
            console.print(f"{title}: {f'run {key[:6]}: ' * (total > 1)}{line}")

    return Display(advance, show)
