"""What the page of a study says, and in which order."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from rbo_dist.fields import declared_name
from rbo_dist.report import wording
from rbo_dist.report.explanation_tables import input_table, study_cautions
from rbo_dist.report.markup import MOST_ROWS, Notice, Page, Picture, Section
from rbo_dist.report.runs import summary_table
from rbo_dist.report.statement import statement_tables
from rbo_dist.report.study import Check, Study, axis_text
from rbo_dist.report.tables import Table
from rbo_dist.report.variables import copula_table, fit_warnings, fits_of

_LISTED_VALUES = 8  # as many as fit on a line
_MOST_PROBLEMS = 12  # each has a section, and more would crowd the menu
_TROUBLES = {
    "failed": ("bad", "failed"),
    "infeasible": ("bad", "found no design that meets the target"),
    "not_converged": ("warn", "did not converge"),
    "pending": ("warn", "did not end yet; the same command resumes the study"),
}


def study_page(
    study: Study, tables: Mapping[str, Table], pictures: Mapping[str, Sequence[Picture]]
) -> Page:
    """`tables` are by name, and `pictures` by the section of their sketch."""

    def section(title: str, key: str, *names: str) -> Section:
        return Section(title, pictures.get(key, ()), [tables[n] for n in names if n in tables])

    summary = summary_table(study, MOST_ROWS, wide=True)
    if study.axes:
        single, listed = (
            [],
            [Section("Runs", tables=[summary, *filter(None, [tables.get("chosen_rows")])])],
        )
    else:
        title = "The design and its check" if study.optimized[0] else "The result"
        own = [
            replace(
                summary, title=title, notes=[n for n in summary.notes if n != study.messages[0]]
            ),
            *(tables[name] for name in ("chosen_rows", "modes") if name in tables),
        ]
        single, listed = [Section(title, pictures.get("result", ()), own, tables_first=True)], []
    sections = [
        *single,
        section("Methods compared", "benchmark", "benchmark", "benchmark_problems"),
        section("Profiles", "profiles"),
        section("The cost of reliability", "target", "cost_of_reliability"),
        section("Starts", "starts", "best", "optima"),
        section("Which keys matter", "hypercube", "influence"),
        section("Along each axis", "axes"),
        section("Sample sets", "spread", "spread"),
        *listed,
        section("Other optima", "other_optima", "other_optima"),
        section("Where the risk lies", "risk", "risk", "design_point"),
        section("Sensitivities", "sensitivity", "sensitivity", "price"),
        section("Convergence", "convergence"),
        section("Fits to test results", "fits", "fits"),
        *_problem_sections(study),
        Section("Settings", tables=list(_settings(study)), folded=True),
    ]
    problems = _listed([study.problem_name(cell) for cell in study.problem_cells])
    methods = _listed(
        [*dict.fromkeys(study.swept.get("method") or [study.config["method"]["name"]])]
    )
    name = PurePath(study.config.get("study") or "").stem
    title = name if name and name != "study" else problems
    sizes = ", ".join(f"{axis} ({len(values):,})" for axis, values in study.axes.items())
    facts = [f"Problem: {problems}"] * (title != problems) + [f"Method: {methods}"]
    if (confidence := study.config.get("confidence")) is not None:
        facts.append(f"Confidence: {_listed(confidence)}")
    facts.append(f"Seed: {_listed(study.config.get('seed'))}")
    facts += [f"Axes: {sizes}", wording.tally(study)] if sizes else [f"Status: {study.status[0]}"]
    return Page(title, ". ".join(facts) + ".", notices(study), sections)


def notices(study: Study) -> list[Notice]:
    """What a reader must know before any number, the worst first."""
    warnings = [wording.errata_warning(study), wording.miss_warning(study)]
    found = [Notice("bad", warning) for warning in warnings if warning]
    for status, (tone, text) in _TROUBLES.items():
        if count := int((study.status == status).sum()):
            subject = f"{count:,} of {study.count:,} runs" if study.axes else "The run"
            found.append(Notice(tone, f"{subject} {text}."))
    if mixed := wording.release_warning([study]):
        found.append(Notice("warn", mixed))
    found += [Notice("warn", text) for text in fit_warnings(fits_of(study))]
    cautions = [Notice("plain", " ".join(own)) for own in [study_cautions(study)] if own]
    if study.axes:
        return found + _check_tally(study) + cautions
    verdict = study.checks[0]
    if verdict not in (Check.NONE, Check.MISSED):
        tone = "warn" if verdict in (Check.BORDERLINE, Check.COARSE) else "plain"
        tone = "good" if verdict == Check.MET and study.converged[0] else tone
        found.append(Notice(tone, wording.check_sentence(study, 0)))
    if study.status[0] != "pending" and study.messages[0]:
        found.append(Notice("plain", study.messages[0]))
    return found + cautions


def _check_tally(study: Study) -> list[Notice]:
    verdicts, counts = np.unique(study.checks[study.checks != Check.NONE], return_counts=True)
    if not verdicts.size:
        return []
    if (study.checks == Check.MET).all() and study.converged.all():
        return [Notice("good", "Every design meets its target in the check.")]
    text = ", ".join(f"{n:,} {verdict}" for verdict, n in zip(verdicts, counts, strict=True))
    if not study.optimized.any():
        legend = wording.check_legend(verdicts, designs=False)
        return [Notice("plain", " ".join([f"Against the target: {text}.", *legend]))]
    tone = "warn" if {Check.BORDERLINE, Check.COARSE} & set(verdicts.tolist()) else "plain"
    doubts = [verdict for verdict in verdicts if verdict not in (Check.MET, Check.MISSED)]
    advice = wording.margin_advice(study) * (Check.BORDERLINE in doubts)
    return [Notice(tone, " ".join([f"Checks: {text}.", *wording.check_legend(doubts)]) + advice)]


def _problem_sections(study: Study) -> Iterator[Section]:
    swept = [key for key in study.swept if key == "target" or key.startswith("problem.")]
    overridden = [
        declared_name(key.split(".")[1]) for key in study.config if key.startswith("problem.")
    ]
    for cell in study.problem_cells[:_MOST_PROBLEMS]:
        written = study.problems.get(str(study.setting("problem", cell)), {})
        content = {key: study.section(key, cell) for key in [*written, *overridden]}
        text = str(content.get("description") or "").rstrip(". ")
        text += ". " * bool(text) + (
            f"Shown for {study.describe_place(cell, swept)}." * bool(swept)
        )
        title = f"Problem: {study.problem_name(cell)}"
        copulas = copula_table(content.pop("copulas", None) or (), content.get("constants") or {})
        inputs = [*statement_tables(content), copulas, *filter(None, [input_table(study)])]
        inputs = [table for table in inputs if table.rows]
        yield Section(title, tables=inputs, text=text, folded=bool(study.axes))


def _settings(study: Study) -> Iterator[Table]:
    rows = [[key, _listed(value)] for key, value in _dotted(study.config, "") if value is not None]
    yield Table("settings", "The composed config", ["key", "value"], rows)
    versions = json.loads(study.dataset.attrs.get("versions", "{}"))
    yield Table("versions", "Computed with", ["package", "version"], list(versions.items()))


def _dotted(config: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _listed(value: Any) -> str:
    texts = [axis_text(own, ".12g") for own in (value if isinstance(value, list) else [value])]
    if len(texts) <= _LISTED_VALUES:
        return ", ".join(texts)
    return f"{', '.join(texts[:3])}, ..., {texts[-1]} ({len(texts):,} values)"
