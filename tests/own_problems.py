"""Problems given by data files and models, written into the test's folder."""

import json
import sys
import textwrap
from pathlib import Path

import yaml

from rbo_dist.shipped import CONF

BEAM_MODEL = """
def respond(M, T, P, L):
    return {"bar": 5 * P / 16 - T, "moment": L * P, "capacity": M + 2 * L * T}

def gradients(L):
    return {
        "bar": {"P": 5 / 16, "T": -1, "M": 0},
        "moment": {"P": L, "T": 0, "M": 0},
        "capacity": {"P": 0, "T": 2 * L, "M": 1},
    }
"""

# Writes a line to the file that it is given for each call that it finishes.
# In awk, which starts far sooner than Python.
COLUMN_PROGRAM = r"""
NF == 2 { gsub(/[",:]/, ""); v[$1] = $2 }
END {
    b = v["b"]; h = v["h"]; P = v["P"]; M = v["M"]; Y = v["Y"]
    printf "{\"usage\": %.17g}", 4 * M / (b * h^2 * Y) + (P / (b * h * Y))^2
    printf "[\"%s\", %s, %s, %s, %s, %s]\n", ENVIRON["WORKER"], b, h, P, M, Y >> record
}
"""
PYTHON = f"'{sys.executable}' -S"


def shipped(name, **changes):
    return yaml.safe_load((CONF / "problem" / f"{name}.yaml").read_text()) | changes


def write(name, content):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(content) if isinstance(content, str) else json.dumps(content))
    return path


def beam_by_model(**model):
    write("own/beam.py", BEAM_MODEL)
    beam = shipped("beam", define={})
    beam["failure"] |= {"bar_breaks": "bar > 0", "bar_after_hinge": "moment > capacity"}
    beam["model"] = {"python": "beam.py:respond", "outputs": ["bar", "moment", "capacity"]} | model
    return write("own/beam.yaml", beam)


def column_by_program(**model):
    write("own/column.awk", COLUMN_PROGRAM)
    log = Path("finished.log").absolute()
    command = f"awk -v 'record={log}' -f column.awk {{input}}"
    model = {"command": command, "outputs": ["usage"], "timeout": 60} | model
    return write(
        "own/column.yaml", shipped("short_column", model=model, failure={"yields": "usage > 1"})
    )


def finished_calls():
    log = Path("finished.log")
    return (
        [tuple(json.loads(line)) for line in log.read_text().splitlines()] if log.exists() else []
    )
