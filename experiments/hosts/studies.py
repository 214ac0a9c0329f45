"""The studies that cross the network, and their comparison with serial ones."""

import itertools
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from site_of_hosts import Site, require, wait_for

import rbo_dist
from rbo_dist.cli.starter import write_starter
from rbo_dist.fields import STORE_NAME

_GATED = "method=monte_carlo engine=numpy problem.constants.k=1,2,3,4,5,6,7,8"
KEYS = {
    "sweep": "problem=gated.yaml target=1e-2,1e-3 repeats=2",
    "chunks": "problem=gated.yaml samples=200000 parallel=chunks",
    "program": "problem=bracket/problem.yaml",
    "method": "problem=gated.yaml method=mine.py:halving method.steps=8,12 samples=50000",
    "data": "problem=measured.yaml target=1e-2,2e-2",
    "data in chunks": "problem=measured.yaml method=mine.py:halving parallel=chunks",
    "gated sweep": f"problem=gated.yaml {_GATED} samples=40000",
    "gated chunks": f"problem=gated.yaml {_GATED} samples=100000 parallel=chunks",
    "gated calls": f"problem=gated_calls.yaml {_GATED} samples=24",
}
_ROWS = 2_200_000  # so many that the file travels in two pieces
_NUMBERS = itertools.count(1)


def write_files(site: Site) -> None:
    """All that the studies read."""
    shutil.copytree(Path(__file__).parent / "study", site.study, dirs_exist_ok=True)
    write_starter(site.study / "bracket", "calculix_bracket")
    np.save(site.study / "loads.npy", np.random.default_rng(0).gumbel(100, 15, _ROWS))


@dataclass
class Study:
    site: Site
    name: str
    cluster: Sequence[str]
    out: Path | None = None

    def start(self) -> subprocess.Popen[bytes]:
        """Each start after the first is the same command again."""
        self.out = self.out or self.site.study / f"out{next(_NUMBERS)}"
        words = ["run", "--no-page", *KEYS[self.name].split(), *self.cluster, f"out={self.out}"]
        self._log.unlink(missing_ok=True)
        return self.site.start("command", "rbo_dist", *words, log=self._log.name)

    def ending(self, command: subprocess.Popen[bytes]) -> tuple[int, str]:
        """The exit status, and the last line on standard error."""
        wait_for(lambda: command.poll() is not None, "the command's end")
        error = self._log.read_text()
        require("Traceback" not in error, f"the command printed:\n{error}")
        if self.out and (self.out / STORE_NAME).exists():
            failed = self.results()["message"].values[self.has("failed").values]
            require(not failed.size, f"{failed.size} runs failed: {failed[:1]}")
        return command.returncode, "".join(error.strip().splitlines()[-1:])

    def finish(self, command: subprocess.Popen[bytes]) -> None:
        status, words = self.ending(command)
        require(status == 0, f"exit status {status}: {words}")

    def require_serial_digits(self) -> None:
        serial = Study(self.site, self.name, ["cluster=serial"])
        serial.out = self.site.study / f"serial_{self.name.replace(' ', '_')}"
        if not serial.out.exists():
            serial.finish(serial.start())
        own, expected = self.results(), serial.results()
        differing = [name for name in expected if not expected[name].equals(own.get(name))]
        require(own.equals(expected), f"the serial study differs in {differing}")

    def results(self) -> xr.Dataset:
        return rbo_dist.open_results(self.out).drop_vars("seconds", errors="ignore")

    def has(self, status: str) -> xr.DataArray:
        return self.results()["status"] == status

    @property
    def _log(self) -> Path:
        return Path(f"{self.out}.log")
