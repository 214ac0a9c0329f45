"""The errors whose messages are written for the user."""

import os
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

KeyPath = tuple[str | int, ...]
_MOST_CHOICES = 32  # in a message; all shipped methods fit


class InputError(ValueError):
    """Bad input. The message names the place and the remedy."""


class EntryError(InputError):
    """Bad input at one key. Whoever knows the file adds its name and the line."""

    def __init__(self, key: KeyPath, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{dotted(self.key)}: {self.reason}" if self.key else self.reason


class EvaluationError(ArithmeticError):
    """The problem has no value at a point that a method needed."""


class ModelError(RuntimeError):
    """A costly model failed. No search steps around this: the run ends."""


class BudgetSpent(RuntimeError):
    """The work that was asked for would pass the limit that `key` sets, so none of it was done."""

    def __init__(self, key: str, message: str = "") -> None:
        super().__init__(key, message)
        self.key, self._message = key, message

    def __str__(self) -> str:
        return self._message or f"The next step would pass {self.key}. Raise it."

    def own_option(self) -> str:
        """The method's option that set the limit. A model's budget is raised on, to end the run."""
        if not self.key.startswith("method."):
            raise self
        return self.key.removeprefix("method.")


class StudyError(RuntimeError):
    """The study cannot go on, through no fault of one run. What has finished is kept."""


def dotted(key: KeyPath) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def excerpt(value: object, length: int = 60) -> str:
    text = repr(value)
    return text if len(text) <= length else text[:length] + "..."


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest valid name."""
    choices = list(valid)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(str(name).casefold()[:200], folded, n=1, cutoff=0.5)
    text = f"unknown {kind} {excerpt(name)}."
    if nearest:
        text += f" Did you mean '{folded[nearest[0]]}'?"
    if choices:
        end = ", ..." if len(choices) > _MOST_CHOICES else "."
        text += f" Choose from: {', '.join(choices[:_MOST_CHOICES])}{end}"
    return text


def located(error: BaseException, home: str = "") -> str:
    """The error, at the last line that it passed of the user's code, or of the file `home`."""
    import sysconfig  # these two would slow `rbo-dist --help`
    import traceback

    frames = traceback.extract_tb(error.__traceback__)[1:]
    libraries = (f"{Path(__file__).parent}{os.sep}", sysconfig.get_path("stdlib"), "<frozen")
    own = [
        frame
        for frame in frames
        if frame.filename == home
        or not (frame.filename.startswith(libraries) or "site-packages" in frame.filename)
    ]
    if home.startswith(libraries[0]):  # a fault of a shipped method is looked for where it arose
        own = frames
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {str(error)[:300].rstrip('.')}{place}"
