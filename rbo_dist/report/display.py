"""How a result and a problem print, in a terminal and in a notebook."""

import json
from dataclasses import replace
from typing import Any

import xarray as xr

from rbo_dist.problem.problem import Problem
from rbo_dist.report.explanation_tables import study_cautions
from rbo_dist.report.markup import Notice, fragment_html
from rbo_dist.report.publish import banner, briefly, finding_tables, wrapped
from rbo_dist.report.runs import summary_table
from rbo_dist.report.statement import statement_tables
from rbo_dist.report.study import Study
from rbo_dist.report.study_page import notices
from rbo_dist.report.tables import as_text, printable
from rbo_dist.report.wording import check_sentence, miss_warning


def result_text(dataset: xr.Dataset) -> str:
    study = Study(dataset)
    found = map(briefly, finding_tables(study).values())
    texts = [as_text(table) for table in (summary_table(study, 1), *found)]
    texts += [f"{wrapped(caution)}\n" for caution in study_cautions(study)]
    warning = miss_warning(study)
    verdict = banner(warning) if warning else wrapped(check_sentence(study, 0))
    return "\n".join([*texts, verdict]).rstrip()


def result_html(dataset: xr.Dataset) -> str:
    study = Study(dataset)
    summary = summary_table(study, 1)
    summary = replace(summary, notes=[note for note in summary.notes if note != study.messages[0]])
    return fragment_html(summary.title, notices(study), [summary, *finding_tables(study).values()])


def problem_text(problem: Problem) -> str:
    content = json.loads(problem.source)
    head = [f"Problem {problem.name}", content.get("description")]
    lines = [f"{printable(': '.join(map(str, filter(None, head))))}\n"]
    lines += map(as_text, statement_tables(content))
    return "\n".join([*lines, *(f"Note. {note}" for note in problem.notes)]).rstrip()


def problem_html(problem: Problem) -> str:
    content = json.loads(problem.source)
    remarks = [Notice("plain", str(text)) for text in [content.get("description")] if text]
    remarks += [Notice("warn", note) for note in problem.notes]
    return fragment_html(f"Problem {problem.name}", remarks, statement_tables(content))


# The model cannot import the report, so its class gets these from here. Its repr stays one line.
_problem_class: Any = Problem
_problem_class.__str__ = problem_text
_problem_class._repr_html_ = problem_html
