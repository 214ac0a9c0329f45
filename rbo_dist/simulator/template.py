"""A program's input file, with fields such as `{{depth}}` or `{{P:12.5e}}`."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rbo_dist.errors import EvaluationError, InputError, excerpt, unknown
from rbo_dist.fields import declared_name

# CalculiX reads so many characters of a number, and drops the rest without a word.
DEFAULT_WIDTH = 20
_LEAST_DIGITS = (
    5  # of a number that is rounded to fit; ten columns hold so many with sign and power
)
_HARMLESS_CUT = 1e-9  # relative; far below what any program prints

# On bytes, so that the rest of a template reaches the program in whatever encoding it has.
_FIELD = re.compile(rb"\{\{[ \t]*([^{}:\s]+)[ \t]*(?::([^{}\r\n]*))?\}\}")
_REFERENCE = re.compile(r"\w+(\.\w+|\[\d+\]){0,2}")
_FORMULA = re.compile(rb"\{\{([\w.\[\]() \t+*/^-]+)(?::[^{}\r\n]*)?\}\}")
_POWER = re.compile(rb"[eEdD][+-]?\d+")
# Python's format for a number, without the separators of thousands, which no solver reads.
_FORMAT = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d{0,3})(?P<digits>(?:\.\d{1,2})?[deEfFgGn]?)"
)
_WIDTH_ALONE = re.compile(r"(?P<align>[<>^]?)(?:[1-9][0-9]{0,2})?")
# A name from a catalogue must not end a string, a card or a command of the program's language.
_PLAIN_TEXT = re.compile(r"\w[\w ./+\N{MULTIPLICATION SIGN}-]*")


@dataclass(frozen=True)
class Field:
    name: str
    form: str
    line: int
    # What the template joins to the number, as in `-{{P}}` and `{{E}}e9`. A reader counts it too.
    sign: str = ""
    power: str = ""

    def __str__(self) -> str:
        return f"{{{{{self.name}{':' * bool(self.form)}{self.form}}}}}"

    @property
    def width(self) -> int | None:
        """The width that the format states."""
        parts = _FORMAT.fullmatch(self.form)
        return int(parts["width"]) if parts and parts["width"] else None

    def text(self, value: float | str) -> str:
        """Raises ValueError, with the reason and the remedy, if the field cannot hold the value."""
        alone = _WIDTH_ALONE.fullmatch(self.form)
        if isinstance(value, str):
            text = format(value, self.form)
        elif alone:
            room = self.width or DEFAULT_WIDTH - len(self.sign + self.power)
            text = _fitted(value, room, may_have_power=not self.power)
            text = format(text, f"{alone['align'] or '>'}{self.width or ''}")
        elif not self.form.endswith("d"):
            text = _padded(value, self.form)
        elif value.is_integer():
            text = _padded(int(value), self.form)
        else:
            raise ValueError("it is not a whole number. Use the format .0f to round it")
        if self.width and len(text) > self.width:
            raise ValueError(
                f"'{text}' has {len(text)} characters, and would run into the next column. Widen "
                "the field, or give it fewer digits"
            )
        return text


def fields_of(template: bytes) -> Iterator[tuple[re.Match[bytes], Field]]:
    line, counted = 1, 0
    for found in _FIELD.finditer(template):
        start, end = found.span()
        line, counted = line + template.count(b"\n", counted, start), start
        name, form = ((part or b"").decode(errors="replace").strip() for part in found.groups())
        before, power = template[start - 1 : start], _POWER.match(template, end)
        sign = before.decode() if before in (b"-", b"+") else ""
        yield found, Field(name, form, line, sign, power[0].decode() if power else "")


def template_formats(
    template: bytes, declared: Collection[str], choices: Mapping[str, Sequence[str]]
) -> dict[str, list[str]]:
    """The names that a template uses, each with its formats. `choices` are written as text."""
    formats: dict[str, list[str]] = {}
    for _, field in fields_of(template):
        try:
            _check(field, declared, choices)
        except InputError as error:
            raise InputError(f"line {field.line}: {error}") from None
        formats.setdefault(field.name, []).append(field.form)
    for found in _FORMULA.finditer(template):
        words = re.findall(r"[\w.]+(?:\[\d+\])?", found[1].decode())
        if not _FIELD.fullmatch(found[0]) and any(
            declared_name(word) in declared for word in words
        ):
            line = template.count(b"\n", 0, found.start()) + 1
            raise InputError(
                f"line {line}: a field holds one name, not {excerpt(found[1].decode())}. Give a "
                "formula a name under 'define', and use that."
            )
    if not formats:
        raise InputError("holds no field such as {{load}}. Add one, and save the file as UTF-8.")
    return formats


def _check(field: Field, declared: Collection[str], choices: Mapping[str, Sequence[str]]) -> None:
    # An element's index and a catalogue's column are checked once the problem has been read.
    if declared_name(field.name) not in declared or not _REFERENCE.fullmatch(field.name):
        hint = " Give a formula a name under 'define'." * bool(re.search("[-+*/^(]", field.name))
        raise InputError(unknown("name", field.name, declared) + hint)
    if "." not in field.name and (rows := choices.get(declared_name(field.name))):
        if not _WIDTH_ALONE.fullmatch(field.form):
            raise InputError(f"{field} is a row's name. Give it a width below 1000, or no format.")
        for name in (name for name in rows if not _PLAIN_TEXT.fullmatch(name)):
            raise InputError(
                f"{field} would write {excerpt(name)}, which a program may take for more than a "
                "name. Rename that row with letters, digits, spaces and . / + - alone."
            )
        return
    try:
        if not _FORMAT.fullmatch(field.form):  # first, since a huge width would fill the memory
            raise ValueError
        float(format(1 if field.form.endswith("d") else 1.5, field.form))
    except ValueError:
        raise InputError(
            f"'{field.form}' is not a format for a number. Use one such as 12.5e."
        ) from None


def fill_template(template: bytes, values: Mapping[str, float | str], file: str) -> bytes:
    pieces, done = [], 0
    for found, field in fields_of(template):
        try:
            text = field.text(values[field.name])
        except ValueError as error:
            # The template is at fault and not the point, which must not count as a failure.
            raise EvaluationError(
                f"{file}, line {field.line}: {field} cannot hold {values[field.name]!r}: {error}."
            ) from None
        pieces += [template[done : found.start()], text.encode()]
        done = found.end()
    return b"".join([*pieces, template[done:]])


def _padded(value: float, form: str) -> str:
    """Some padding makes another number, or none: `0<4d` writes 12 as 1200."""
    text, parts = format(value, form), _FORMAT.fullmatch(form)
    with suppress(ValueError):
        if parts and number_in(text) == float(format(value, parts["digits"])):
            return text
    raise ValueError(f"its padding makes it '{text}'. Pad with spaces, or with zeros as in 08.3f")


def number_in(text: str) -> float:
    """The value of a filled field, whose sign may stand apart from its digits."""
    return float(text.replace(" ", ""))


def _fitted(value: float, room: int, may_have_power: bool) -> str:
    """With as many digits as fit. Always with a point, since Fortran's F10.3 reads 12 as 0.012."""
    exact = re.sub(r"^(-?\d)e", r"\1.0e", repr(value))
    if len(exact) <= room and (may_have_power or "e" not in exact):
        return exact
    for digits in range(17, _LEAST_DIGITS - 1, -1):
        texts = [np.format_float_positional(value, digits, fractional=False, trim=".")]
        if may_have_power:
            text = np.format_float_scientific(value, digits - 1, trim="0", exp_digits=1)
            texts.append(text.replace("e+", "e"))
        for text in texts:
            if len(text) <= room and math.isfinite(float(text)):
                return text
    raise ValueError(
        f"{room} characters leave it fewer than {_LEAST_DIGITS} digits. Widen the field, or state "
        "its digits, as in 8.2e"
    )


def was_too_long(value: float, sign: str = "", power: str = "") -> bool:
    """Whether the default of releases to 0.2.0, `repr`, is another number in the default width."""
    text = f"{sign}{value!r}{power}".lower().replace("d", "e").replace("--", "-")
    if len(text) <= DEFAULT_WIDTH:
        return False
    try:
        return not math.isclose(float(text[:DEFAULT_WIDTH]), float(text), rel_tol=_HARMLESS_CUT)
    except ValueError:
        return True
