"""The runs that are pinned: every method on a few problems, and each kind of response."""

import numpy as np

FORM_EXAMPLES = [f"form_example_{number}" for number in (1, 2, 3, 4)]
STEP_RULES = ["trsqp", "hlrf", "ihlrf", "dstm", "cfsl"]
SAMPLERS = ["estimate", "mixture", "subset", "cross_entropy", "importance", "line"]
STANDARD = {"dist": "normal", "mean": 0, "std": 1}


def _usage(b, h, P, M, Y):
    return {"usage": 4 * M / (b * h**2 * Y) + (P / (b * h * Y)) ** 2}


def _beam(M, T, P, L):
    return {"bar": 5 * P / 16 - T, "acting": L * P, "resisting": M + 2 * L * T}


def _column(**model):
    return {
        "model": {"python": _usage, "outputs": ["usage"]} | model,
        "failure.yields": "usage > 1",
    }


def _costly_beam():
    return {
        "model": {"python": _beam, "outputs": ["bar", "acting", "resisting"], "costly": True},
        "failure.bar_breaks": "bar > 0",
        "failure.bar_after_hinge": "acting > resisting",
    }


def _rows(**data):
    load = np.random.default_rng(0).gumbel(10, 2, 20_000)
    np.savetxt("loads.csv", load, header="load", comments="")
    return {
        "design": {"r": {"bounds": [5, 60]}},
        "data": {"file": "loads.csv", "columns": ["load"]} | data,
        "random": {"e": {"dist": "normal", "mean": 0, "std": 1}},
        "cost": "r",
        "failure": {"breaks": "load + e > r"},
        "target": {"buffered_pf": 1e-2},
    }


def _parallel():
    return {
        "random": dict.fromkeys("abcd", STANDARD),
        "failure": {"one": "a + 0.1*b^2 > 2.5", "two": "a + c > 3", "three": "abs(d)*b > 9"},
        "cut_sets": [["one", "two"], ["three"]],
    }


def cases():
    """Yields a name, the problem, its overrides, the method, its options and the settings."""

    def each(problems, methods, overrides=None, options=None, tag="", **settings):
        for problem in problems:
            name, source = problem if isinstance(problem, tuple) else (problem, problem)
            for method in methods:
                title = " ".join(filter(None, [method, name, tag]))
                yield title, source, overrides, method, options, settings

    systems = ["beam", "truss", "substation"]
    yield from each(FORM_EXAMPLES, [*STEP_RULES, "sorm", *SAMPLERS, "monte_carlo"])
    yield from each(FORM_EXAMPLES, ["trsqp"], options={"finite_differences": True}, tag="fd")
    yield from each([("parallel", _parallel())], SAMPLERS)
    yield from each(["beam", "side_impact"], ["estimate", "importance", "cross_entropy"])
    yield from each([*systems, "short_column", "disk", "cantilever", "side_impact"], ["auto"])
    yield from each(systems, ["sborm"])
    yield from each(systems, ["auto"], tag="rare", target=1e-6)
    yield from each(["beam"], ["auto"], tag="confidence", confidence=0.95)
    yield from each(["beam"], ["sborm"], options={"weighted": True}, tag="weighted", target=1e-5)
    yield from each(["disk", "cantilever"], ["dftr_ce", "score_function"])
    yield from each(["side_impact"], ["dftr_ce"])
    yield from each(["cantilever"], ["dftr", "dftr_reweighted", "tail_sqp"], tag="0.1", target=0.1)
    by_beta = ["outer_approximation", "nested_form"]
    yield from each(["short_column"], by_beta)
    yield from each(["short_column"], by_beta, options={"finite_differences": True}, tag="fd")
    yield from each(["side_impact"], by_beta, {"target": {"beta": 3, "each": True}}, tag="beta")

    # Starts that break a deterministic constraint.
    yield from each(["short_column"], by_beta, {"constraints": ["h <= 2*b"]}, tag="linear")
    yield from each(["short_column"], by_beta, {"constraints": ["h^2 <= 45*b"]}, tag="curved")
    yield from each(["beam"], ["auto", "sborm"], {"constraints": ["mu_M >= 11*mu_T"]}, tag="linear")
    by_pf = ["auto", "dftr", "dftr_ce", "score_function"]
    yield from each(
        ["cantilever"], by_pf, {"constraints": ["w*t^2 <= 14"]}, tag="curved", target=0.1
    )

    yield from each(["short_column"], ["auto", "trsqp", "estimate"], _column(), tag="model")
    for target in ({"beta": 2.5}, {"pf": 1e-4}, {"buffered_pf": 1e-3}):
        costly = _column(vectorized=False) | {"target": target}
        tag = f"costly {next(iter(target))}"
        yield from each(["short_column"], ["auto", "estimate"], costly, tag=tag)
    costly = _column(vectorized=False)
    yield from each(["short_column"], [*by_beta, "importance"], costly, tag="costly")
    yield from each(["short_column"], ["auto"], costly | {"constraints": ["h <= 2*b"]}, tag="limit")
    yield from each(["beam"], ["auto", "estimate"], _costly_beam(), tag="costly")
    yield from each([("rows", _rows())], ["auto", "sborm", "monte_carlo"])
    yield from each([("held-out rows", _rows(holdout=0.3))], ["auto", "estimate"])
