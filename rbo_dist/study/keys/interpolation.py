"""Hydra's ${...} in overrides, study files and config files, filled in after the overrides."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from rbo_dist.errors import EntryError, excerpt
from rbo_dist.options import config_fields
from rbo_dist.study.keys.config import StudySettings, compose_config, nest
from rbo_dist.study.keys.hypercube import Interval
from rbo_dist.study.keys.sweep import Axis, Sweep

_CHOICES = ("method", "cluster")
_SHELL_KEYS = ("cluster.prologue", "problem.model.command")
_VARIES = "${varies_by_run:}"  # no such resolver, so whatever depends on it has no value


class Interpolation:
    """`sweep` has the values that all runs share, and `first` those of the first run too."""

    def __init__(self, sweep: Sweep, fixed: dict[str, Any]) -> None:
        self._folders, self._fixed = sweep.config_dirs, fixed
        varying = {key: value for key, value in sweep.entries.items() if key not in fixed}
        self._filled: dict[Any, tuple[dict[str, Any], Any]] = {}
        self._distinct: dict[str, Any] = {}
        shared = _Config(fixed | dict.fromkeys(varying, _VARIES), self._folders, fixed)
        for key, axis in varying.items():
            if isinstance(axis, Axis) and _has_template([*axis.values]):
                varying[key] = Axis(tuple(shared.of_axis(key, value) for value in axis.values))
        starts = {key: _first_of(value) for key, value in varying.items()}
        first = _Config(fixed | starts, self._folders).filled()
        entries = dict(sweep.entries) | varying
        self.first, self._is_constant = dict(fixed), "method" not in varying or not self._folders
        for key, value in first.items():
            if key not in fixed and key.startswith("method.") and "method" in varying:
                continue  # from the file of one method alone
            self.first[key] = value
            if not shared.has_value(key):
                if key.split(".")[0] in ("cluster", *config_fields(StudySettings)):
                    raise EntryError((key,), "holds for the whole study, so it cannot use an axis.")
                entries[key], self._is_constant = shared.templates[key], False
            elif key in fixed and not _has_template(value):  # or it would be filled in twice
                entries[key] = value
        self.sweep = replace(sweep, entries=entries)
        methods = sweep.axes.get("method", [fixed.get("method")])
        configs = [] if self._is_constant else [fixed | {"method": choice} for choice in methods]
        texts = [[*_Config(own, self._folders).templates.values()] for own in configs]
        text = f"{texts} {fixed.get('out')}"
        # Runs are filled in once for each combination of the axes that a template may name.
        self._used = [k for k in varying if k == "method" or any(p in text for p in k.split("."))]

    def of_run(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        if self._is_constant:
            return values
        used = [values[key] for key in self._used]
        if (identity := tuple(map(id, used))) not in self._filled:
            given = {key: value for key, value in values.items() if key not in self.first}
            filled = _Config({**given, **self._fixed}, self._folders).filled()
            # Equal values are one object, so that runs can share the problem that is built of it.
            own = {k: self._distinct.setdefault(repr(v), v) for k, v in filled.items()}
            self._filled[identity] = own, used  # which keeps their ids from being given to others
        return {**values, **self._filled[identity][0]}

    def in_groups(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """The composed config, with what its own files left open."""
        own = {key: value for key, value in self.first.items() if key not in self._fixed}
        top = {key: value for key, value in own.items() if key in config}
        return {**config, **top, "cluster": nest(own, "cluster", config["cluster"])}


class _Config:
    """One run's config with its overrides, as OmegaConf sees it."""

    def __init__(
        self, values: Mapping[str, Any], folders: Any, choices: Mapping[str, Any] | None = None
    ) -> None:
        base = compose_config(values if choices is None else choices, folders)
        flat = {key: value for key, value in base.items() if key not in _CHOICES}
        for group in _CHOICES:
            flat |= {f"{group}.{k}": v for k, v in nest(values, group, base[group]).items()}
        flat |= {k: v for k, v in values.items() if k.split(".")[0] not in _CHOICES}
        if values.get("method") is _VARIES:
            flat["method.name"] = _VARIES
        self._flat, self._tree = flat, OmegaConf.create()
        # `problem` is itself a value, so the keys under it stand under other names.
        self._aliases = {k: f"_{i}" for i, k in enumerate(flat) if k.startswith("problem.")}
        # `out` is filled in last, when the method's defaults are known too.
        self.templates = {
            key: value
            for key, value in flat.items()
            if key != "out" and value is not _VARIES and _has_template(value)
        }

    def filled(self) -> dict[str, Any]:
        return {key: self._value(key) for key in self.templates}

    def has_value(self, key: str) -> bool:
        with suppress(EntryError):
            self._value(key)
            return True
        return False

    def of_axis(self, key: str, value: Any) -> Any:
        if not _has_template(value):
            return value
        with _told(key, value, " The values of an axis cannot use another axis."):
            self._built()["_value"] = self._escaped(key, value)
            return _content(self._tree["_value"])

    def _value(self, key: str) -> Any:
        tree = self._built()
        with _told(key, self._flat[key]):
            return _content(OmegaConf.select(tree, self._aliases.get(key, key)))

    def _built(self) -> DictConfig:
        """Only on demand, since most studies have nothing to fill in."""
        for key, value in () if self._tree else self._flat.items():
            with _told(key, value):
                OmegaConf.update(self._tree, self._aliases.get(key, key), self._escaped(key, value))
        return self._tree

    def _escaped(self, key: str, value: Any) -> Any:
        """As plain data. In a line for the shell, ${NAME} is the shell's unless it names a key."""
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(k): self._escaped(f"{key}.{k}", own) for k, own in value.items()}
        if isinstance(value, list | tuple):
            return [self._escaped(key, own) for own in value]
        if not isinstance(value, str):
            is_plain = value is None or isinstance(value, int | float)
            return value if is_plain else str(getattr(value, "name", value))
        if key in _SHELL_KEYS and value is not _VARIES:
            heads = "|".join({re.escape(name.split(".")[0]) for name in self._flat})
            value = re.sub(rf"(?<!\\)\$\{{(?!oc\.|now:|\.|(?:{heads})[.}}])", r"\\${", value)
        for name, alias in self._aliases.items():
            value = value.replace(f"${{{name}}}", f"${{{alias}}}")
        return value


@contextmanager
def _told(key: str, value: Any, note: str = "") -> Iterator[None]:
    try:
        yield
    except (OmegaConfBaseException, RecursionError) as error:
        reason = str(error).splitlines()[0][:200]
        if "varies_by_run" in reason:
            raise EntryError((key,), f"cannot fill in {excerpt(value)}.{note}") from None
        raise EntryError(
            (key,),
            f"cannot fill in {excerpt(value)} ({reason}). Name a key, as in ${{seed}}, or a "
            "variable, as in ${oc.env:USER}; write \\${ for the text itself.",
        ) from None


def _content(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True) if OmegaConf.is_config(node) else node


def _has_template(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(_has_template, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, str) and "${" in value


def _first_of(varying: Axis | Interval) -> Any:
    return varying.values[0] if isinstance(varying, Axis) else varying.low
