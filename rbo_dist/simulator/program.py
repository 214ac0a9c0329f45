"""A model that is an external program, started once per point and without a shell."""

import json
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from rbo_dist.simulator import supervisor
from rbo_dist.simulator.files import ModelFiles
from rbo_dist.simulator.program_outputs import Printed, Reading, Source, read_output
from rbo_dist.simulator.scratch import CallError, Scratch, finished_call
from rbo_dist.simulator.template import Field, fields_of, fill_template, number_in, was_too_long

PLACEHOLDERS = ("{input}", "{output}", "{stem}", "{python}")
_PLACEHOLDER = re.compile("|".join(map(re.escape, PLACEHOLDERS)))
_INPUT, _OUTPUT = "input.json", "output.json"
_LOGS = (supervisor.STDOUT, supervisor.STDERR)
_LONG_AGO = 10**9  # the time of change, in 2001, that marks a file which the program was given


class Returned(dict[str, Any]):
    """The outputs by name, as a Python model returns them."""

    readings: Mapping[str, Reading]  # where each was read
    given: bytes  # the input file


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
    sources: Mapping[str, Source]
    timeout: float
    error_pattern: str | None = None
    # For each catalogue that the template names, its rows' names. The input is a row's number.
    choices: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @contextmanager
    def called(
        self, arguments: Mapping[str, Any], with_gradients: bool, scratch: Scratch
    ) -> Iterator[Any]:
        given = self._input_for(arguments)
        prepare = partial(self._prepare, given=given)
        if self.was_misread(arguments):  # so that no folder of an earlier release is taken up
            scratch = Scratch(scratch.parent, f"{scratch.name}w")
        with finished_call(scratch, prepare, self.timeout, self._cause) as at:
            returned = self._read(at, with_gradients)
            returned.given = given
            yield returned

    @cached_property
    def fields(self) -> list[Field]:
        template = self.files.content(self.template) if self.template else b""
        return [each for _, each in fields_of(template)]

    @property
    def input_name(self) -> str:
        return re.sub(r"\.(template|tmpl|tpl)$", "", Path(self.template or _INPUT).name)

    def _input_for(self, arguments: Mapping[str, float]) -> bytes:
        if not self.template:
            return json.dumps(arguments, indent=1).encode()
        values = {name: self.meant(name, value) for name, value in arguments.items()}
        return fill_template(self.files.content(self.template), values, self.template)

    def meant(self, name: str, value: float) -> float | str:
        """What a template is to show: the value, or for a catalogue the row's name."""
        return self.choices[name][round(value)] if name in self.choices else value

    def as_written(self, name: str, value: float) -> list[float]:
        """What the program sees of a value, after a template's rounding."""
        own = [each for each in self.fields if each.name == name and name not in self.choices]
        return [number_in(each.text(float(value))) for each in own] or [value]

    def was_misread(self, arguments: Mapping[str, float]) -> bool:
        """Whether releases to 0.2.0 wrote a number here that a reader of fixed width would cut."""
        return any(
            was_too_long(arguments[each.name], each.sign, each.power)
            for each in self.fields
            if not each.form
        )

    def is_installed(self) -> bool:
        return "0" in self.paths or shutil.which(self.command(Path())[0]) is not None

    def command(self, folder: Path) -> list[str]:
        words = [self._filled(word, folder) for word in self.words]
        home = self.files.folder()
        for position, name in self.paths.items():
            words[int(position)] = str(home / name)
        if "0" in self.paths and words[0].endswith(".py"):
            return words if self.paths["0"] in self.files.executable else [sys.executable, *words]
        if words[0] in ("python", "python3") and not shutil.which(words[0]):
            words[0] = sys.executable
        return words

    def _filled(self, word: str, folder: Path) -> str:
        """In one pass, so that a file's name is never taken for a placeholder."""
        meanings = {
            "{input}": folder / self.input_name,
            "{output}": folder / _OUTPUT,
            "{stem}": Path(self.input_name).stem,
            "{python}": sys.executable,
        }
        return _PLACEHOLDER.sub(lambda found: str(meanings[found[0]]), word)

    def _uses(self, placeholder: str) -> bool:
        return any(placeholder in word for word in self.words)

    def _file_of(self, source: Source) -> str:
        if source.file:
            return self._filled(source.file, Path())
        return _OUTPUT if self._uses("{output}") else supervisor.STDOUT

    def _prepare(self, folder: Path, given: bytes) -> tuple[list[str], Path | None]:
        for target, name in self.copies.items():
            self.files.write(name, folder / target)
        (folder / self.input_name).write_bytes(given)
        for source in self.sources.values():
            with suppress(OSError):
                os.utime(folder / self._file_of(source), (_LONG_AGO, _LONG_AGO))
        return self.command(folder), None if self._uses("{input}") else folder / self.input_name

    def _cause(self, folder: Path) -> str:
        """A program's last words are often a farewell, and its error stands further up."""
        for name in _LOGS if self.error_pattern else ():
            try:
                Printed(folder, name).refuse(str(self.error_pattern))
            except CallError as error:
                return f", and {error.reason}"
        return ""

    def _read(self, folder: Path, with_gradients: bool) -> Returned:
        names = {output: self._file_of(source) for output, source in self.sources.items()}
        files: dict[str, Printed] = {}
        # What the program says of an error explains more than the file that it then left out.
        logs = _LOGS if self.error_pattern else ()
        usual = [self._file_of(Source())] if with_gradients else []
        for name in dict.fromkeys([*logs, *names.values(), *usual]):
            files[name] = Printed(folder, name)
            if (folder / name).stat().st_mtime == _LONG_AGO:
                raise CallError(f"it wrote no {name}; the file is still the copy that it was given")
            if self.error_pattern:
                files[name].refuse(self.error_pattern)
        readings = {}
        for output, source in self.sources.items():
            beside = (s for other, s in self.sources.items() if names[other] == names[output])
            headings = [each.after for each in beside if each.after]
            readings[output] = read_output(output, source, files[names[output]], headings)
        returned = Returned({output: reading.value for output, reading in readings.items()})
        returned.readings = readings
        if usual:
            returned["gradients"] = (files[usual[0]].json or {}).get("gradients")
        return returned
