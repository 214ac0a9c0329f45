import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rbo_dist import load_problem
from rbo_dist.shipped import CONF, EXPERIMENTS, group_files

CLEAN = """\
constants: {L: 5}
design:
  r: {bounds: [5, 40]}
random:
  S: {dist: normal, mean: 10, std: 2}
  A: {dist: normal, mean: 1, std: 0.1}
  B: {dist: normal, mean: 1, std: 0.1}
define: {load: S*A*B}
cost: L*r
failure:
  breaks: load > r
target: {buffered_pf: 1e-2}
"""
LOGNORMALS = [
    (
        f"{name}: {{dist: normal, mean: 1, std: 0.1}}",
        f"{name}: {{dist: lognormal, mean: 1, cov: 1}}",
    )
    for name in "AB"
]


def write(*changes, extra=""):
    text = CLEAN
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("own.yaml").write_text(text + extra, encoding="utf-8")
    return "own.yaml"


@pytest.mark.parametrize(
    ("changes", "extra", "words"),
    [
        ([("std: 2", "std: -0.2")], "", ["line 5", "random.S.std", "positive"]),
        ([("normal, mean: 10", "lognormal, mean: 0")], "", ["random.S.mean", "positive"]),
        ([("[5, 40]", "[5, 1]")], "", ["line 3", "design.r.bounds"]),
        ([("[5, 40]", "[5, 40], start: 50")], "", ["design.r.start", "outside"]),
        ([], "correlation: [[S, A, 0.9], [S, B, 0.9], [A, B, -0.9]]", ["line 13", "S, A, B"]),
        (LOGNORMALS, "correlation: [[A, B, -0.9]]", ["A and B", "-0.5"]),
        ([("constants", "constans")], "", ["line 1", "'constants'"]),
        ([("load > r", "laod > r")], "", ["line 11", "failure.breaks", "'load'"]),
        ([], "cut_sets: [[brakes]]", ["cut_sets", "'breaks'"]),
        ([("normal, mean: 10", "nromal, mean: 10")], "", ["random.S.dist", "'normal'"]),
        ([("std: 2", "sdt: 2")], "", ["random.S", "'std'"]),
        ([], "cost: r", ["line 13", "cost", "twice"]),
        ([("load > r", "load - r")], "", ["failure.breaks", "'<' or '>'"]),
        ([("S*A*B", "S*other, other: load")], "", ["define", "circle"]),
        ([("L*r", "S*r")], "", ["cost", "random variable"]),
        ([("1e-2", "2")], "", ["target.buffered_pf", "between 0 and 1"]),
        ([("L*r", '__import__("os")')], "", ["cost"]),
        ([("L*r", "r.real")], "", ["cost", "no catalogue"]),
        ([("L*r", "r + 9**9**9**9")], "", ["cost", "infinite"]),
        ([("L*r", "(" * 10_000 + "r" + ")" * 10_000)], "", ["cost", "nested"]),
        ([("L*r", "r" + "+r" * 60_000)], "", ["cost", "characters"]),
        ([("  r:", "\tr:")], "", ["line 3", "tabs"]),
        ([], "name: " + "[" * 5000 + "]" * 5000, ["deep"]),
        ([], "#" * 3_000_000, ["larger than"]),
    ],
    ids=lambda value: (
        " ".join(value) if value and isinstance(value[0], str) and isinstance(value, list) else ""
    ),
)
def test_a_slip_is_refused_with_its_place(command, changes, extra, words):
    status, out, error = command("check", f"problem={write(*changes, extra=extra)}")
    assert (status, out) == (2, "")
    assert len(error) < 700
    for word in ["own.yaml", *words]:
        assert word in error


def test_aliases_cannot_blow_a_file_up(command):
    lines = ["a0: &a0 [1, 1]"] + [f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}1]" for i in range(1, 12)]
    status, _, error = command("check", f"problem={write(extra=chr(10).join(lines))}")
    assert status == 2
    assert "aliases" in error


def test_names_that_mean_something_elsewhere_are_ordinary():
    names = [
        "E",
        "S",
        "N",
        "I",
        "beta",
        "gamma",
        "lambda",
        "on",
        "no",
        "\N{GREEK SMALL LETTER SIGMA}",
    ]
    lines = [f"  {name}: {{dist: normal, mean: {2**i}, std: 1}}" for i, name in enumerate(names)]
    text = "\n".join(["random:", *lines, "failure:", f"  yes: {' + '.join(names)} > 0"])
    Path("own.yaml").write_text(text, encoding="utf-8")
    problem = load_problem("own.yaml")
    assert problem.random_names == tuple(names)
    known = problem.formulas.at_point(np.empty(0), np.zeros((10, 1)))
    assert problem.formulas.values([problem.formulas.modes["yes"]], known, 1) == 1023


@pytest.mark.parametrize(
    ("text", "number"),
    [("1e-3", 1e-3), ("1E-3", 1e-3), ("29e6", 29e6), (".5", 0.5), ("1_000", 1000)],
)
def test_numbers_are_read_as_engineers_write_them(text, number):
    assert load_problem(write(("L: 5", f"L: {text}"))).cost(np.ones(1)) == number


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_is_the_same_problem(encoding):
    clean = load_problem(write()).source
    Path("own.yaml").write_bytes(f"# Résistance\n{CLEAN}".replace("\n", "\r\n").encode(encoding))
    assert load_problem("own.yaml").source == clean


@pytest.mark.parametrize("name", group_files("problem"))
def test_shipped_problems_are_valid_and_leave_nothing_idle(command, name):
    status, out, _ = command("check", f"problem={name}")
    assert status == 0
    assert "is valid" in out
    assert "In no cut set" not in out


def test_the_truss_file_comes_from_its_stiffness_analysis():
    script = EXPERIMENTS / "sborm" / "truss_modes.py"
    made = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert made.stdout == (CONF / "problem" / "truss.yaml").read_text()
    assert len(load_problem("truss").events[0].cut_sets) == 50
    # By the method of joints at the support: the reaction of 1 goes into members 1 and 2.
    assert f"m1: {np.hypot(2, 1.6) / 1.6:.10g}*P" in made.stdout
    assert "m2: 1.25*P" in made.stdout
