"""A program's outputs, from its own files: by JSON key, label, pattern or column."""

import json
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from rbo_dist.errors import excerpt
from rbo_dist.simulator import printed_tables
from rbo_dist.simulator.printed_numbers import NO_VALUE, is_number, pieces_of, value_of
from rbo_dist.simulator.scratch import CallError
from rbo_dist.yaml_file import marked_encoding

TAKES: Mapping[str, Callable[[Sequence[float]], float]] = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": min,
    "max": max,
    "max_abs": lambda values: max(map(abs, values)),
    "sum": math.fsum,
}
_QUOTED_CHARACTERS = 160  # of a line; Fortran's printers had 132 columns
_LOST_NUMBER = re.compile(r"\*{3,}|\bnan\b|\binf(?:inity)?\b", re.I)
_STAND_INS = ("7.0707", "7.0707E+07", "7.0707e+07", "7.0707D+07")


@dataclass(frozen=True)
class Source:
    """Where one output stands: the keys of its entry under `model.outputs`."""

    file: str | None = None
    label: str | None = None
    pattern: str | None = None
    after: str | None = None
    column: int | None = None
    take: str | None = None


@dataclass(frozen=True)
class Reading:
    value: Any  # JSON may hold anything, which the caller checks
    place: str
    text: str  # of the line


class Printed:
    """A file that a program wrote."""

    def __init__(self, folder: Path, name: str) -> None:
        try:
            raw = (folder / name).read_bytes()
        except OSError:
            raise CallError(f"it wrote no {name}") from None
        text = raw.decode(marked_encoding(raw), errors="replace").replace("\N{MINUS SIGN}", "-")
        self.name, self.text = name, text.replace("\r\n", "\n").replace("\r", "\n")

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def json(self) -> dict[str, Any] | None:
        text = self.text.strip()
        # A program may print a log before its JSON.
        for candidate in (text, text.rpartition("\n")[2]):
            try:
                content = json.loads(candidate, parse_int=float)  # an int may fit no float
            except (ValueError, RecursionError):
                continue
            if isinstance(content, dict):
                return content
        if text.startswith("{"):
            raise CallError(f"its {self.name} is not valid JSON")
        return None

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset)

    def quote(self, line: int) -> str:
        text = excerpt(" ".join(self.lines[line].split()), _QUOTED_CHARACTERS)
        return f"{self.name}, line {line + 1}: {text}"

    def refuse(self, error_pattern: str) -> None:
        if found := re.search(error_pattern, self.text, re.M):
            start = found.end() - len(found[0].lstrip())
            raise CallError(f"it reported an error ({self.quote(self.line_at(start))})")


def read_output(name: str, source: Source, file: Printed, headings: Collection[str]) -> Reading:
    """`headings` are those of all tables that are read from this file."""
    if not file.text.strip():
        raise CallError(f"it left {file.name} empty, so '{name}' is missing")
    heading = _last_line_with(source.after, file) if source.after else None
    start = 0 if heading is None else sum(len(line) + 1 for line in file.lines[:heading])
    if source.pattern:
        words = _matches(name, source.pattern, file, start)
    elif source.label and heading is None and file.json is not None:
        return _from_json(source.label, source.take, file)
    elif source.label:
        words = _labelled(source.label, file, start)
    else:
        words = _column(name, source, file, heading, headings)
    values = []
    for line, word in words:
        try:
            values.append(value_of(word))
        except ValueError as error:
            raise CallError(f"its '{name}' is {error} ({file.quote(line)})") from None
    if source.take is None and len(set(values)) > 1:
        raise CallError(
            f"its {file.name} has {len(set(values))} different values for '{name}', from line "
            f"{words[0][0] + 1} on. Choose with 'take': {', '.join(TAKES)}"
        )
    return _taken(source.take, values, [line for line, _ in words], file)


def _taken(take: str | None, values: list[float], lines: list[int], file: Printed) -> Reading:
    value = _take(take or "first", values, file, lines[-1])
    sizes = [*map(abs, values)] if take == "max_abs" else values
    line = lines[-1 if take in ("last", "sum") else sizes.index(value)]
    place = f"{file.name}, line {line + 1}"
    if take and len(values) > 1:
        place += f" ({take} of lines {lines[0] + 1} to {lines[-1] + 1})"
    return Reading(value, place, file.lines[line])


def _take(take: str, values: Sequence[float], file: Printed, line: int) -> float:
    try:
        return TAKES[take](values)
    except OverflowError:
        raise CallError(f"the {take} of its values is infinite ({file.quote(line)})") from None


def _spaced(text: str) -> str:
    return r"[ \t]+".join(map(re.escape, text.split()))


def _last_line_with(text: str, file: Printed) -> int:
    if not (found := [*re.finditer(_spaced(text), file.text)]):
        raise CallError(f"no line of its {file.name} holds {excerpt(text)}")
    return file.line_at(found[-1].start())


def _from_json(label: str, take: str | None, file: Printed) -> Reading:
    assert file.json is not None
    if label not in file.json:
        raise CallError(f"its {file.name} has no '{label}', only {excerpt([*file.json])}")
    value = file.json[label]
    values = value if take and isinstance(value, list) and value else [value]
    for each in values:
        if isinstance(each, float) and not math.isfinite(each):
            kind = "NaN" if math.isnan(each) else "infinite"
            raise CallError(f"its '{label}' is {kind} in {file.name}")
        if not isinstance(each, int | float | list):
            kind = "null" if each is None else f"{excerpt(each)}, not a number,"
            raise CallError(f"its '{label}' is {kind} in {file.name}")
    line = file.line_at(max(file.text.rfind(f'"{label}"'), 0))
    if take and not any(isinstance(each, list) for each in values):
        value = _take(take, values, file, line)
    return Reading(value, f"{file.name}, line {line + 1}", file.lines[line])


def _located(found: Sequence[re.Match[str]]) -> list[tuple[int, str]]:
    words, line, counted = [], 0, 0
    for match in found:
        start = max(match.start(1), match.start())
        line, counted = line + match.string.count("\n", counted, start), start
        words.append((line, (match[1] or "").strip().rstrip(",;")))
    return words


def _labelled(label: str, file: Printed, start: int) -> list[tuple[int, str]]:
    # The label must open its line, or `drift` would match `max drift`.
    line = re.compile(rf"^[ \t]*{_spaced(label)}(?:[ \t]*[=:][ \t]*|[ \t]+)(\S+)", re.M)
    if not (words := _located([*line.finditer(file.text, start)])):
        raise CallError(f"no line of its {file.name} starts with '{label}' and a number")
    for number, word in words:
        if not is_number(word):
            raise CallError(
                f"'{label}' is followed by {excerpt(word)}, not by a number ({file.quote(number)})"
            )
    return words


def _matches(name: str, pattern: str, file: Printed, start: int) -> list[tuple[int, str]]:
    search = re.compile(pattern, re.M)
    found = [*search.finditer(file.text, start)]
    words = _located(found)
    drops_sign = re.search(r"-\+?\]?\??\(", pattern)  # and means to
    for match, (line, word) in zip(found, words, strict=True):
        if _is_part_of_a_number(match, word, not drops_sign):
            raise CallError(
                f"the pattern of '{name}' takes {excerpt(word)}, which is only part of a number "
                rf"({file.quote(line)}). Let its group be (\S+)"
            )
    # A group of digits passes over stars and NaN, and `take` would choose among the rest.
    if _LOST_NUMBER.search(file.text, start) and not any(NO_VALUE.fullmatch(w) for _, w in words):
        for stand_in in _STAND_INS:
            text = file.text[:start] + _LOST_NUMBER.sub(stand_in, file.text[start:])
            for line, word in _located([*search.finditer(text, start)]):
                if _STAND_INS[0] in word and _STAND_INS[0] not in file.lines[line]:
                    raise CallError(f"its '{name}' is stars, NaN or infinite ({file.quote(line)})")
    if not words:
        raise CallError(f"nothing in its {file.name} matches the pattern of '{name}', {pattern}")
    return words


def _is_part_of_a_number(match: re.Match[str], word: str, sign_counts: bool) -> bool:
    if not is_number(word):
        return False
    start = match.string.index(word, match.start(1))
    before = re.search(r"[\d.edED+-]*$", match.string[max(start - 40, 0) : start])
    after = re.match(r"[\d.edED+-]*", match.string[start + len(word) : start + len(word) + 40])
    assert before
    assert after
    head = re.sub(r"^\.{2,}|^[edED]+", "", before[0])  # a row of dots, or the end of a word
    tail = after[0].rstrip(".edED+-")
    head = "" if head == "+" or (head == "-" and not sign_counts) else head
    if word not in (pieces := pieces_of(head + word + tail)):
        return all(map(is_number, pieces))
    return False


def _column(
    name: str, source: Source, file: Printed, heading: int | None, headings: Collection[str]
) -> list[tuple[int, str]]:
    try:
        if heading is None:
            rows = printed_tables.all_rows(file.lines)
        else:
            others = [" ".join(text.split()) for text in headings if text != source.after]
            rows = printed_tables.rows_below(file.lines, heading, others)
        if not rows:
            raise CallError(f"its {file.name} has no row of numbers, so '{name}' is missing")
        return printed_tables.column_of(rows, source.column)
    except printed_tables.TableError as error:
        raise CallError(
            f"its '{name}' cannot be read: {error.reason} ({file.quote(error.line)})"
        ) from None
