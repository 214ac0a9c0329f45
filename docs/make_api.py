"""Writes api.md from the docstrings of the public names: python docs/make_api.py"""

import ast
import inspect
import re
import textwrap
from pathlib import Path

import rbo_dist
from rbo_dist.method import Probabilities

PAGE = Path(__file__).with_name("api.md")
HEAD = """\
# API reference

These are all the public names of `rbo_dist`. Later releases keep them working, and the modules
behind them may change. [Studies](studies.md#from-python) and [writing a method](own-methods.md)
have examples. `python docs/make_api.py` makes this page from the docstrings.
"""
SECTIONS = {
    "Problems": ["load_problem", "Problem"],
    "Runs and studies": ["solve", "estimate_failure", "Result", "run_study", "open_results"],
    "Methods": ["optimizer", "estimator", "Job", "Probabilities", "Outcome"],
    "Errors": ["InputError", "StudyError"],
}
# The members of a Problem that users need; the others serve the shipped methods.
OF_PROBLEM = ["design_names", "random_names", "mode_names", "lower", "upper", "start", "cost"]
_LIST = re.compile(r"^(Arguments|Attributes):\n((?:    .*\n?)+)", re.M)


def signature(function):
    """Without annotations, which name private types."""
    arguments = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0].args
    arguments.args = [argument for argument in arguments.args if argument.arg != "self"]
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    return f"({ast.unparse(arguments)})"


def table(heading, rows):
    return "\n".join([f"| {heading} | |", "| --- | --- |", *(f"| {a} | {b} |" for a, b in rows)])


def described(text):
    def as_table(found):
        entries = re.split(r"^    (?=\S)", found[2], flags=re.M)[1:]
        pairs = (" ".join(entry.split()).split(": ", 1) for entry in entries)
        rows = [(re.sub(r"[\w*]+", r"`\g<0>`", names), words) for names, words in pairs]
        return table(found[1].removesuffix("s"), rows) + "\n"

    return _LIST.sub(as_table, text).strip()


def members(cls):
    """Those with a docstring."""
    for name in OF_PROBLEM if cls is rbo_dist.Problem else vars(cls):
        member = vars(cls)[name]
        is_attribute = inspect.isdatadescriptor(member) or hasattr(member, "attrname")
        if (
            not name.startswith("_")
            and (is_attribute or inspect.isfunction(member))
            and member.__doc__
        ):
            call = "" if is_attribute else signature(member)
            yield f"`{name}{call}`", " ".join(member.__doc__.split())


def entry(name):
    thing = Probabilities if name == "Probabilities" else getattr(rbo_dist, name)
    parts = [f"### `{name}`"]
    if inspect.isfunction(thing):
        parts.append(f"```python\n{name}{signature(thing)}\n```")
    parts.append(described(inspect.getdoc(thing)))
    if inspect.isclass(thing) and (rows := list(members(thing))):
        parts.append(table("Member", rows))
    return "\n\n".join(parts)


def page():
    sections = (
        "\n\n".join([f"## {title}", *map(entry, names)]) for title, names in SECTIONS.items()
    )
    return HEAD + "\n" + "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
