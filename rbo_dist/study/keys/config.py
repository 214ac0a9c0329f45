"""The composed config: Hydra's groups and defaults, and the settings that hold for a study."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from rbo_dist.errors import EntryError, InputError, unknown
from rbo_dist.shipped import CONF, group_files, shipped_methods
from rbo_dist.study.keys.quoting import quoted


@dataclass(frozen=True)
class RunSettings:
    """The top-level keys that can change a result. Each may be an axis."""

    target: float | None
    samples: int | None
    check_samples: int | None
    confidence: float | None
    seed: int
    engine: Literal["compiled", "numpy"]

    def __post_init__(self) -> None:
        _at_least(self, samples=1, check_samples=1, seed=0)
        if self.confidence is not None and not 0.5 <= self.confidence < 1:
            raise EntryError(("confidence",), "must be at least 0.5 and below 1, such as 0.95.")


@dataclass(frozen=True)
class StudySettings:
    """The top-level keys that hold for a whole study."""

    study: str | None
    starts: int | None
    repeats: int | None
    out: str | None
    parallel: Literal["auto", "runs", "chunks"]
    chunk_size: int | None
    cache_mb: int

    def __post_init__(self) -> None:
        _at_least(self, starts=1, repeats=1, chunk_size=1, cache_mb=0)
        require_folder(self.out or "")


def require_folder(out: str) -> str:
    if re.match(r"[A-Za-z][\w+.:-]+://", out):
        raise EntryError(
            ("out",),
            f"{out} is a URL, and results are written to a folder. Give a local or mounted "
            "folder, and copy it there afterwards.",
        )
    return out


def _at_least(settings: Any, **limits: int) -> None:
    for name, least in limits.items():
        if (value := getattr(settings, name)) is not None and value < least:
            raise EntryError((name,), f"must be at least {least}, not {value}.")


def compose_config(choices: Mapping[str, Any], config_dirs: tuple[Path, ...]) -> dict[str, Any]:
    """conf/config.yaml with the chosen `method` and `cluster`. Treat the result as read-only.

    Its ${...} are left for `Interpolation`, which knows the overrides.
    """
    choices = {
        key: interpolate(choice, {}, key) if isinstance(choice := choices.get(key), str) else choice
        for key in ("cluster", "method")
    }
    overrides = []
    if (choice := choices.get("cluster")) is not None:
        files = group_files("cluster", config_dirs)
        if str(choice) not in files:
            raise EntryError(("cluster",), unknown("cluster", choice, files))
        shipped = CONF / "cluster" / f"{choice}.yaml"
        if shipped.exists() and files[choice] != shipped:
            raise InputError(f"{files[choice]}: a shipped cluster has this name. Rename it.")
        overrides.append(f"cluster={quoted(str(choice))}")
    method = choices.get("method")
    if isinstance(method, str) and method in group_files("method", config_dirs):
        return _compose((*overrides, f"method={quoted(method)}"), config_dirs)
    config = _compose(tuple(overrides), config_dirs)
    return config if method is None else config | {"method": {"name": method}}


@lru_cache(maxsize=64)
def _compose(overrides: tuple[str, ...], config_dirs: tuple[Path, ...]) -> dict[str, Any]:
    search = ",".join(quoted(f"file://{folder.resolve()}") for folder in config_dirs)
    # The caller may be a Hydra application itself, and Hydra allows one instance at a time.
    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    store = ConfigStore.instance()
    stored, store.repo = (
        store.repo,
        {key: node for key, node in store.repo.items() if key != "method"},
    )
    try:
        # A user's file under method/ may build on any shipped method, as in `defaults: [sborm]`.
        for name in shipped_methods() if config_dirs else ["auto"]:
            store.store(name, {"name": name}, group="method")
        with initialize_config_dir(str(CONF), version_base="1.3"):
            config = compose("config", [*overrides, f"hydra.searchpath=[{search}]"])
            content: Any = OmegaConf.to_container(config)
            for group in (group for group in ("method", "cluster") if "name" in content[group]):
                content[group]["name"] = config[group]["name"]
            return dict(content)
    except (
        HydraException,
        OmegaConfBaseException,
        yaml.YAMLError,
        UnicodeError,
        RecursionError,
    ) as error:
        reason = " ".join(str(error).split())[:400]
        raise InputError(f"cannot compose {', '.join(overrides)}: {reason}") from None
    finally:
        GlobalHydra.instance().hydra, store.repo = callers, stored


def interpolate(text: str, config: Mapping[str, Any], key: str) -> str:
    """Fill in Hydra's ${...} from the config."""
    if "${" not in text:
        return text
    try:
        # A line for the shell may hold a ${...} that OmegaConf cannot even read.
        used = {
            name: value for name, value in config.items() if "${" not in repr(value) or name in text
        }
        filled = str(OmegaConf.create({**used, key: text})[key])
    except OmegaConfBaseException as error:
        raise EntryError((key,), f"cannot fill in {text} ({str(error).splitlines()[0]}).") from None
    return require_folder(filled) if key == "out" else filled


def nest(entries: Mapping[str, Any], group: str, base: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the entries under `group.` set in it."""
    nested = dict(base)
    for key, value in entries.items():
        if key.startswith(f"{group}."):
            name, _, rest = key.removeprefix(f"{group}.").partition(".")
            inner = nested.get(name)
            nested[name] = (
                {**(inner if isinstance(inner, dict) else {}), rest: value} if rest else value
            )
    return nested
