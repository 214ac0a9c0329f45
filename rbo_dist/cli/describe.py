"""`rbo-dist check`: what a problem was understood to say."""

import json

import numpy as np

from rbo_dist.errors import EvaluationError, InputError
from rbo_dist.fields import declared_name
from rbo_dist.problem.choices import Choices
from rbo_dist.problem.expressions.operations import TIE
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.fits import fit_records
from rbo_dist.report.tables import Table, as_text, from_rows, number, with_unit
from rbo_dist.report.variables import copulas_as_read, distribution_text, fit_table, text_plot
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.simulator.program import Program
from rbo_dist.study.keys.sweep import Sweep
from rbo_dist.study.plan import make_plan, problems_of
from rbo_dist.verify.means import with_model_of_means

_QUANTILES = np.array([-1.6448536269514722, 0.0, 1.6448536269514722])  # 5%, 50%, 95%
_SHOWN_PF = (1e-2, 1e-6)  # at which a cost that uses the risk is shown
_CATALOGUE_ROWS, _CATALOGUE_COLUMNS = 12, 10
_LISTED = 6  # of a discrete variable's values


def describe_sweep(sweep: Sweep) -> str:
    sections = [describe_problem(problem) for problem in problems_of(sweep)]
    if any(key.split(".")[0] != "problem" for key in sweep.entries):
        plan = make_plan(sweep)
        runs = f"{len(plan.runs):,} run{'s' * (len(plan.runs) != 1)}"
        sections.append(f"The study is valid. It has {runs}, to be stored in {plan.out}.")
        sections += [
            f"The axis {axis} has {len(plan.axes[axis]):,} places, for {', '.join(keys)}."
            for axis, keys in plan.linked.items()
        ]
    return "\n\n".join(sections)


def describe_problem(problem: Problem) -> str:
    fits = fit_records(json.loads(problem.source))
    try:
        tables = [_design(problem), _random(problem), _data(problem), _modes(problem)]
        tables[2:2] = [copulas_as_read(problem), fit_table(fits)]
        tables[1:1] = _catalogues(problem)
        lines = _facts(problem)
    except EvaluationError as error:
        raise InputError(f"{problem.name}: {error}") from None
    texts = [as_text(table) for table in tables if table.rows]
    texts += [text_plot(name, fit) for name, fit in fits.items()]
    return "\n".join([f"Problem {problem.name} is valid.\n", *texts, *lines])


def _design(problem: Problem) -> Table:
    space, declared, rows = problem.space, json.loads(problem.source).get("design"), []
    for i, name in enumerate(problem.design_names):
        choices, ends = space.choices.get(i), {-1: space.lower[i], 1: space.upper[i]}
        lower, upper = (
            "open" if (i, s) in space.open_sides else number(v, ".6g") for s, v in ends.items()
        )
        row = {"name": with_unit(name, str(declared[declared_name(name)].get("unit") or ""))}
        row |= {"lower": "", "upper": ""} if space.is_row[i] else {"lower": lower, "upper": upper}
        row["start"] = choices.text(space.start[i]) if choices else number(space.start[i], ".6g")
        rows.append(row | {"choices": _choices(choices) if choices else ""})
    return from_rows("design", "Design variables", rows)


def _catalogues(problem: Problem) -> list[Table]:
    tables = []
    for name, own in {
        declared_name(problem.design_names[i]): c for i, c in problem.space.choices.items()
    }.items():
        if own.names:
            columns = [*own.columns.items()][:_CATALOGUE_COLUMNS]
            rows = [
                [text, *(number(values[row], ".12g") for _, values in columns)]
                for row, text in enumerate(own.names[:_CATALOGUE_ROWS])
            ]
            header = ["row", *(f"{name}.{column}" for column, _ in columns)]
            size = f"{len(own.names):,} rows and {len(own.columns):,} columns of numbers"
            is_cut = len(rows) < len(own.names) or len(columns) < len(own.columns)
            tables.append(
                Table(
                    name,
                    f"The catalogue of {name}",
                    header,
                    rows,
                    [f"The first of {size}."] * is_cut,
                )
            )
    return tables


def _choices(choices: Choices) -> str:
    count = len(choices.values)
    texts = [choices.text(value) for value in choices.values[:_LISTED]]
    texts += ["...", choices.text(choices.values[-1])] if count > _LISTED else []
    return f"{count:,}: {', '.join(texts)}"


def _random(problem: Problem) -> Table:
    formulas, declared = problem.formulas, json.loads(problem.source).get("random")
    rows = []
    for name, marginal in formulas.marginals.items():
        quantiles = marginal.at(formulas.graph, formulas.at_design(problem.start), _QUANTILES)
        text = distribution_text(declared[declared_name(name)])
        rows.append([with_unit(name, marginal.unit), text, *map(number, quantiles)])
    title = "Random variables" + ", at the start" * bool(problem.design_names)
    return Table("random", title, ["name", "distribution", "5%", "median", "95%"], rows)


def _data(problem: Problem) -> Table:
    data = next((mean.data for mean in problem.means.values() if mean.data), problem.data)
    rows, title = [], ""
    if data:
        rows = [[n, *map(number, row)] for n, row in zip(data.names, data.overview(), strict=True)]
        title = f"Data, {data.rows:,} {'weighted ' * data.weighted}rows"
    return Table("data", title, ["name", "least", "mean", "greatest"], rows)


def _modes(problem: Problem) -> Table:
    written = json.loads(problem.source)["failure"]
    written |= {
        problem.mode_names[g.mode]: f"at least {g.at_least} of its {len(g.members)} modes fail"
        for g in problem.gates
    }
    texts = {name: written.get(name) or written[declared_name(name)] for name in problem.mode_names}
    if problem.is_costly:
        title = "Failure modes (the model is costly, so no margins are shown)"
        return Table("modes", title, ["name", "fails when"], [[*item] for item in texts.items()])
    values = Evaluator(problem).limit_states(problem.start, problem.middle())[:, 0]
    rows = [
        [
            name,
            texts[name],
            number(0.0 if value == TIE else -value),
            "fails" if value > 0 else "holds",
        ]
        for name, value in zip(problem.mode_names, values, strict=True)
    ]
    header = ["name", "fails when", "margin", ""]
    return Table(
        "modes",
        "Failure modes, at the medians" + " and the data's means" * problem.has_data,
        header,
        rows,
    )


def _cost(problem: Problem) -> list[str]:
    if not (objective := problem.objective):
        return []
    if not problem.has_risk_cost:
        return [f"Cost at the start: {problem.cost(problem.start):.6g}."]
    costs = (f"{problem.cost(problem.start, pf):.6g} if pf were {pf:g}" for pf in _SHOWN_PF)
    used = " and ".join(objective.risk_nodes)
    return [f"The cost uses the system's {used}. At the start it is {', and '.join(costs)}."]


def _facts(problem: Problem) -> list[str]:
    lines = []
    if model := with_model_of_means(problem).model:
        lines.append(f"The model gives {', '.join(model.outputs)} from {', '.join(model.inputs)}.")
        if files := ", ".join(model.code.files.digests):
            lines.append(f"Its files, which are sent to workers and watched for changes: {files}.")
        if isinstance(model.code, Program) and not model.code.is_installed():
            lines.append(f"Note. Its program '{model.code.words[0]}' is not on this machine.")
        if model.costly:
            lines.append("It is costly; `check --call` says how many calls a study may make.")
    if len(problem.events) == 1:
        cut_sets = problem.events[0].cut_sets
        lines.append(
            "The system fails when any one of its cut sets' modes fails."
            if all(len(members) == 1 for members in cut_sets)
            else f"The system fails when all modes of one of its {len(cut_sets)} cut sets fail."
        )
    for event in problem.events:
        if event.target:
            sign = "at least" if event.target.kind == "beta" else "at most"
            lines.append(
                f"Target for {event.name}: {event.target.kind} {sign} {event.target.level:g}."
            )
    if any(mean.is_costly for mean in problem.means.values()):
        return [*lines, "Note. No method can take a mean of a costly model's outputs."]
    lines += _cost(problem)
    for constraint, broken in zip(
        problem.constraints, problem.space.broken(problem.start), strict=True
    ):
        lines.append(
            f"Constraint {constraint.text}: {'broken' if broken else 'holds'} at the start."
        )
    return [*lines, *(f"Note. {note}" for note in problem.notes)]
