"""Where the shipped configs and experiments are."""

import re
from collections.abc import Sequence
from pathlib import Path

from rbo_dist.errors import InputError, unknown

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries both folders inside the package; a clone has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF = _ROOT / "conf"
EXPERIMENTS = _ROOT / "experiments"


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
    files = {
        f"{heading} ({group}=NAME)": group_files(group, config_dirs)
        for heading, group in groups.items()
    }
    files["Papers (rbo-dist reproduce NAME)"] = paper_files()
    return {
        heading: {name: _headline(path) for name, path in paths.items()}
        for heading, paths in files.items()
    }


def paper_files() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(EXPERIMENTS.glob("*/paper.yaml"))}


def _headline(path: Path) -> str:
    """The file's description or title, or else its first comment. No YAML parser, for speed."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    found = re.search(r"^(?:description|title): *(.*)", text, re.M) or re.match(r"# *(.*)", text)
    return found[1].strip("\"'. \r") if found else ""
