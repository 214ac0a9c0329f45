"""What a user would write without rbo_dist, made from a shipped problem's own formulas."""

import re
from functools import cache

import numpy as np
from scipy import optimize

from rbo_dist.shipped import CONF
from rbo_dist.yaml_file import read_document

_NAME = re.compile(r"[A-Za-z_]\w*")
_STEP = 1e-30
_BLOCK = 2000  # samples; OpenTURNS is no quicker with more


class Formulas:
    """A shipped problem of normal and uniform variables, as text."""

    def __init__(self, name):
        self.content = content = read_document(CONF / "problem" / f"{name}.yaml").content
        self.lower, self.upper = np.array(
            [e["bounds"] for e in content["design"].values()], float
        ).T
        self.middle = (self.lower + self.upper) / 2
        self.modes = {}
        for mode, text in content["failure"].items():
            left, sign, right = re.split("([<>])", text)
            self.modes[mode] = f"({left}) - ({right})" if sign == ">" else f"({right}) - ({left})"
        cut_sets = content.get("cut_sets") or [[mode] for mode in self.modes]
        self.cut_sets = [[list(self.modes).index(mode) for mode in cut] for cut in cut_sets]
        (self.level,) = content["target"].values()

    def numbers(self, x):
        return self.content.get("constants", {}) | dict(zip(self.content["design"], x, strict=True))

    def parameters(self, x):
        """By variable, its kind and two numbers."""
        for name, entry in self.content["random"].items():
            given = {k: _value(v, self.numbers(x)) for k, v in entry.items() if k != "dist"}
            if entry["dist"] == "uniform":
                yield name, "uniform", given["low"], given["high"]
            else:
                yield (
                    name,
                    "normal",
                    given["mean"],
                    given.get("std") or given["cov"] * given["mean"],
                )


def _value(text, names):
    return eval(
        str(text).replace("^", "**"), {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}, names
    )


class WithNumpy:
    """For problems whose distributions do not depend on the design."""

    def __init__(self, name, count, seed=0):
        self.formulas, generator = Formulas(name), np.random.default_rng(seed)
        self.samples = {
            variable: getattr(generator, kind)(first, second, count)
            for variable, kind, first, second in self.formulas.parameters(self.formulas.middle)
        }
        self.tail, self.passes = round(count * self.formulas.level), 0

    def superquantile(self, x):
        """All limit states as one matrix, and the system from its rows."""
        modes = np.array(self._modes(x))
        return self._mean_of_tail(np.max([modes[cut].min(0) for cut in self.formulas.cut_sets], 0))

    def superquantile_in_place(self, x):
        """The same with no copy that can be avoided."""
        return self._mean_of_tail(self._system(self._modes(x)))

    def superquantile_and_gradient(self, x):
        """Exact: the mean of the governing modes' gradients in the tail, by complex steps."""
        system = self._system(self._modes(x))
        worst = np.argpartition(system, -self.tail)[-self.tail :]
        samples = {name: values[worst] for name, values in self.samples.items()}
        stepped = x[:, None, None] + 1j * _STEP * np.eye(len(x))[:, :, None]
        # (design, tail). NumPy orders complex numbers by their real parts first.
        moved = self._system(np.broadcast_arrays(*self._at(stepped, samples)))
        return system[worst].mean(), moved.imag.mean(axis=1) / _STEP

    def solve_with_scipy(self, exact=False):
        """SLSQP from the midpoint of the unit box. Returns the cost.

        With finite differences, or as an expert would, with the `exact` gradient.
        """
        formulas = self.formulas
        width = formulas.upper - formulas.lower

        def design(z):
            return formulas.lower + np.array(z) * width

        def cost(z):
            return _value(formulas.content["cost"], formulas.numbers(design(z)))

        @cache  # no point gets two passes
        def risk(z):
            x = design(z)
            return (
                self.superquantile_and_gradient(x) if exact else (self.superquantile_in_place(x),)
            )

        start = (0.5,) * len(width)
        costs, risks = cost(start), abs(risk(start)[0])
        constraint = {"type": "ineq", "fun": lambda z: -risk(tuple(z))[0] / risks}
        if exact:
            constraint["jac"] = lambda z: -risk(tuple(z))[1] * width / risks
        found = optimize.minimize(
            lambda z: cost(z) / costs,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=constraint,
        )
        return cost(found.x)

    def _modes(self, x):
        self.passes += 1
        return self._at(x, self.samples)

    def _at(self, x, samples):
        names = self.formulas.numbers(x) | samples
        for name, text in self.formulas.content.get("define", {}).items():
            names[name] = _value(text, names)
        return [_value(text, names) for text in self.formulas.modes.values()]

    def _system(self, modes):
        system, least = np.full_like(modes[0], -np.inf), np.empty_like(modes[0])
        for first, *others in self.formulas.cut_sets:
            cut = modes[first]
            for other in others:
                cut = np.minimum(cut, modes[other], out=least)
            np.maximum(system, cut, out=system)
        return system

    def _mean_of_tail(self, system):
        return np.partition(system, -self.tail)[-self.tail :].mean()


class WithOpenturns:
    """The whole system as one SymbolicFunction, with the design written into it, on one thread."""

    def __init__(self, name, x):
        import openturns as ot

        ot.TBB.SetThreadsNumber(1)
        self.ot, formulas = ot, Formulas(name)
        known = formulas.numbers(x)
        for definition, text in formulas.content.get("define", {}).items():
            known[definition] = _value(text, known)
        # Its parser ignores the case of names, and keeps some for itself.
        names = {name: f"z{i}" for i, name in enumerate(formulas.content["random"])}
        words = names | {name: f"({float(value)!r})" for name, value in known.items()}
        lines = [
            f"var g{i} := {_NAME.sub(lambda name: words.get(name[0], name[0]), text)}"
            for i, text in enumerate(formulas.modes.values())
        ]
        cuts = [_fold("min", [f"g{mode}" for mode in cut]) for cut in formulas.cut_sets]
        program = "; ".join([*lines, f"system := {_fold('max', cuts)}"])
        self.function = ot.SymbolicFunction(list(names.values()), ["system"], program)
        self.distribution = ot.JointDistribution(
            [getattr(ot, kind.title())(*pair) for _, kind, *pair in formulas.parameters(x)]
        )

    def estimate(self, count, block=10_000):
        ot = self.ot
        simulation = ot.ProbabilitySimulationAlgorithm(self._event(), ot.MonteCarloExperiment())
        simulation.setBlockSize(block)
        simulation.setMaximumOuterSampling(count // block)
        simulation.setMaximumCoefficientOfVariation(0.0)
        simulation.run()
        return simulation.getResult().getProbabilityEstimate()

    def estimate_rare(self, cov):
        """FORM, then importance sampling at its design point. Returns pf and the sample's size."""
        ot, solver = self.ot, self.ot.AbdoRackwitz()
        solver.setStartingPoint(self.distribution.getMean())
        form = ot.FORM(solver, self._event())
        form.run()
        simulation = ot.PostAnalyticalImportanceSampling(form.getResult())
        simulation.setBlockSize(_BLOCK)
        simulation.setMaximumOuterSampling(10**5)
        simulation.setMaximumCoefficientOfVariation(cov)
        simulation.run()
        found = simulation.getResult()
        return found.getProbabilityEstimate(), found.getOuterSampling() * _BLOCK

    def _event(self):
        ot = self.ot
        output = ot.CompositeRandomVector(self.function, ot.RandomVector(self.distribution))
        return ot.ThresholdEvent(output, ot.Greater(), 0.0)


def _fold(function, terms):
    return terms[0] if len(terms) == 1 else f"{function}({', '.join(terms)})"
