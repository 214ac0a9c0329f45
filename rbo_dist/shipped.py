"""What can be chosen by name: configs, methods, examples and papers. Nothing is slow to import."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from rbo_dist.errors import InputError, unknown

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries these folders inside the package; a clone has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF = _ROOT / "conf"
EXAMPLES = _ROOT / "examples"
EXPERIMENTS = _ROOT / "experiments"
ENTRY_POINTS = "rbo_dist.methods"
_METHOD_FOLDERS = ("optimize", "estimate", "papers")
# A decorated function's name, and the first line of its docstring.
_DECLARATION = re.compile(
    rb"\n@(?:rbo_dist\.)?(?:optimizer|estimator)\b.*?\ndef (\w+)\(.*?:\r?\n"
    rb'\s*(?:r?"""\s*([^\n]*))?',
    re.S,
)


@cache
def shipped_methods() -> dict[str, tuple[str, str]]:
    """Each one's module and headline, from the source text: importing them would take a second."""
    found = {}
    # With os and bytes, since pathlib and decoding would double the time of `rbo-dist list`.
    for top in _METHOD_FOLDERS:
        for folder, below, files in os.walk(_PACKAGE / top):
            below[:] = [name for name in below if name != "__pycache__"]
            package = os.path.relpath(folder, _PACKAGE.parent).replace(os.sep, ".")
            # Editors leave hidden files.
            for stem in (f[:-3] for f in files if f.endswith(".py") and f[:-3].isidentifier()):
                with open(os.path.join(folder, f"{stem}.py"), "rb") as file:
                    source = file.read()
                module = f"{package}.{stem}".removesuffix(".__init__")
                for name, headline in _DECLARATION.findall(b"\n" + source):
                    found[name.decode()] = (module, headline.decode().strip('". \r'))
    return dict(sorted(found.items()))


def installed_methods() -> dict[str, str]:
    """A line on each method that an installed package offers."""
    # Asking importlib takes longer than all else in `rbo-dist list`, and most users have none.
    if not any(ENTRY_POINTS.encode() in text for text in _entry_point_files()):
        return {}
    from importlib.metadata import entry_points

    return {
        point.name: f"From the package {point.dist.name if point.dist else point.module}"
        for point in entry_points(group=ENTRY_POINTS)
    }


def _entry_point_files() -> Iterator[bytes]:
    for folder in filter(os.path.isdir, (entry or "." for entry in sys.path)):
        for name in os.listdir(folder) if os.access(folder, os.R_OK) else ():
            path = os.path.join(folder, name, "entry_points.txt")
            if name.endswith("-info") and os.access(path, os.R_OK):
                with open(path, "rb") as file:
                    yield file.read()


def choices_of(group: str, config_dirs: Sequence[Path] = ()) -> dict[str, str]:
    """The names that `group=NAME` takes, and a line on each."""
    choices = {name: _headline(path) for name, path in group_files(group, config_dirs).items()}
    if group != "method":
        return choices
    shipped = {name: headline for name, (_, headline) in shipped_methods().items()}
    return shipped | {k: v for k, v in installed_methods().items() if k not in shipped} | choices


def group_files(group: str, config_dirs: Sequence[Path] = ()) -> dict[str, Path]:
    """The choices of a config group by name. The user's folders win over the shipped one."""
    return {
        path.stem: path
        for folder in (CONF, *config_dirs)
        for path in sorted((folder / group).glob("*.yaml"))
    }


def find_file(group: str, choice: str, config_dirs: Sequence[Path] = ()) -> Path:
    """The file that `problem=choice` or `study=choice` stands for."""
    named = group_files(group, config_dirs)
    if choice in named:
        return named[choice]
    path = Path(choice).expanduser()
    if path.is_file():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{choice}: no such {group} file. Check the path; it is {path.resolve()}")
    raise InputError(f"{unknown(group, choice, named)} Or give the path of a YAML file.")


def catalogue(config_dirs: Sequence[Path] = ()) -> dict[str, dict[str, str]]:
    """Under each heading, the choices and a line on each."""
    groups = {"Problems": "problem", "Methods": "method", "Studies": "study", "Clusters": "cluster"}
    choices = {
        f"{heading} ({group}=NAME)": choices_of(group, config_dirs)
        for heading, group in groups.items()
    }
    others = {
        "Examples (rbo-dist init DIR --from NAME)": example_files(),
        "Papers (rbo-dist reproduce NAME)": paper_files(),
    }
    return choices | {
        heading: {name: _headline(path) for name, path in files.items()}
        for heading, files in others.items()
    }


def example_files() -> dict[str, Path]:
    """Each example's problem file, by the name of its folder."""
    return {path.parent.name: path for path in sorted(EXAMPLES.glob("*/problem.yaml"))}


def paper_files() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(EXPERIMENTS.glob("*/paper.yaml"))}


def _headline(path: Path) -> str:
    """The file's description or title, or else its first comment. No YAML parser, for speed."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    found = re.search(r"^(?:description|title): *(.*)", text, re.M) or re.match(r"# *(.*)", text)
    line = found[1].strip() if found else ""
    return (line.strip(line[0]) if line[:1] in ('"', "'") else line).rstrip(".")
