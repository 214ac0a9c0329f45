"""Runs the examples of README.md and docs/: each page in order, in a folder of its own.

A word after the language of a fenced block says what to do with it. Other blocks are left alone.

    ```sh run          lines of `rbo-dist ...`, which must end with status 0, and of `cd DIR`
    ```python run      Python, with the names of the page's earlier blocks
    ```yaml file=NAME  is saved as NAME, in any language
    ```text output     lines that the last block run must have printed, in this order. Numbers may
                       be off by 3%, and `...` stands for the rest of a line.
"""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import rbo_dist

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(\w+) +(\S+) *\n(.*?)^```", re.M | re.S)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


def same_word(shown, printed):
    try:
        return float(printed.rstrip("%")) == pytest.approx(float(shown.rstrip("%")), rel=0.03)
    except ValueError:
        return shown == printed


def same_line(shown, printed):
    shown, printed = (line.replace("=", " ").split() for line in (shown, printed))
    if shown[-1] == "...":
        shown, printed = shown[:-1], printed[: len(shown) - 1]
    return len(shown) == len(printed) and all(map(same_word, shown, printed))


def run_commands(text, command, monkeypatch):
    printed = ""
    for line in text.replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case []:
                pass
            case ["cd", folder]:
                monkeypatch.chdir(folder)
            case [program, *words] if Path(program).name == "rbo-dist":
                # Starting workers and drawing for every example would take most of the time.
                words += ["--no-page"] * (words[0] == "run")
                if words[0] in ("run", "reproduce") and "cluster" not in line:
                    words.append("cluster=serial")
                status, out, error = command(*words)
                assert status == 0, f"{line}\n{out}{error}"
                printed += out + error
            case _:
                pytest.fail(f"A block that is run may hold only rbo-dist and cd, not: {line}")
    return printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_they_show(page, command, capsys, monkeypatch):
    names, printed = {"__name__": "__main__"}, ""
    for language, action, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if action.startswith("file="):
            path = Path(action.removeprefix("file="))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        elif (language, action) == ("sh", "run"):
            printed = run_commands(text, command, monkeypatch)
        elif (language, action) == ("python", "run"):
            exec(compile(text, page.name, "exec"), names)
            printed = capsys.readouterr().out
        else:
            assert action == "output", f"unknown kind of block: {language} {action}"
            lines = iter(printed.splitlines())
            for shown in filter(str.strip, text.splitlines()):
                assert any(same_line(shown, line) for line in lines), f"{shown}\nnot in\n{printed}"


def test_the_api_reference_is_current_and_whole():
    make = runpy.run_path(str(ROOT / "docs" / "make_api.py"))
    assert make["PAGE"].read_text(encoding="utf-8") == make["page"](), "Run docs/make_api.py."
    assert {name for names in make["SECTIONS"].values() for name in names} >= {*rbo_dist.__all__}


def test_links_lead_to_pages_and_headings():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.S)
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in anchors, f"{page.name}: {file}#{anchor}"
