"""Reading YAML files as engineers write and save them.

YAML's own typing is not used: it reads `no` as false, `1e-3` as text and `010` as eight,
and lets a repeated key replace the first without a word.
"""

import codecs
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from rbo_dist.errors import EntryError, InputError, KeyPath

MAX_BYTES = 2_000_000
MAX_ENTRIES = 200_000
MAX_DEPTH = 30

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?[0-9]+)?"
_INTEGER = re.compile(rf"[+-]?{_DIGITS}")
_FLOAT = re.compile(rf"[+-]?{NUMBER}")
_WORDS = {
    spelling: value
    for word, value in {"true": True, "false": False, "null": None, "~": None, "": None}.items()
    for spelling in (word, word.title(), word.upper())
}


@dataclass(frozen=True)
class Document:
    path: Path
    content: dict[str, Any] = field(default_factory=dict)
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def locate(self, error: EntryError) -> InputError:
        """The same error with the file's name and the line of the nearest enclosing key."""
        key = error.key
        while key and key not in self.lines:
            key = key[:-1]
        line = f", line {self.lines[key]}" if key else ""
        return InputError(f"{self.path}{line}: {error}")


def read_document(path: Path) -> Document:
    document = Document(path)
    try:
        root = yaml.compose(_read_text(path), Loader=yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise EntryError((), "expected lines of the form 'key: value'.")
        document.content.update(_construct(root, (), document.lines))
    except EntryError as error:
        raise document.locate(error) from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{line}: not valid YAML ({error.problem}). Check the indentation (spaces, not "
            "tabs) and brackets, and put quotes around text that holds ': ', that starts with '*' "
            "or '[', or that has an index such as A[0] within [ ] or { }."
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not a text file. Save it as YAML in UTF-8.") from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {MAX_DEPTH} deep. Flatten it.") from None
    return document


def plain_value(text: str) -> Any:
    """The number, truth value or null that unquoted text stands for, or else the text."""
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text) and len(text) < 40:
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES:,} bytes. Is it the right file?")
    # Bytes of an unknown code page are replaced, which is harmless in comments alone.
    text = raw.decode(marked_encoding(raw), errors="replace")
    return text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")


def marked_encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _construct(node: yaml.Node, key: KeyPath, lines: dict[KeyPath, int]) -> Any:
    lines.setdefault(key, node.start_mark.line + 1)
    if len(lines) > MAX_ENTRIES or len(key) > MAX_DEPTH:
        raise EntryError(
            key[:1],
            f"more than {MAX_ENTRIES:,} entries or {MAX_DEPTH} levels once aliases are expanded. "
            "Use fewer aliases.",
        )
    if isinstance(node, yaml.SequenceNode):
        return [_construct(item, (*key, i), lines) for i, item in enumerate(node.value)]
    if isinstance(node, yaml.MappingNode):
        return _construct_mapping(node, key, lines)
    text = _text(node, key)
    return text if getattr(node, "style", None) else plain_value(text)


def _construct_mapping(
    node: yaml.MappingNode, key: KeyPath, lines: dict[KeyPath, int]
) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for name_node, value_node in node.value:
        name = _text(name_node, key)
        first_line = lines.get((*key, name))
        lines[*key, name] = name_node.start_mark.line + 1
        if name in mapping:
            raise EntryError((*key, name), f"given twice (first on line {first_line}). Keep one.")
        mapping[name] = _construct(value_node, (*key, name), lines)
    merged = mapping.pop("<<", [])
    for shared in merged if isinstance(merged, list) else [merged]:
        if not isinstance(shared, dict):
            raise EntryError((*key, "<<"), "only a mapping can be merged.")
        mapping = shared | mapping
    return mapping


def _text(node: yaml.Node, key: KeyPath) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise EntryError(key, "a key must be a plain name.")
    if "\N{REPLACEMENT CHARACTER}" in node.value:
        raise EntryError(key, f"{node.value!r} is in an unknown encoding. Save the file as UTF-8.")
    return str(node.value)
