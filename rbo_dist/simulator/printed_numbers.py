"""Numbers as programs print them, Fortran's forms among them."""

import math
import re

_MANTISSA = r"(?:\d+(?:\.\d*)?|\.\d+)"
# Fortran drops the letter from a power of three digits: 1.234-105.
_BARE_POWER = r"\d?\.\d+[+-][1-9]\d\d(?![\d.])"
_NUMBER = re.compile(rf"[+-]?(?:{_BARE_POWER}|{_MANTISSA}(?:[edq][+-]?\d+)?)", re.I | re.A)
_NAN = r"nan[qs]?(?:\(\w*\))?|1\.#(?:ind|[qs]nan)\w*"
_INFINITY = r"inf(?:inity)?|1\.#inf\w*"
NO_VALUE = re.compile(rf"(?P<stars>[+-]?\*+)|[+-]?(?:(?P<nan>{_NAN})|{_INFINITY})", re.I)
# In 1.0E+002.0E+00 the power has two digits, and the next number starts with the third.
_PIECE = re.compile(
    rf"{NO_VALUE.pattern}|[+-]?\d\.\d+[edq][+-]\d{{2,3}}(?=\d\.)|{_NUMBER.pattern}", re.I | re.A
)


def is_number(word: str) -> bool:
    """Also for what stands in a number's place: stars, NaN or infinity."""
    return bool(_NUMBER.fullmatch(word) or NO_VALUE.fullmatch(word))


def value_of(word: str) -> float:
    """Raises ValueError with what the word is, unless it is a finite number."""
    if found := NO_VALUE.fullmatch(word):
        stars = "stars, so the number overflowed the program's format"
        raise ValueError(stars if found["stars"] else "NaN" if found["nan"] else "infinite")
    if not _NUMBER.fullmatch(word):
        raise ValueError(f"{word[:40]!r}, not a number")
    value = float(re.sub(r"[dq]|(?<=\d)(?=[+-])", "e", word.lower()))
    if math.isinf(value):
        raise ValueError("infinite")
    return value


def pieces_of(word: str) -> list[str]:
    """The numbers that ran together in a word, or the word itself if the cuts are not certain."""
    if is_number(word) or not ("." in word or "*" in word):  # 2024-01-05 is no three numbers
        return [word]
    pieces: list[str] = []
    position = 0
    while position < len(word):
        if not (found := _PIECE.match(word, position)):
            return [word]
        # Nothing shows where 123.456789.012 is to be cut.
        if pieces and found[0][0] in "0123456789." and not re.search("[a-zA-Z*]", pieces[-1]):
            return [word]
        pieces.append(found[0])
        position = found.end()
    return pieces
