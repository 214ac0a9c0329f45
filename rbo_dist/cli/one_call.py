"""`rbo-dist check --call`: one call of the model, and how long the study is likely to take."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from rbo_dist.cluster.settings import Local, Serial
from rbo_dist.errors import InputError
from rbo_dist.estimate.automatic import suits_learning
from rbo_dist.estimate.learning import options as learning
from rbo_dist.problem.problem import Problem
from rbo_dist.report.tables import Table, as_text, number, printable
from rbo_dist.report.wording import duration
from rbo_dist.sampling.response.calls import budget_of
from rbo_dist.simulator.program import Program
from rbo_dist.simulator.template import DEFAULT_WIDTH, Field
from rbo_dist.study.keys.sweep import Sweep
from rbo_dist.study.plan import Plan, make_plan, problems_of
from rbo_dist.study.run import Resources, Run
from rbo_dist.study.runner import require_programs
from rbo_dist.verify.model_trial import OneCall, one_call

_SHOWN_LINES, _SHOWN_CHARACTERS = 40, 200  # of an input file, and of a line
_COARSE = 1e-4  # relative rounding of an input that is worth a note
# Of active learning on a smooth model, its check included: so many, and more for each input.
_USUAL_CALLS, _CALLS_PER_INPUT = 30, 5


def describe_calls(sweep: Sweep) -> str:
    """Raises ModelError if a call fails."""
    problems = [problem for problem in problems_of(sweep) if problem.model]
    if not problems:
        raise InputError("--call: the problem has no 'model', so nothing can be called. Drop it.")
    plan, objection = None, ""
    try:
        plan = make_plan(sweep)
    except InputError as error:  # the model can be tried before the rest of the problem is ready
        objection = f"The study's length is unknown, since it cannot run yet: {error}"
    if plan:
        require_programs(plan)
    sections = []
    for problem in problems:
        call = one_call(problem)
        length = _length(problem, call, plan) if plan else objection
        sections.append(f"{_describe(problem, call)}\n{length}")
    return "\n\n".join(sections)


def _describe(problem: Problem, call: OneCall) -> str:
    assert problem.model is not None
    code = problem.model.code
    place = "the start design and " * bool(problem.design_names) + "the medians"
    parts = [f"One call of the model of {problem.name}, at {place}.\n"]
    meant = code.meant if isinstance(code, Program) else lambda _, value: value
    rows = [[name, str(meant(name, value))] for name, value in call.inputs.items()]
    parts.append(as_text(Table("inputs", "Inputs", ["name", "value"], rows)))
    if isinstance(code, Program):
        parts.append(_input_file(code, call))
    rows = [[name, number(value, ".10g")] for name, value in call.outputs.items()]
    header = ["name", "value"]
    if call.readings:
        header.append("read from")
        rows = [[*row, call.readings[row[0]].place] for row in rows]
    parts.append(as_text(Table("outputs", "Outputs", header, rows)))
    if call.readings:
        lines = (f"  {name}: {_short(each.text)}" for name, each in call.readings.items())
        parts.append("\n".join(["The lines that they came from\n", *lines, ""]))
    rows = [[n, number(m), "fails" if m < 0 else "holds"] for n, m in call.margins.items()]
    parts.append(as_text(Table("modes", "Failure modes", ["name", "margin", ""], rows)))
    return "\n".join([*parts, f"The call took {duration(call.seconds)}."])


def _input_file(program: Program, call: OneCall) -> str:
    lines = call.given.decode(errors="replace").split("\n")
    filled = sorted({field.line for field in program.fields}) or range(1, len(lines) + 1)
    shown = [f"  {line:>4}  {_short(lines[line - 1], True)}" for line in filled[:_SHOWN_LINES]]
    if len(filled) > _SHOWN_LINES:
        shown.append(f"  and {len(filled) - _SHOWN_LINES:,} more")
    command = printable(shlex.join(program.command(Path())))
    which = "The filled lines of its input" if program.template else "Its input"
    notes = filter(None, (_note(program, field, call) for field in program.fields))
    head = f"The command: {command}\n{which}, {printable(program.input_name)}\n"
    return "\n".join([head, *shown, *dict.fromkeys(notes), ""])


def _note(program: Program, field: Field, call: OneCall) -> str:
    if field.name in program.choices:
        return ""
    value = call.inputs[field.name]
    text = field.text(value).strip()
    if abs(float(text) - value) > _COARSE * abs(value):
        return f"Note. {field} rounds {value:.8g} to {text}. Give it more digits."
    if len(field.sign + text) > DEFAULT_WIDTH:
        return (
            f"Note. {field} has {len(text)} characters, and some programs read only "
            f"{DEFAULT_WIDTH}. Without a format it is fitted to them."
        )
    return ""


def _short(line: str, keeps_indent: bool = False) -> str:
    line = line.rstrip() if keeps_indent else line.strip()
    return printable(line[:_SHOWN_CHARACTERS]) + " ..." * (len(line) > _SHOWN_CHARACTERS)


def _length(problem: Problem, call: OneCall, plan: Plan) -> str:
    runs = [run for run in plan.runs if run.problem.name == problem.name]
    if not problem.is_costly:
        return _length_of_sampling(runs, call)
    counts = [_calls_of(run) for run in runs]
    each = call.seconds / (workers := _workers(plan))
    where = f"on {workers} workers that are kept busy" if workers > 1 else "one call at a time"
    subject = f"The study's {len(runs):,} runs are" if len(runs) > 1 else "The run is"
    if None in counts:
        return (
            "The number of calls depends on the method, and no model.budget limits it. Each 1,000 "
            f"take {duration(1000 * each)}, {where}."
        )
    usual, most = (sum(count[i] for count in counts if count) for i in (0, 1))
    text = f"{subject} likely to make about {usual:,} calls: {duration(usual * each)}, {where}."
    if most > usual:
        text += f" The budget allows {most:,}: {duration(most * each)}."
    return text


def _calls_of(run: Run) -> tuple[int, int] | None:
    """The usual number and the greatest, if they can be told."""
    model, samples = run.problem.model, run.settings.samples
    assert model is not None
    if run.method.label == "monte_carlo" and samples:
        return samples, samples
    label, job = run.method.label, run.job(Resources())
    if label == "active_learning" or (label == "auto" and suits_learning(job, passes=1)):
        most = learning.budget_of(job, learning.Options())
        usual = _USUAL_CALLS + _CALLS_PER_INPUT * len(model.variables) + (job.check_count or 0)
        return min(usual, most), most
    if label in ("auto", "linearized") and not samples:
        return budget_of(run.problem), budget_of(run.problem)
    return (model.budget, model.budget) if model.budget else None


def _length_of_sampling(runs: Sequence[Run], call: OneCall) -> str:
    million = 1e6 * call.seconds_per_point
    text = (
        "The model is not costly, so it is sampled like formulas. A run often takes about a "
        f"million points: {duration(million)} in the model"
    )
    text += f", for each of {len(runs):,} runs." if len(runs) > 1 else "."
    return text + " To make do with a few hundred, add 'costly: true'." * (million > 600)


def _workers(plan: Plan) -> int:
    """One for a scheduler of the user's own, which is not asked."""
    if isinstance(plan.cluster, Local):
        return plan.cluster.worker_count
    return 1 if isinstance(plan.cluster, Serial) else getattr(plan.cluster, "workers", 1)
