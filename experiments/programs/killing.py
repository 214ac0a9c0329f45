"""Kills a study of an example with signal 9 and resumes it, while the program counts its calls."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import yaml

from rbo_dist.cli.starter import write_starter

# Runs the program, and when it has finished, notes a checksum of its input.
COUNTER = 'input=$1 log=$2; shift 2; "$@" && sha256sum < "$input" >> "$log"\n'


def counted_copy(example, folder):
    """The problem file of a copy of the example, and the log of its finished calls."""
    folder = Path(folder).absolute()
    write_starter(folder, example)
    problem, log = folder / "problem.yaml", folder / "finished.txt"
    (folder / "count.sh").write_text(COUNTER)
    content = yaml.safe_load(problem.read_text())
    command = content["model"]["command"].split()
    content["model"]["command"] = ["sh", "count.sh", "{input}", str(log), *command]
    problem.write_text(yaml.safe_dump(content, sort_keys=False))
    return problem, log


def finished(log):
    return log.read_text().splitlines() if log.exists() else []


def run(problem, log, keys, kills=()):
    """The run's JSON. The study's processes are killed as the log reaches each count of `kills`."""
    line = [sys.executable, "-m", "rbo_dist", "run", "--json", "--no-page", f"problem={problem}"]
    line += [f"out={problem.parent / 'out'}", *keys]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    for count in kills:
        with subprocess.Popen(line, start_new_session=True, **quiet) as study:
            while len(finished(log)) < count:
                if study.poll() is not None:
                    raise RuntimeError(f"the study ended before its call {count}")
                time.sleep(0.01)
            os.killpg(study.pid, signal.SIGKILL)
    ended = subprocess.run(line, capture_output=True, text=True)
    if not ended.stdout:
        raise RuntimeError(ended.stderr)
    (result,) = json.loads(ended.stdout)
    return result
