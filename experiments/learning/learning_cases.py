"""Formulas that pose as costly models, for measuring active learning.

A case's outputs are computed by NumPy in a function that counts its calls. The same text, written
as formulas of a problem file, gives the truth by the methods for cheap problems.
"""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

import rbo_dist

FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "where")}
FUNCTIONS |= {"abs": np.abs, "min": np.minimum, "max": np.maximum}
CALLS = []


def normal(mean, std):
    return {"dist": "normal", "mean": mean, "std": std}


def skewed(dist, mean, cov):
    return {"dist": dist, "mean": mean, "cov": cov}


def standard(count):
    return {f"x{i}": normal(0, 1) for i in range(1, count + 1)}


@dataclass(frozen=True)
class Case:
    random: dict
    outputs: dict  # by name, the formula
    failure: dict
    rest: dict = field(default_factory=dict)  # further keys of the problem
    noise: float = 0.0  # the deviation of what is added to each output
    crashes: str = ""  # where the model gives no answer
    crash_rate: float = 0.0  # and how often elsewhere

    def outputs_at(self, inputs):
        def value(text):
            return eval(text.replace("^", "**"), FUNCTIONS | inputs)

        # As a solver's, the noise is the same whenever a point is.
        digest = hashlib.sha256(repr(sorted(inputs.items())).encode()).digest()
        rng = np.random.default_rng([*digest])
        if rng.random() < self.crash_rate or (self.crashes and value(self.crashes)):
            raise ArithmeticError("no convergence")
        return {
            y: float(value(text)) + self.noise * rng.normal() for y, text in self.outputs.items()
        }

    def costly(self, **model):
        def respond(**inputs):
            CALLS.append(inputs)
            return self.outputs_at(inputs)

        # Only the variables that the outputs use are the model's inputs.
        texts = [*self.outputs.values(), self.crashes or "0"]
        used = {name for text in texts for name in compile(text, "", "eval").co_names}
        names = sorted(used - FUNCTIONS.keys())
        given = ", ".join(f"{name}={name}" for name in names)
        function = eval(f"lambda {', '.join(names)}: respond({given})", {"respond": respond})
        model |= {"python": function, "outputs": [*self.outputs], "vectorized": False}
        model |= {"on_error": "failure"} if self.crashes or self.crash_rate else {}
        return {"random": self.random, "model": model, "failure": self.failure} | self.rest

    @cached_property
    def formulas(self):
        random, define, failure = dict(self.random), dict(self.outputs), dict(self.failure)
        for name in define if self.noise else ():
            random[f"noise_{name}"] = normal(0, self.noise)
            define[name] += f" + noise_{name}"
        if self.crashes:
            failure["crashes"] = self.crashes
        if self.crash_rate:
            random["chance"] = {"dist": "uniform", "low": 0, "high": 1}
            failure["crashes_at_random"] = f"chance < {self.crash_rate}"
        return rbo_dist.load_problem(
            {"random": random, "define": define, "failure": failure} | self.rest
        )

    def true_pf(self, design=None, cov=0.004):
        """With a target for each mode, the worst mode's."""
        options = {"cov": cov, "max_evaluations": 10**8}
        return rbo_dist.estimate_failure(self.formulas, design=design, options=options).pf

    @cached_property
    def pf(self):
        return self.true_pf()

    @cached_property
    def best_cost(self):
        """The target is moved to where the design found truly has it."""
        options = {"precision": 5e-4}
        found = rbo_dist.solve(self.formulas, "tail_sqp", options=options)
        excess = np.log(self.target / self.true_pf(found.design, cov=0.002))
        easier = rbo_dist.solve(
            self.formulas, "tail_sqp", target=1.5 * self.target, options=options
        )
        return found.cost - (found.cost - easier.cost) * excess / np.log(1.5)

    @property
    def target(self):
        return self.rest["target"]["pf"]


def one(random, formula, failure, **others):
    return Case(random, {"y": formula}, {"fails": failure}, **others)


def design(cost, pf, each=False, constraints=(), **bounds):
    variables = {name: {"bounds": own} for name, own in bounds.items()}
    target = {"pf": pf, "each": each}
    return {"design": variables, "cost": cost, "target": target, "constraints": [*constraints]}


def storeys(count):
    random = {f"P{i}": skewed("gumbel", 1, 0.3) for i in range(count)}
    random |= {f"k{i}": skewed("lognormal", count - i, 0.25) for i in range(count)}
    shears = (" + ".join(f"P{j}" for j in range(i, count)) for i in range(count))
    return random, " + ".join(f"({shear})/k{i}" for i, shear in enumerate(shears))


CURVED = "(x1 + x2 + x3 + x4 + x5)/sqrt(5) + 0.045*(x1 - x2)^2 + 0.04*(x3 - x4)^2 + 0.3*sin(x5)"
FOUR_BRANCHES = "min(3 + 0.1*(x1 - x2)^2 - abs(x1 + x2)/sqrt(2), 6/sqrt(2) - abs(x1 - x2))"
OSCILLATOR = (
    {"m": normal(1, 0.05), "c1": normal(1, 0.1), "c2": normal(0.1, 0.01), "r": normal(0.5, 0.05)}
    | {"F": normal(1, 0.2), "t": normal(1, 0.2)},
    "3*r - abs(2*F/(c1 + c2)*sin(sqrt((c1 + c2)/m)*t/2))",
)
COLUMN = {"P": normal(500, 100), "M": normal(2000, 400), "Y": skewed("lognormal", 5, 0.1)}

# The method was tuned on these.
ESTIMATES = {
    "four branches": one(standard(2), FOUR_BRANCHES, "y < 0"),
    "oscillator": one(*OSCILLATOR, "y < 0"),
    "curved": one(standard(5), CURVED, "y > 5.25"),
    "ten storeys": one(*storeys(10), "y > 18.5"),
    "two regions": one(
        standard(2), "min(2 - x2 + exp(-0.1*x1^2) + (0.2*x1)^4, 4.5 - x1*x2)", "y < 0"
    ),
}
DESIGNS = {
    "two variables": Case(
        {"x1": normal("d1", 0.3), "x2": normal("d2", 0.3)},
        {
            "a": "x1^2*x2/20",
            "b": "(x1 + x2 - 5)^2/30 + (x1 - x2 - 12)^2/120",
            "c": "80/(x1^2 + 8*x2 + 5)",
        },
        {"first": "a < 1", "second": "b < 1", "third": "c < 1"},
        design("d1 + d2", 1.35e-3, each=True, d1=[1, 10], d2=[1, 10]),
    ),
    "short column": one(
        COLUMN,
        "4*M/(b*h^2*Y) + (P/(b*h*Y))^2",
        "y > 1",
        rest=design("b*h", 6.21e-3, b=[5, 15], h=[15, 25]) | {"correlation": [["P", "M", 0.5]]},
    ),
    "curved design": one(
        standard(5),
        "(x1 + x2 + x3 + x4 + x5)/sqrt(5) + 0.09*(x1 - x2)^2/d2 + 0.04*(x3 - x4)^2"
        " + 0.3*sin(x5) - d1",
        "y > 0",
        rest=design("d1 + 0.3*d2", 1e-6, d1=[3, 10], d2=[1, 4]),
    ),
}
HARD = {
    "kink": one(standard(3), "max(x1 + 0.2*x2^2, 0.8*x2 + 0.6*x3 + 0.3)", "y > 3.6"),
    "jump": one(standard(3), "x1 + 0.1*x2^2 + 0.3*x3 + where(x2 + x3 > 1, 1, 0)", "y > 4.3"),
    "noise": one(*OSCILLATOR, "y < 0", noise=0.02),
    "collapse": one(standard(3), "x1 + 0.1*x2^2 + 0.3*x3", "y > 3.4", crashes="x1 + 0.3*x3 > 4"),
    "crash region": one(standard(3), "x1 + 0.1*x2^2 + 0.3*x3", "y > 3.4", crashes="x2 + x3 < -4"),
    "random crashes": one(standard(3), "x1 + 0.1*x2^2 + 0.3*x3", "y > 3.4", crash_rate=0.05),
}

# These were written after the tuning.
OTHER_ESTIMATES = {
    "three lobes": one(
        standard(3), "max(x1 - 0.1*x3^2, max(0.35*x1*x2 + 1.6, -0.8*x2 + 0.6*x3 - 0.2))", "y > 3.3"
    ),
    "shaft": one(
        {"M": skewed("gumbel", 40, 0.2), "T": normal(30, 5), "N": skewed("lognormal", 90, 0.15)}
        | {"d": normal(2, 0.03), "k": normal(1.3, 0.06), "fy": skewed("lognormal", 240, 0.07)},
        "sqrt((k*32*M/(3.1416*d^3) + 4*N/(3.1416*d^2))^2 + 3*(16*T/(3.1416*d^3))^2)",
        "y > fy",
    ),
    "buckling": one(
        {"P": skewed("gumbel", 30, 0.15), "E": skewed("lognormal", 1, 0.06), "e": normal(1, 0.3)}
        | {"A": normal(1, 0.03), "H": skewed("lognormal", 2, 0.3)},
        "P/A + (0.4*P*e + 5*H)/max(1 - P/(150*E*A^2), 0.05)",
        "y > 165",
    ),
    "twenty bars": one(
        {f"A{i}": skewed("lognormal", 1 + i / 10, 0.15) for i in range(18)}
        | {"P": skewed("gumbel", 1, 0.15), "Q": normal(1, 0.2)},
        " + ".join(f"sqrt(({1 + i % 3}*P)^2 + ({1 + i % 4}*Q)^2)/A{i}" for i in range(18)),
        "y > 57",
    ),
}
OTHER_DESIGNS = {
    "cantilever": Case(
        {"X": normal(500, 100), "Y": normal(1000, 100), "R": normal(40000, 2000)}
        | {"E": normal(2.9e7, 1.45e6)},
        {
            "stress": "600*Y/(w*t^2) + 600*X/(w^2*t)",
            "tip": "4e6/(E*w*t)*sqrt((Y/t^2)^2 + (X/w^2)^2)",
        },
        {"yields": "stress > R", "sags": "tip > 2.2535"},
        design("w*t", 1.35e-3, each=True, w=[1, 5], t=[1, 5]),
    ),
    "three members": Case(
        {"H": skewed("gumbel", 20, 0.25), "V": normal(50, 8), "fy": skewed("lognormal", 30, 0.08)},
        {
            "left": "(H + 0.5*V*a/(a + b))/a",
            "middle": "V/(b + 0.4*a + 0.4*c)",
            "right": "sqrt(0.3*H^2 + 0.1*V^2)/c",
        },
        {"first": "left > fy", "second": "middle > fy", "third": "right > fy"},
        design("1.4*a + b + 1.4*c", 1e-4, a=[0.5, 6], b=[0.5, 6], c=[0.5, 6]),
    ),
    "bent bracket": one(
        standard(4),
        "exp(0.15*(x1 + x2) + 0.02*(x1 - x3)^2)/a + (1 + 0.2*x3 + 0.03*x4^2)^2/b",
        "y > 1",
        rest=design("a + 0.7*b", 1e-6, a=[2, 15], b=[2, 15]),
    ),
}
OTHER_HARD = {
    "crease": one(standard(4), "0.7*(x1 + x2) + 0.5*abs(x3 - 0.5*x4) ", "y > 3.8"),
    "yield kink": one(standard(2), "x1 + 0.3*x2 + 2*max(x1 - 0.5*x2 - 2.6, 0)", "y > 3.5"),
    "step": one(standard(2), "0.8*x1 + 0.6*x2 + where(x1 - x2 > 1.5, 0.6, 0)", "y > 3.5"),
    "stairs": one(
        standard(4),
        "0.5*(x1 + x2 + x3 + x4) + where(x1 > 1, 0.2, 0) + where(x2 > 2, 0.2, 0)",
        "y > 3.6",
    ),
    "mesh noise": one(standard(3), "x1 + 0.1*x2^2 + 0.3*x3", "y > 3.4", noise=0.05),
    "loud noise": one(standard(2), "0.8*x1 + 0.6*x2", "y > 3", noise=0.25),
}
ISLAND = one(
    standard(3),
    "x1 + 0.05*x2^2 + 9*exp(-2*((x1 + 1.5)^2 + (x2 - 2)^2 + (x3 - 1)^2))",
    "y > 3.7",
)
