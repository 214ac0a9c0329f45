"""Drawing a study's figures side by side, in forks of a process that has loaded Matplotlib.

It only saves time: whatever they do not deliver is drawn by the caller.
"""

import multiprocessing
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib import import_module

from rbo_dist.operating_system import visible_cores
from rbo_dist.report.figures import Rendered, Sketch, rendered

_USUAL = ("contourpy", "rbo_dist.report.figures.explanation", "rbo_dist.report.figures.search")
_MOST_PROCESSES = 6  # few studies have more figures
_sketches: list[Sketch] = []  # inherited by the forks, which spares pickling the study for each


def prepare() -> None:
    """Loads what each fork would otherwise load for itself."""
    from rbo_dist.report.figures.files import load_fonts

    for name in _USUAL:
        import_module(name)
    with warnings.catch_warnings(record=True):  # those of the true figures are passed on
        load_fonts()


def begin_drawing(sketches: Sequence[Sketch]) -> Callable[[], dict[str, Rendered]]:
    """Returns what waits for the figures, by name. This process must have no other thread."""
    _sketches[:] = sketches
    if (count := min(len(sketches), visible_cores(), _MOST_PROCESSES)) < 2:
        return dict
    try:
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"))
        futures = {sketch.name: pool.submit(_draw, place) for place, sketch in enumerate(sketches)}
    except (OSError, RuntimeError):  # at a limit on processes or threads
        return dict

    def finished() -> dict[str, Rendered]:
        drawn = {}
        for name, future in futures.items():
            with suppress(Exception):  # the caller meets the fault again, and reports it
                drawn[name] = future.result()
        pool.shutdown(wait=False)
        return drawn

    return finished


def _draw(place: int) -> Rendered:
    return rendered(_sketches[place])
