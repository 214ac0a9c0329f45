"""`copulas`: groups of variables in which every pair has the same copula and Kendall's tau.

A family is a Rosenblatt map: each variable's normal is the quantile of its distribution given the
variables before it, at its own independent normal.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rbo_dist.errors import EntryError, KeyPath, unknown
from rbo_dist.problem import entries
from rbo_dist.problem.dependence import archimedean, elliptical
from rbo_dist.problem.distributions.marginal import Marginal
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import Operation

_STRONGEST = 0.99  # tau; beyond it, powers of the parameter overflow in the tails
_WEAKEST = 1e-9  # a tau nearer to 0 is independence, which its family reaches only as a limit
_LEAST_DF = 1.0  # with less, quantiles overflow within the range that searches cover
_EXAMPLE = "[{type: gumbel, variables: [snow, flow], tau: 0.4}]"
# A bare normal would let a discrete variable put its values out of their order.
_IN_ORDER = Operation("in order", lambda z: z, lambda *_: 1.0, "{0}", costly=False)


@dataclass(frozen=True)
class Family:
    # From the graph, the independent normals, tau and perhaps df, to each variable's own normal.
    add: Callable[..., list[int]]
    least_tau: Callable[[int], float]  # of a group of this size
    # Of tau and df: the coefficients of lower and upper tail dependence.
    tails: Callable[[float, Any], tuple[float, float]] = lambda *_: (0.0, 0.0)


FAMILIES = {
    "gaussian": Family(elliptical.gaussian, elliptical.least_tau),
    "t": Family(elliptical.student, elliptical.least_tau, elliptical.student_tails),
    "clayton": Family(
        archimedean.clayton, lambda size: -1 / (2 * size - 3), archimedean.clayton_tails
    ),
    "gumbel": Family(archimedean.gumbel, lambda _: 0.0, lambda tau, _: (0.0, 2 - 2 ** (1 - tau))),
    "frank": Family(archimedean.frank, lambda size: -1.0 if size == 2 else 0.0),
}


@dataclass(frozen=True, eq=False)
class Copula:
    names: tuple[str, ...]
    family: str
    tau: float
    df: float | None

    def add_normals(self, graph: Graph) -> dict[str, int]:
        normals = [graph.normal(name) for name in self.names]
        extra = () if self.df is None else (self.df,)
        first, *others = FAMILIES[self.family].add(graph, normals, self.tau, *extra)
        return dict(zip(self.names, [graph.apply(_IN_ORDER, first), *others], strict=True))

    def check(self, graph: Graph, design: Mapping[int, Any]) -> None:
        """A copula suits any marginals."""


def read_groups(
    entry: Any,
    marginals: Mapping[str, Marginal],
    data: Collection[str],
    number: Callable[[Any, KeyPath], float],
) -> list[Copula]:
    if isinstance(entry, dict):
        raise EntryError(("copulas",), f"is a list, even of one. Write it as {_EXAMPLE}.")
    groups, taken = [], dict[str, int]()
    for row, item in enumerate(entries.sequence(entry, ("copulas",), _EXAMPLE)):
        key = ("copulas", row)
        item = entries.mapping(item, key, ("type", "variables", "tau", "df"))
        for name in (name for name in ("type", "variables", "tau") if item.get(name) is None):
            raise EntryError(key, f"needs '{name}', as in {_EXAMPLE[1:-1]}.")
        if (family := str(item["type"])) not in FAMILIES:
            raise EntryError((*key, "type"), unknown("copula", item["type"], FAMILIES))
        listed = _read_names(item["variables"], (*key, "variables"), marginals, data)
        for name in listed:
            if taken.setdefault(name, row) != row:
                raise EntryError(
                    (*key, "variables"),
                    f"{name} is in copulas[{taken[name]}] too, and a variable can be in only one "
                    "copula. Remove it from one, or join the two groups.",
                )
        tau = _read_tau(number(item["tau"], (*key, "tau")), (*key, "tau"), family, len(listed))
        df = _read_df(item, key, number)
        # A constant depends on nothing, and the others have the same copula without it.
        names = tuple(n for n, own in marginals.items() if n in listed and not own.is_fixed)
        if len(names) > 1 and (abs(tau) > _WEAKEST or df is not None):
            groups.append(Copula(names, family, tau, df))
    return groups


def _read_names(
    value: Any, key: KeyPath, random: Collection[str], data: Collection[str]
) -> Sequence[str]:
    names = [str(name) for name in entries.sequence(value, key, "[snow, flow]")]
    for place, name in enumerate(names):
        if name in data:
            raise EntryError(
                key, f"{name} is a column of data, whose rows give its dependence. Remove it."
            )
        if name not in random:
            raise EntryError(key, unknown("random variable", name, random))
        if name in names[:place]:
            raise EntryError(key, f"lists {name} twice. Keep one.")
    if len(names) < 2:
        raise EntryError(key, "a copula joins two or more variables. Add one, or remove it.")
    return names


def _read_tau(tau: float, key: KeyPath, family: str, size: int) -> float:
    if abs(tau) > _STRONGEST:
        raise EntryError(
            key,
            f"Kendall's tau must lie between {-_STRONGEST} and {_STRONGEST}, not at {tau:g}. For "
            "full dependence, define one variable from the other.",
        )
    if tau < 0 and tau <= (least := FAMILIES[family].least_tau(size)):
        limit = f"must be above {math.ceil(1e4 * least) / 1e4:g}" if least else "cannot be negative"
        serves = family != "gaussian" and tau > elliptical.least_tau(size)
        raise EntryError(
            key,
            f"in a {family} copula of {size} variables, tau {limit}. Raise it, or use "
            + ("type: gaussian." if serves else "'correlation', which gives each pair its own."),
        )
    return tau


def _read_df(
    item: Mapping[str, Any], key: KeyPath, number: Callable[[Any, KeyPath], float]
) -> float | None:
    if item["type"] != "t":
        if item.get("df") is not None:
            raise EntryError((*key, "df"), "only a t copula has it. Remove it, or write type: t.")
        return None
    if item.get("df") is None:
        raise EntryError(key, "a t copula needs its degrees of freedom. Add one such as 'df: 4'.")
    if (df := number(item["df"], (*key, "df"))) < _LEAST_DF:
        raise EntryError((*key, "df"), f"must be {_LEAST_DF:g} or more, not {df:g}. Raise it.")
    return df
