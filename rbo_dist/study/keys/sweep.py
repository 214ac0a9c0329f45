"""What the user asked for: dotted keys with values or axes, from overrides and a study file."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep
from hydra.errors import HydraException

from rbo_dist.errors import EntryError, InputError, excerpt
from rbo_dist.shipped import choices_of, find_file
from rbo_dist.study.keys.hypercube import Interval
from rbo_dist.study.keys.quoting import advice
from rbo_dist.yaml_file import Document, read_document

MAX_RUNS = 1_000_000
GROUPS = ("problem", "method", "cluster")
_HYDRA_FUNCTIONS = ("range(", "choice(", "glob(", "interval(", "sort(", "shuffle(")
_HYDRA_WRAPPERS = ("tag(", "int(", "float(")
# How deep the lists of a single value go, for keys where a list is not yet an axis.
_LIST_DEPTH = {"bounds": 1, "constraints": 1, "directives": 1, "prologue": 1}
_LIST_DEPTH |= {"cut_sets": 2, "correlation": 2, "columns": 1, "outputs": 1, "files": 1}
_LATER_LISTS = ("values", "probabilities", "truncate", "fractile", "copulas", "variables", "of")


@dataclass(frozen=True)
class Axis:
    values: tuple[Any, ...]


@dataclass(frozen=True)
class Sweep:
    entries: Mapping[str, Any] = field(default_factory=dict)  # a value, an Axis or an Interval
    additions: frozenset[str] = frozenset()  # keys written with '+'
    config_dirs: tuple[Path, ...] = ()
    study: Document | None = None
    from_study: frozenset[str] = frozenset()

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        return {key: value.values for key, value in self.entries.items() if isinstance(value, Axis)}

    def updated(self, entries: Mapping[str, Any]) -> "Sweep":
        """Keys may start with '+'. A key that comes again keeps its place among the axes."""
        plain = {key.lstrip("+"): value for key, value in entries.items()}
        added = {key.lstrip("+") for key in entries if key.startswith("+")}
        return replace(
            self,
            entries={**self.entries, **plain},
            additions=self.additions | added,
            from_study=self.from_study - plain.keys(),
        )

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give an error the study file's name and line, if its key came from there."""
        try:
            yield
        except EntryError as error:
            name = ".".join(map(str, error.key))
            if self.study and any(f"{key}.".startswith(f"{name}.") for key in self.from_study):
                key = (name,) if (name,) in self.study.lines else (*name.split("."),)
                raise self.study.locate(EntryError(key, error.reason)) from None
            raise InputError(str(error)) from None


def read_sweep(entries: Mapping[str, Any], config_dirs: Sequence[Path] = ()) -> Sweep:
    """`entries` on top of the study file that they name, if any."""
    sweep = Sweep(config_dirs=tuple(config_dirs))
    if isinstance(choice := entries.get("study"), Axis | Interval):
        raise InputError("study: cannot be an axis. Run one study at a time.")
    if choice is not None:
        document = read_document(find_file("study", str(choice), config_dirs))
        content = {key: value for key, value in document.content.items() if key != "description"}
        try:
            if "study" in content:
                raise EntryError(("study",), "a study cannot name another. Remove this line.")
            if "failure" in content:
                raise EntryError((), "this is a problem file. Give it as problem=FILE.")
            own = entries_from_mapping(content, config_dirs)
        except EntryError as error:
            raise document.locate(error) from None
        if "problem" in own:
            own["problem"] = _beside(own["problem"], document.path.parent)
        if entries.get("cluster", own.get("cluster")) != own.get("cluster"):
            own = {key: value for key, value in own.items() if not key.startswith("cluster.")}
        sweep = sweep.updated(own)
        sweep = replace(sweep, study=document, from_study=frozenset(sweep.entries))
    return sweep.updated(entries)


def entries_from_overrides(
    overrides: Iterable[str], config_dirs: Sequence[Path] = ()
) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for override in overrides:
        key, equals, text = override.partition("=")
        if key.startswith("~"):
            key, value = key[1:], None
        elif equals and key.strip("+"):
            value = _parse(key, text, config_dirs)
        else:
            raise InputError(
                f"{excerpt(override)} is not of the form KEY=VALUE, as in problem=beam."
            )
        if key.lstrip("+") in (given.lstrip("+") for given in entries):
            raise InputError(f"{key}: given twice. For a sweep, write {key}=a,b once.")
        entries[key] = value
    return entries


def entries_from_mapping(
    content: Mapping[str, Any], config_dirs: Sequence[Path] = (), prefix: str = ""
) -> dict[str, Any]:
    """Nested keys become dotted, lists become axes, and text may use Hydra's sweep grammar."""
    entries: dict[str, Any] = {}
    for name, value in content.items():
        key = prefix[:-1] if name == "name" and prefix[:-1] in GROUPS else f"{prefix}{name}"
        if isinstance(value, range | tuple | np.ndarray | np.generic):
            value = value.tolist() if isinstance(value, np.ndarray | np.generic) else list(value)
        if key == "zip":
            found: dict[str, Any] = {key: _zipped_keys(value)}
        elif isinstance(value, Mapping) and key != "problem.target" and not _is_catalogue(key):
            found = entries_from_mapping(value, config_dirs, f"{key}.")
        elif _depth(value) > _list_depth(key):
            found = {key: _axis(key, value)}
        elif isinstance(value, str) and key != "out":
            parsed = _parse(key, value, config_dirs)
            found = {key: value if isinstance(parsed, list | dict) else parsed}
        else:
            found = {key: value}
        for repeated in found.keys() & entries.keys():
            raise EntryError((repeated,), "given twice. Keep one.")
        entries |= found
    return entries


def _is_catalogue(key: str) -> bool:
    """Its rows replace the file's, and their names may hold a dot."""
    return key.startswith("problem.design.") and key.split(".")[3:] == ["catalogue"]


def _list_depth(key: str) -> int:
    *parents, last = key.split(".")
    # A constant or an option may be called `values`, and its list is an axis like any other.
    is_named = parents[-1:] in (["constants"], ["method"]) and last in _LATER_LISTS
    return 0 if is_named else _LIST_DEPTH.get(last, int(last in _LATER_LISTS))


def _depth(value: Any) -> int:
    if isinstance(value, Mapping) and "at_least" in value:
        return 1  # it stands where a cut set's list would
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _beside(problem: Any, folder: Path) -> Any:
    """A study's problem files are looked for next to it first."""
    if isinstance(problem, Axis):
        return Axis(tuple(_beside(choice, folder) for choice in problem.values))
    return str(folder / str(problem)) if (folder / str(problem)).is_file() else problem


@cache
def _parser() -> OverridesParser:
    return OverridesParser.create()


def _parse(key: str, text: str, config_dirs: Sequence[Path]) -> Any:
    if key.lstrip("+") == "zip":
        return _zipped_keys(text)
    try:
        # Hydra's keys cannot hold every name that a problem may use, so it reads the value alone.
        override = _parser().parse_override(f"key={text}")
    except (HydraException, RecursionError) as error:
        if (
            text.startswith((*_HYDRA_WRAPPERS, "interval(", "log(interval("))
            and "interval(" in text
        ):
            raise EntryError(
                (key,),
                f"cannot read {excerpt(text)}. Write interval(4,6), tag(log,interval(1e-4,1e-2)) "
                "or int(interval(2,9)), with numbers. In YAML's [ ] or { }, put it in quotes.",
            ) from None
        if text.startswith((*_HYDRA_FUNCTIONS, "[", "{", "'", '"')) or text.endswith(","):
            reason = str(error).splitlines()[0][:200]
            raise EntryError(
                (key,), f"cannot read {excerpt(text)} ({reason}). {advice(key, text)}"
            ) from None
        return text  # an expression or a path, which Hydra would want in quotes
    if not override.is_sweep_override():
        value = override.value()
        # A folder named 007 or 1e3 is not a number.
        return text if key == "out" and isinstance(value, int | float) else value
    if isinstance(interval := override.value(), IntervalSweep):
        return _interval(key, interval)
    if isinstance(pattern := override.value(), Glob):
        return _axis(key, pattern.filter(list(choices_of(key, config_dirs))))
    try:
        values = itertools.islice(override.sweep_iterator(), MAX_RUNS + 1)
        return _axis(key, [override._convert_value(value) for value in values])
    except (HydraException, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise EntryError((key,), f"cannot read {excerpt(text)} ({error}).") from None


def _axis(key: str, values: list[Any]) -> Axis:
    if not 0 < len(values) <= MAX_RUNS:
        raise EntryError((key,), f"an axis needs 1 to {MAX_RUNS:,} values. Change the list.")
    return Axis(tuple(value.item() if isinstance(value, np.generic) else value for value in values))


def _interval(key: str, given: IntervalSweep) -> Interval:
    low, high = given.start, given.end
    assert low is not None
    assert high is not None
    if others := sorted(given.tags - {"log"}):
        reason = f"unknown tag {excerpt(others[0])}. The only one is log: tag(log,interval(a,b))."
    elif not -math.inf < low < high < math.inf:
        reason = f"an interval needs two finite ends, the lower first, and not {low} and {high}."
    elif given.tags and low <= 0:
        reason = (
            "an interval on a log scale must lie above 0. Raise its lower end, or drop the tag."
        )
    elif key.lstrip("+") == "seed":
        reason = "cannot be an interval, as it seeds the points. Use repeats=N for other samples."
    elif key.lstrip("+") in (*GROUPS, "engine"):
        reason = "takes names, so it cannot be an interval. List them, as in a,b."
    else:
        return Interval(low, high, is_log=bool(given.tags), is_whole=isinstance(low, int))
    raise EntryError((key,), reason)


def _zipped_keys(value: Any) -> list[str] | None:
    """Read here, since Hydra's lists cannot hold a key such as problem.copulas[0].tau."""
    if value is None or value == "null":
        return None
    if isinstance(value, str):
        text = value.strip()
        value = (text[1:-1] if text.startswith("[") and text.endswith("]") else text).split(",")
    items = value if isinstance(value, list) else [value]
    keys = [str(item).strip(" '\"").lstrip("+") for item in items]
    if any(key.startswith("[") for key in keys):
        raise EntryError(("zip",), "a study has one such axis. Write zip=[KEY,KEY,...].")
    if len(keys) < 2 or len({*keys}) < len(keys) or any(len(key.split()) != 1 for key in keys):
        raise EntryError(("zip",), "needs two or more different keys, as in zip=[target,samples].")
    return keys
