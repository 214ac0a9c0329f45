"""A model that is an external program, started once per point and without a shell."""

import json
import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rbo_dist.simulator import supervisor
from rbo_dist.simulator.exchange import fill_template, read_outputs
from rbo_dist.simulator.files import ModelFiles
from rbo_dist.simulator.scratch import Scratch, finished_call

_OUTPUT = "output.json"


@dataclass(frozen=True, eq=False)
class Program:
    files: ModelFiles
    words: Sequence[str]
    # Names among `files`: for each word that stands for one, by position; to copy into the
    # scratch folder, by the name there; and the template.
    paths: Mapping[str, str]
    copies: Mapping[str, str]
    template: str | None
    formats: Mapping[str, Sequence[str]]
    labels: Mapping[str, str]
    timeout: float

    @contextmanager
    def called(
        self, arguments: Mapping[str, Any], with_gradients: bool, scratch: Scratch
    ) -> Iterator[Any]:
        with finished_call(scratch, lambda at: self._prepare(at, arguments), self.timeout) as at:
            writes_file = any("{output}" in word for word in self.words)
            yield read_outputs(at / (_OUTPUT if writes_file else supervisor.STDOUT), self.labels)

    def as_written(self, name: str, value: float) -> list[float]:
        """What the program sees of a value, after a template's rounding."""
        return [float(format(value, form)) for form in self.formats.get(name, [""])]

    def is_installed(self) -> bool:
        return "0" in self.paths or shutil.which(self._command(Path(), Path())[0]) is not None

    def _prepare(self, folder: Path, arguments: Mapping[str, Any]) -> tuple[list[str], Path | None]:
        for target, name in self.copies.items():
            self.files.write(name, folder / target)
        if self.template:
            given = folder / re.sub(r"\.(template|tmpl|tpl)$", "", Path(self.template).name)
            given.write_bytes(fill_template(self.files.content(self.template), arguments))
        else:
            given = folder / "input.json"
            given.write_text(json.dumps(arguments, indent=1))
        reads_file = any("{input}" in word for word in self.words)
        return self._command(given, folder / _OUTPUT), None if reads_file else given

    def _command(self, given: Path, output: Path) -> list[str]:
        words = [
            w.replace("{input}", str(given)).replace("{output}", str(output)) for w in self.words
        ]
        home = self.files.folder()
        for position, name in self.paths.items():
            words[int(position)] = str(home / name)
        if "0" in self.paths and words[0].endswith(".py"):
            return words if self.paths["0"] in self.files.executable else [sys.executable, *words]
        if words[0] in ("python", "python3") and not shutil.which(words[0]):
            words[0] = sys.executable
        return words
