"""The errors whose messages are written for the user."""

from collections.abc import Iterable
from difflib import get_close_matches

KeyPath = tuple[str | int, ...]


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
    """A costly model failed, or ran out of calls. No search steps around this: the run ends."""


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
        text += f" Choose from: {', '.join(choices[:24])}{', ...' if len(choices) > 24 else '.'}"
    return text
