"""From a sweep to its runs. Whatever can be refused is refused here, before anything starts."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.cluster.settings import ClusterSettings, read_cluster
from rbo_dist.errors import EntryError, InputError, located, unknown
from rbo_dist.estimate.combinations import costly_gate
from rbo_dist.fields import HYPERCUBE, ZIP, declared_name
from rbo_dist.method import Method
from rbo_dist.options import config_fields, from_config
from rbo_dist.problem import entries
from rbo_dist.problem.design_space import DesignSpace
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.attached import with_digests
from rbo_dist.problem.reading.problem_file import problem_from
from rbo_dist.sampling.streams import Samples
from rbo_dist.shipped import find_file, group_files
from rbo_dist.study.keys.axes import Columns, columns_of, rows_of
from rbo_dist.study.keys.config import RunSettings, StudySettings, compose_config, interpolate, nest
from rbo_dist.study.keys.hypercube import Interval, odd_part
from rbo_dist.study.keys.interpolation import Interpolation
from rbo_dist.study.keys.methods import Reference, find_method
from rbo_dist.study.keys.sweep import GROUPS, MAX_RUNS, Axis, Sweep
from rbo_dist.study.keys.variants import Variant
from rbo_dist.study.run import Resources, Run
from rbo_dist.verify.rows import data_objection
from rbo_dist.yaml_file import Document, read_document

_START = re.compile(r"problem\.design\.([^.]+)\.start")
NOT_IN_RESULTS = ("study", "out", "cluster", "parallel", "chunk_size", "cache_mb")
# A study that changes only this goes on in the same folder, where its calls are.
BUDGET = "model.budget"


@dataclass(frozen=True, eq=False)
class Plan:
    sweep: Sweep
    settings: StudySettings
    cluster: ClusterSettings
    axes: Mapping[str, tuple[Any, ...]]  # with `start` and `repeat`
    linked: Columns  # the keys' values along `zip` and `hypercube`, which only count their places
    runs: list[Run]  # the last axis varies fastest
    config: dict[str, Any]  # composed, with an axis as a list
    problems: dict[str, Any]  # each problem file's content, before overrides
    methods: dict[str, str]  # each method's identity, by its label

    @cached_property
    def out(self) -> Path:
        if self.settings.out:
            return Path(interpolate(self.settings.out, self.config, "out")).expanduser()
        # A stricter check of a costly model must find its calls. Earlier releases named it apart.
        apart = self._default_out(())
        is_costly = all(run.problem.is_costly for run in self.runs)
        if not is_costly or apart.exists():
            return apart
        return self._default_out({"check_samples", "confidence"} - self.axes.keys())

    def _default_out(self, ignored: Collection[str]) -> Path:
        # The same command finds its folder again, even with longer axes; a changed one does not.
        fixed = {
            key: self._lasting(key, value)
            for key, value in self.sweep.entries.items()
            if key.split(".")[0] not in (*NOT_IN_RESULTS, *ignored) and not key.endswith(BUDGET)
        }
        # A variant has no file in which a later study could find it again.
        choices = self.sweep.axes.get("problem", ())
        is_named = choices and not any(isinstance(choice, Variant) for choice in choices)
        contents = [] if is_named else [*map(_without_budget, self.problems.values())]
        text = json.dumps([fixed, contents], sort_keys=True, default=str)
        first = self.runs[0]
        name = Path(self.settings.study or "").stem or f"{first.problem.name}-{first.method.label}"
        name = re.sub(r"[^\w.-]+", "_", name)[:60]
        return Path("outputs", f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:8]}")

    def _lasting(self, key: str, value: Any) -> Any:
        """What stays of an entry when the study is extended."""
        if isinstance(value, Axis) or key == "repeats":
            return "axis"
        if key == "points" and value:
            return odd_part(int(value))
        return sorted(value) if key == "zip" and value else value

    @property
    def notes(self) -> list[str]:
        problems = dict.fromkeys(run.problem for run in self.runs)
        return list(dict.fromkeys(f"{p.name}: {note}" for p in problems for note in p.notes))


def make_plan(sweep: Sweep) -> Plan:
    with sweep.locating():
        return _Planner(sweep).plan()


def composed_config(sweep: Sweep) -> dict[str, Any]:
    """Defaults and overrides together, as `--cfg job` prints them."""
    with sweep.locating():
        return _Planner(sweep).config()


def problems_of(sweep: Sweep) -> list[Problem]:
    """Each problem that the sweep names, at the first value of its other axes."""
    with sweep.locating():
        planner = _Planner(sweep)
        axes = [rows_of(own) for own in planner.columns.values()]
        first = planner.fixed | {key: value for rows in axes for key, value in rows[0].items()}
        places: dict[str, dict[str, Any]] = {}
        for row in next((rows for rows in axes if "problem" in rows[0]), [first]):
            places.setdefault(str(label(row.get("problem"))), first | row)
        return [planner.problem(place) for place in places.values()]


def latin_hypercube(problem: Problem, count: int, seed: int) -> Floats:
    points = problem.space.latin_hypercube(Samples((seed,), count).generator("starts"), count)
    return np.array([problem.space.rounded(point) for point in points])


class _Planner:
    """Builds each distinct problem, method and setting once, however many runs share it."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.fixed = {k: v for k, v in sweep.entries.items() if not isinstance(v, Axis | Interval)}
        self.base = compose_config(self.fixed, sweep.config_dirs)
        self._check_keys()
        self.filling = filling = Interpolation(sweep, self.fixed)
        self.sweep = sweep = filling.sweep
        self.fixed, self.base = filling.first, filling.in_groups(self.base)
        self.settings = self._typed(StudySettings, self.fixed)
        self.columns = columns_of(sweep, self._first_seed())
        self.cluster = read_cluster(nest(self.fixed, "cluster", self.base["cluster"]))
        self.documents: dict[str, Document] = {}
        self.contents: dict[str, Any] = {}
        self.methods: dict[str, str] = {}
        self._built: dict[Any, Any] = {}

    def plan(self) -> Plan:
        counts = {"start": self.settings.starts, "repeat": self.settings.repeats}
        rows = {axis: rows_of(own) for axis, own in self.columns.items()}
        size = math.prod([*map(len, rows.values()), *filter(None, counts.values())])
        if size > MAX_RUNS:
            raise InputError(f"the sweep has {size:,} runs; the limit is {MAX_RUNS:,}. Split it.")
        rows |= {name: [{name: i} for i in range(n)] for name, n in counts.items() if n}
        try:
            runs = [
                self._run(self.fixed | {key: value for row in place for key, value in row.items()})
                for place in itertools.product(*rows.values())
            ]
        except InputError as error:
            raise self._with_remedy(error) from None
        linked = {axis: own for axis, own in self.columns.items() if axis in (ZIP, HYPERCUBE)}
        axes = {
            axis: tuple(row.get(axis, i) for i, row in enumerate(own)) for axis, own in rows.items()
        }
        described = self.config(), self.contents, self.methods
        return Plan(self.sweep, self.settings, self.cluster, axes, linked, runs, *described)

    def _first_seed(self) -> int:
        """It seeds the hypercube, whose points are the same along an axis of seeds."""
        seeds = self.sweep.axes.get("seed", [self.fixed.get("seed", self.base["seed"])])
        return int(self._typed(RunSettings, {"seed": seeds[0]}).seed)

    def _with_remedy(self, error: InputError) -> InputError:
        if HYPERCUBE not in self.columns or "whole number" not in str(error):
            return error
        remedy = " For whole numbers from an interval, write int(interval(a,b))."
        if isinstance(error, EntryError):
            return EntryError(error.key, error.reason + remedy)
        return InputError(f"{error}{remedy}")

    def config(self) -> dict[str, Any]:
        shown = {
            key: [*map(label, value.values)] if isinstance(value, Axis) else label(value)
            for key, value in self.sweep.entries.items()
        }
        config = self.base | {k: v for k, v in shown.items() if k.split(".")[0] not in GROUPS[1:]}
        if "method" in self.sweep.axes:
            defaults = {"name": shown["method"]}
        else:
            reference, options = self._method(self.fixed)
            defaults = {"name": reference.label, **options}
        cluster = nest(shown, "cluster", self.base["cluster"])
        return config | {"method": nest(shown, "method", defaults), "cluster": cluster}

    def _check_keys(self) -> None:
        for key, value in self.sweep.entries.items():
            head, dot, _ = key.partition(".")
            if head == "hydra":
                raise EntryError(
                    (key,), "Hydra's own keys have no effect here. Use out= and cluster=."
                )
            if head not in self.base:
                raise EntryError((key,), unknown("key", head, self.base))
            if dot and head not in GROUPS:
                raise EntryError((key,), f"'{head}' has no keys of its own. Write {head}=VALUE.")
            if key in ("method.name", "cluster.name"):
                raise EntryError((key,), f"write {head}=NAME.")
            is_single = head in ("cluster", "points", *config_fields(StudySettings))
            if isinstance(value, Axis | Interval) and is_single:
                raise EntryError((key,), "holds for the whole study, so give it a single value.")
        # Under `zip` one method may come again.
        methods = {c if callable(c) else repr(c): c for c in self.sweep.axes.get("method", ())}
        labels = [str(label(choice)) for choice in methods.values()]
        for name in (name for name in labels if labels.count(name) > 1):
            raise EntryError(("method",), f"two methods are called {name}. Rename one.")

    def _typed(self, cls: type, values: Mapping[str, Any]) -> Any:
        return from_config(cls, {k: label(values.get(k, self.base[k])) for k in config_fields(cls)})

    def _once(self, kind: str, values: Mapping[str, Any], build: Any) -> Any:
        identity = (kind, *((key, id(value)) for key, value in values.items()))
        if identity not in self._built:
            # The values are kept too, so that their ids cannot be given to other objects.
            self._built[identity] = (build(values), values)
        return self._built[identity][0]

    def _run(self, values: Mapping[str, Any]) -> Run:
        def part(*heads: str) -> dict[str, Any]:
            return {k: v for k, v in values.items() if k.split(".")[0] in heads and k not in starts}

        values = self.filling.of_run(values)
        starts = {key: found[1] for key in values if (found := _START.fullmatch(key))}
        run_keys = config_fields(RunSettings)
        settings = self._once("settings", part(*run_keys), lambda v: self._typed(RunSettings, v))
        problem = self._once("problem", part("problem", "target"), self.problem)
        method, options = self._once("method", part("method"), self._method)
        given = {name: values[key] for key, name in starts.items()}
        start = _started(problem, given).start
        if self.settings.starts:
            if starts or not problem.design_names:
                reason = (
                    "sets every start" if starts else f"needs a design; {problem.name} has none"
                )
                raise EntryError(("starts",), f"{reason}. Remove it, or the override of a start.")
            key = {"problem": problem, "seed": settings.seed}
            points = self._once(
                "starts", key, lambda v: latin_hypercube(count=self.settings.starts, **v)
            )
            start = points[values["start"]]
        run = Run(
            problem, method, options, settings, start, values.get("repeat", 0), "start" in values
        )
        shared = {"problem": problem, "options": options, "settings": settings}
        self._once("suits", shared, lambda _: _check_suits(run))
        return run

    def problem(self, values: Mapping[str, Any]) -> Problem:
        if (choice := values.get("problem")) is None:
            names = ", ".join(group_files("problem", self.sweep.config_dirs))
            raise InputError(f"no problem given. Add problem=FILE, or one of: {names}.")
        name = str(label(choice))
        choice = choice.problem if isinstance(choice, Variant) else choice
        if isinstance(choice, Problem):
            self.documents[name] = Document(Path(choice.name), json.loads(choice.source))
        elif isinstance(choice, Document):
            self.documents[name] = choice
        elif name not in self.documents:
            try:
                path = find_file("problem", name, self.sweep.config_dirs)
            except InputError as error:
                raise EntryError(("problem",), str(error)) from None
            self.documents[name] = read_document(path)
        changes: tuple[dict[str, Any], dict[str, Any]] = ({}, {})
        for key, value in values.items():
            if key.startswith("problem."):
                changes[key in self.sweep.additions][key.removeprefix("problem.")] = value
        problem = problem_from(self.documents[name], *changes, level=values.get("target"))
        if name not in self.contents:
            content = self.documents[name].content
            self.contents[name] = with_digests(content, json.loads(problem.source))
        return problem

    def _method(self, values: Mapping[str, Any]) -> tuple[Reference, dict[str, Any]]:
        reference, preset = self._find(values.get("method"))
        given, parameters = nest(values, "method", preset), reference.load().parameters
        # With several methods on an axis, an option goes to those that have it.
        for other in self.sweep.axes.get("method", ()):
            theirs = self._find(other)[0].load().parameters.fields
            given = {k: v for k, v in given.items() if k in parameters.fields or k not in theirs}
        try:
            return reference, parameters.read(given)
        except EntryError as error:
            raise EntryError(error.key, f"{error.reason} (For method={reference.label}.)") from None

    def _find(self, choice: Any) -> tuple[Reference, dict[str, Any]]:
        """The method, and the options that a user's file under method/ sets."""

        def find(_: Any) -> tuple[Reference, dict[str, Any]]:
            config = compose_config(self.fixed | {"method": choice}, self.sweep.config_dirs)
            preset, study = dict(config["method"]), self.sweep.study
            folders = [study.path.parent] if study and "method" in self.sweep.from_study else []
            reference = find_method(preset.pop("name", None), folders)
            self.methods[str(label(choice or reference.label))] = reference.identity
            return reference, preset

        found: tuple[Reference, dict[str, Any]] = self._once("find", {"method": choice}, find)
        return found


def _started(problem: Problem, given: Mapping[str, Any]) -> DesignSpace:
    """`given` has the start of a variable, of a vector, or of one element."""
    space, names = problem.space, problem.design_names
    for name, value in sorted(given.items(), key=lambda item: "[" in item[0]):
        key = ("problem", "design", name, "start")
        own = [i for i, other in enumerate(names) if name in (other, declared_name(other))]
        if not own:
            raise EntryError(key, unknown("design variable", name, names))
        value = label(list(value) if isinstance(value, tuple) else value)
        is_vector = isinstance(value, list) and names[own[0]] != name
        if is_vector and len(value) != len(own):
            raise EntryError(key, f"has {len(value)} elements. Give {len(own)}, or one for all.")
        with entries.at(key):
            values = map(label, value) if is_vector else [value] * len(own)
            space = space.started_at(dict(zip(own, values, strict=True)))
    return space


def _without_budget(content: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(model := content.get("model"), dict):
        return content
    return content | {"model": {key: value for key, value in model.items() if key != "budget"}}


def label(value: Any) -> Any:
    """A value as the store shows it."""
    if isinstance(value, Problem | Method):
        return value.name
    if isinstance(value, Variant):
        return value.label
    if isinstance(value, Document):
        return str(value.path)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path | Interval) else value


def _chooses_design(run: Run, method: Method) -> bool:
    return method.chooses_design(run.problem, **method.parameters.keywords(run.options))


def _check_suits(run: Run) -> None:
    method = run.method.load()
    job, reason = run.job(Resources()), None
    if run.problem.has_data and not method.takes_data:
        reason = (
            "it needs a distribution for every variable, and 'data' gives only samples. Use "
            "method=auto, sborm or monte_carlo, or fit distributions and give them under 'random'."
        )
    elif method.optimizes and run.problem.space.choices and not method.takes_discrete:
        name = run.problem.design_names[min(run.problem.space.choices)]
        reason = f"it needs continuous design variables, and {name} is discrete. Use method=auto."
    elif run.problem.has_risk_cost and not method.takes_risk and _chooses_design(run, method):
        reason = "it needs a cost of the design alone, without pf or beta. Use method=auto."
    elif any(mean.is_costly for mean in run.problem.means.values()):
        reason = (
            "a mean of the model's outputs takes some 500 calls for each design, and the model is "
            "costly. If it is a quick function, give problem.model.costly=false. Otherwise write "
            "the mean as a formula of the design."
        )
    elif run.problem.has_data:
        reason = data_objection(job, method.optimizes)
    else:
        reason = costly_gate(run.problem, job.sample_count)
    try:
        reason = reason or method.objection(job, **method.parameters.keywords(run.options))
    except InputError:
        raise
    except Exception as error:
        reason = f"its objection raised {located(error, method.file)}. Correct that function."
    if reason is None and run.settings.confidence and not method.honours_confidence:
        reason = "it cannot honour 'confidence'. Remove that key, or use method=auto."
    if reason:
        raise InputError(
            f"method={run.method.label} does not suit problem {run.problem.name}: {reason}"
        )
