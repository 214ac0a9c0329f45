"""Black-box calls to a design point: trsqp beside OpenTURNS and Pystra, each at its defaults.

    pip install "rbo_dist[peers]"
    python experiments/benchmarks/first_order_calls.py

Every library gets the same function of standard normals and starts at the origin. A call is one
point, those of finite differences included. A peer that is not installed is left out.
"""

import importlib
import math
from collections.abc import Callable
from functools import partial
from types import ModuleType

import numpy as np

import rbo_dist
from rbo_dist.problem.problem import Problem
from rbo_dist.report.tables import Table, show
from rbo_dist.sampling.evaluator import Evaluator

PROBLEMS = [f"form_example_{number}" for number in range(1, 5)]
OPENTURNS_SOLVERS = ("AbdoRackwitz", "SQP", "Cobyla")

# beta, which is NaN if the library did not converge, and the calls
Count = tuple[float, int]


def ours(problem: Problem) -> Count:
    result = rbo_dist.estimate_failure(problem, "trsqp", options={"finite_differences": True})
    return result.beta, result.evaluations


def margin(evaluator: Evaluator, u: np.ndarray) -> np.ndarray:
    """Both peers take failure to be below 0."""
    points = np.reshape(u, (len(evaluator.problem.random_names), -1)).astype(float)
    return -evaluator.limit_states(evaluator.problem.start, points)[0]


def by_openturns(ot: ModuleType, solver_name: str, problem: Problem) -> Count:
    evaluator, size = Evaluator(problem), len(problem.random_names)
    function = ot.PythonFunction(size, 1, lambda u: margin(evaluator, np.array(u)))
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
    solver = getattr(ot, solver_name)()
    solver.setStartingPoint([0.0] * size)
    form = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
    try:
        form.run()
    except RuntimeError:  # its way of saying that it did not converge
        return math.nan, evaluator.evaluations
    return form.getResult().getHasoferReliabilityIndex(), evaluator.evaluations


def by_pystra(pystra: ModuleType, problem: Problem) -> Count:
    evaluator, model, names = Evaluator(problem), pystra.StochasticModel(), problem.random_names
    for name in names:
        model.addVariable(pystra.Normal(name, 0.0, 1.0))
    state = pystra.LimitState(lambda **u: margin(evaluator, np.array([u[n] for n in names])))
    form = pystra.Form(stochastic_model=model, limit_state=state)
    form.run()
    converged = form.i < form.options.getImax()
    return float(form.getBeta()) if converged else math.nan, evaluator.evaluations


def contenders() -> tuple[dict[str, Callable[[Problem], Count]], list[str]]:
    found: dict[str, Callable[[Problem], Count]] = {"trsqp": ours}
    notes = ["Calls (beta)."]
    for name in ("openturns", "pystra"):
        try:
            peer = importlib.import_module(name)
        except ImportError:
            notes.append(f'{name} is not installed: pip install "rbo_dist[peers]".')
            continue
        if name == "pystra":
            found[f"Pystra {peer.__version__}"] = partial(by_pystra, peer)
        else:
            for solver in OPENTURNS_SOLVERS:
                found[f"OpenTURNS {peer.__version__} {solver}"] = partial(
                    by_openturns, peer, solver
                )
    return found, notes


def main() -> None:
    found, notes = contenders()
    problems = [rbo_dist.load_problem(name) for name in PROBLEMS]
    rows = [
        [
            name,
            *(
                f"{calls} ({'not converged' if math.isnan(beta) else f'{beta:.6f}'})"
                for beta, calls in map(count, problems)
            ),
        ]
        for name, count in found.items()
    ]
    show(Table("first_order_calls", "Black-box calls", ["", *PROBLEMS], rows, notes))


if __name__ == "__main__":
    main()
