"""Tells a row of units below the header from a first sample that was mistyped or is missing."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from rbo_dist.problem.tables.numbers import Cell, is_number

_SYMBOL = re.compile(
    r"(da|[GMTkKhdcmμunp])?(N|Pa|m|g|s|t|J|W|Wh|Hz|V|A|K|[lL]|Ω|bar|rad|mol|ε)"
    r"|(?i:[kmg]?(n|pa|nm|nmm|nms)|[km]?(psi|psf|lbs?f?|ips?)|ks[if]|[pk][lc]f|[kmc]?p|kgf?|tf|[mck]m"
    r"|in(ch(es)?)?|ft|feet|yd|mi|mils?|oz|tons?|tonnes?|(kilo|milli|centi)?(met(er|re)|newton)s?"
    r"|h|hrs?|hours?|min|sec|seconds?|d|days?|a|yrs?|years?|rpm|mph|kph|kts?|knots?|gal|atm|db"
    r"|deg(rees?)?|(deg|°) ?[cfk]?|(micro|μ|u)?strain|cycles?|pcs|ppm|percent|pct|eur|usd|gbp|chf)"
    r"|[CF%‰€$£]"
)
_POWER = re.compile(r"(?:\^|\*\*)\(?-?[0-9.]+\)?|(?<=[^\W\d])(?:-[1-4]|[2-46])(?![0-9.,])")
_FACTOR = re.compile(r"^(?:1 ?(?=/)|[x\u00d7]? ?10(?:\^|\*\*)-?[0-9]+)")
_BRACKETS = re.compile(r"\[(.*)\]|\((.*)\)|\{(.*)\}|<(.*)>")
_NO_UNIT = re.compile(r"[-\u2013\u2014]*|/|(dimension|unit)less", re.IGNORECASE)
_CAPTION = re.compile(r"#|#? ?(units?|einheit(en)?|unités?|unidad(es)?):?", re.IGNORECASE)
_MISSING = re.compile(
    r"[+-]?(nan|inf(inity)?|∞)|n[./]?[ad]\.?|null|none|nil|missing|error|true|false|\?+|#.*",
    re.IGNORECASE,
)
_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")


def split_at_spaces(line: str) -> list[str]:
    """A unit in brackets may hold spaces. NumPy's savetxt writes '#' before the line."""
    return re.findall(r"\[[^]]{0,200}\]|\([^)]{0,200}\)|\S+", line.lstrip("#"))


def bare(cell: str) -> str:
    found = _BRACKETS.fullmatch(cell := cell.lstrip("# "))
    return found[found.lastindex or 0].strip() if found else cell


def are_units(cells: Sequence[str], wanted: Iterable[int], below: Sequence[Cell]) -> bool:
    """Whether no cell could be a sample's, and the row shows that it holds units.

    `wanted` are the positions of the columns that are read, and `below` is the next row.
    """
    wanted, shown, unknown = set(wanted), False, False
    for position, cell in enumerate(cells):
        if _NO_UNIT.fullmatch(bare(cell)):
            shown |= bare(cell) != cell
        elif _CAPTION.fullmatch(cell):
            shown = True
        elif _is_unit(cell):
            # In a column of labels, an `A` is no ampere.
            of_numbers = any(map(is_number, below[position : position + 1]))
            shown, unknown = shown or position in wanted or of_numbers, True
        elif re.search(r"\d", cell) or (position in wanted and _MISSING.fullmatch(bare(cell))):
            return False
        else:
            unknown = True
    return shown or not unknown


def _is_unit(cell: str) -> bool:
    text = _SUPERSCRIPTS.sub(lambda power: f"^{power[0]}", bare(cell).replace("º", "°"))
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if _MISSING.fullmatch(text):
        return False
    # Brackets mark a unit that is not known here, unless they hold something like a number.
    if bare(cell) != cell.lstrip("# ") and (cell == "[1]" or re.match(r"[^\W\d]{2}|\D+$", text)):
        return True
    if re.fullmatch(r"[lLIOoS][0-9]+", text):  # a letter that was typed for a digit
        return False
    symbols = re.findall(r"[^-\s/*·⋅.()]+", _POWER.sub(" ", _FACTOR.sub("", text)))
    return bool(symbols) and all(map(_SYMBOL.fullmatch, symbols))
