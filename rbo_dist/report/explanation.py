"""One run's modes, design points, sensitivities and cautions, for the JSON and `Result`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rbo_dist.fields import (
    MOST_EXPLAINED_DESIGNS,
    MOST_EXPLAINED_ESTIMATES,
    Doubt,
    Gap,
    declared_name,
)
from rbo_dist.report.study import SAME_BETA, Check, Study, index_of
from rbo_dist.report.tables import number

POINT_DIMS = ("cut_set", "point", "random_variable")
# Cut sets times variables. Beyond it, a point lists only the variables that play a part in it.
_MOST_LISTED, _SHOW_A_PART = 10_000, ("design_point_u", "importance_factor")
INPUTS = {
    "mean": "random_variable",
    "std": "random_variable",
    "constant": "constant",
    "design": "variable",
}
IDLE_BUFFER = (
    "The buffered pf says little here, and the tables leave it out. It weighs how far each failure "
    "goes in its mode's own units, so modes in unlike units or a heavy tail can drive it to 1. "
    "The target does not depend on it."
)
NOT_EXPLAINED = (
    "Design points, sensitivities and the modes of a system are worked out for studies of up to "
    f"{MOST_EXPLAINED_DESIGNS} designs or {MOST_EXPLAINED_ESTIMATES} estimates, and for fewer of a "
    "very large problem; release 0.1.0 did not store them. Run a design alone to get them."
)
_IDLE_RATIO = 10  # of the buffered pf to pf, which is below 3 for usual tails in like units
_GOVERNING = 0.25  # of the leading mode's share of pf, or of its probability over its target
_NEGLIGIBLE_SHARE = 0.01  # doubts about a cut set that carries less are not worth a sentence
_NAMED = 3  # cut sets in a sentence
_ON_TARGET = 0.05  # an optimizer leaves a governing mode this near to its target beta
_DOUBTS = {
    Doubt.NO_POINT: "No design point was found for {}.",
    Doubt.MEDIANS_FAIL: "With every variable at its median, {} fails already.",
    Doubt.SEVERAL_POINTS: "There are several design points for {}; factors hold for one only.",
    Doubt.CURVED: "The first-order pf of {} is far from the sampled one, as for a curved surface.",
    Doubt.KINK: "There is a kink or a jump in {}; a design point describes one branch only.",
    Doubt.PARALLEL: "Modes must fail together in {}. The distance of their joint design point is "
    "not their reliability index.",
    Doubt.GATE: "Each combination of {} has a design point of its own, so none is given, and "
    "there are no factors or sensitivities. Sweep a constant to see its effect.",
    Doubt.DISCRETE: "A discrete variable enters {}. A design point describes one of its values "
    "only, and it has no sensitivities to a mean or a std.",
    Doubt.COPULA: "A copula that is not Gaussian joins variables of {}. The design point and its "
    "factors then depend on the variables' order, and are only a guide; a sampled pf does not.",
}
_GAPS = {
    Gap.FAILED: "A part of the design points, sensitivities or pictures could not be worked out. "
    "The result and its check do not depend on them.",
    Gap.DATA: "Rows of data have no design point, and so no factors or sensitivities. A system's "
    "modes get probabilities from rows that no design was fitted to, unless those are too many.",
    Gap.COSTLY: "The model is costly, so only the calls already made are read: there are design "
    "points only where the run found them, no sensitivities to constants, and no picture that "
    "needs samples.",
    Gap.SURROGATE: "Design points, factors, sensitivities and each mode's own probability in a "
    "system are read from the surrogate. They leave out its error, which is larger for modes that "
    "do not govern. A constant that the model is given has no sensitivity.",
    Gap.LARGE: "The problem is large, so not every mode was searched and sampled.",
    Gap.CURVED: "The first-order pf{} is far from the sampled one, so factors and sensitivities "
    "are only a rough guide.",
    Gap.UNREADABLE: "The design points do not explain the failures, so there are no sensitivities.",
    Gap.ROUGH_PRICE: "To first order the design is only roughly an optimum, so the cost's "
    "sensitivities are rough too.",
    Gap.NO_PRICE: "The cost has no sensitivities: to first order the design is no optimum, or more "
    "limits meet in it than determine it.",
}


def fields(study: Study, cell: int, missing: Any = None) -> dict[str, Any]:
    def scalar(name: str) -> Any:
        return _or(study.values(name)[cell], missing)

    each = modes(study, cell, missing)
    return {
        "modes": each,
        "governing_modes": [name for name, own in each.items() if own["governs"]],
        **{
            name: at_nearest_points(study, name, cell)
            for name in ("design_point", "importance_factor", "partial_factor")
        },
        "first_order_beta": scalar("first_order_beta"),
        "sensitivity": sensitivities(study, cell),
        "cost_per_beta": scalar("cost_per_beta"),
        "tenfold_price": scalar("tenfold_price"),
        "other_optima": optima(study, cell)[1:],
        "cautions": cautions(study, cell) + [IDLE_BUFFER] * has_idle_buffer(study, cell),
    }


def at_nearest_points(study: Study, name: str, cell: int) -> dict[str, dict[str, float]]:
    values = study.values(name, *POINT_DIMS)[cell]
    if not values.size:
        return {}
    variables, nearest = study.labels("random_variable"), values[:, 0]
    is_listed = np.isfinite(nearest)
    if nearest.size > _MOST_LISTED:
        u, shares = (study.values(n, *POINT_DIMS)[cell, :, 0] for n in _SHOW_A_PART)
        is_listed &= (u != 0) | (shares != 0)
    found = {
        cut: {variables[i]: float(row[i]) for i in np.flatnonzero(listed)}
        for cut, row, listed in zip(study.labels("cut_set"), nearest, is_listed, strict=True)
    }
    return {cut: own for cut, own in found.items() if own}


def modes(study: Study, cell: int, missing: Any = None) -> dict[str, dict[str, Any]]:
    """Those that govern first."""
    written = study.section("failure", cell) or {}
    elements = [
        name for name in study.labels("mode") if "[" in name and declared_name(name) in written
    ]
    names = [*(written.keys() - set(map(declared_name, elements))), *elements]
    if len(names) == 1:
        return _only_mode(study, cell, names[0], missing)
    plain = study.values("mode_probability", "mode", "interval")[cell]
    shares = study.values("mode_share", "mode")[cell]
    if not (np.isfinite(plain).any() or np.isfinite(shares).any()):
        return {}
    buffered = study.values("mode_buffered_probability", "mode", "interval")[cell]
    targets = study.values("mode_target", "mode")[cell]
    is_each = np.isfinite(targets).any()
    weights = study.mode_probabilities[0][0, cell] / targets if is_each else shares
    weights = np.nan_to_num(weights)
    known, cut_sets = set(names), study.section("cut_sets", cell)
    alone = {name for cut in cut_sets for name in _failing_alone(cut, names)} if cut_sets else known
    labels, found = study.labels("mode"), {}
    for i in np.argsort(-weights, kind="stable").tolist():
        if labels[i] not in known or ("[" in labels[i] and np.isnan([*plain[i], shares[i]]).all()):
            continue
        # A mode that fails the system only with others has no target to meet.
        verdict = study.mode_checks[cell, i] if labels[i] in alone else Check.NONE
        if study.kinds[cell] == "beta" and verdict != Check.NONE:
            verdict = _by_index(study, cell, labels[i], targets[i])
        found[labels[i]] = {
            **_ends("pf", plain[i], missing),
            **_ends("buffered_pf", buffered[i], missing),
            "share": _or(shares[i], missing),
            "check": None if verdict == Check.NONE else str(verdict).lower(),
            "governs": bool(weights[i] > 0 and weights[i] >= _GOVERNING * weights.max()),
        }
    return found


def _failing_alone(cut: Any, names: Sequence[str]) -> list[str]:
    """The modes by any one of which an entry of `cut_sets` fails."""
    is_count = isinstance(cut, dict)
    listed = cut["of"] if is_count else cut
    listed = {*map(str, listed if isinstance(listed, list) else [listed])}
    members = [name for name in names if name in listed or declared_name(name) in listed]
    return members if len(members) == 1 or (is_count and cut["at_least"] == 1) else []


def _by_index(study: Study, cell: int, mode: str, own_level: float) -> Check:
    betas, cuts = (
        study.values("design_point_beta", "cut_set", "point")[cell],
        study.labels("cut_set"),
    )
    beta = betas[cuts.index(mode), 0] if betas.size and mode in cuts else math.nan
    wanted = index_of(study.levels[cell] if math.isnan(own_level) else own_level)
    if math.isnan(beta):
        return Check.FIRST_ORDER
    if study.optimized[cell] and abs(beta - wanted) < _ON_TARGET:
        return Check.FIRST_ORDER
    return Check.MET if beta >= wanted - SAME_BETA else Check.MISSED


def _only_mode(study: Study, cell: int, name: str, missing: Any) -> dict[str, dict[str, Any]]:
    prefix, verdict = "verified_" * bool(study.optimized[cell]), study.checks[cell]
    if not (study.optimized[cell] or study.estimated[cell]):
        return {}
    own = {
        key: _or(study.values(prefix + key)[cell], missing)
        for kind in ("pf", "buffered_pf")
        for key in (kind, f"{kind}_low", f"{kind}_high")
    }
    check = None if verdict == Check.NONE else str(verdict).lower()
    return {name: own | {"share": 1.0, "check": check, "governs": True}}


def _ends(name: str, ends: Any, missing: Any) -> dict[str, Any]:
    values = ends if len(ends) else [math.nan] * 3
    keys = (name, f"{name}_low", f"{name}_high")
    return {key: _or(value, missing) for key, value in zip(keys, values, strict=True)}


def _or(value: float, missing: Any) -> Any:
    return float(value) if math.isfinite(value) else missing


def leading_cut_set(study: Study, cell: int) -> str:
    flags = study.named("leading_cut_set", "cut_set", cell)
    return next((name for name, flag in flags.items() if flag), "")


def sensitivities(study: Study, cell: int) -> dict[str, Any]:
    if math.isnan(study.values("first_order_beta")[cell]):
        return {}
    found: dict[str, Any] = {
        of: {
            kind: study.named(f"{of}_by_{kind}", dim, cell)
            for kind, dim in INPUTS.items()
            if (of, kind) != ("cost", "design")
        }
        for of in ("beta", "cost")
    }
    found = {of: own for of, own in found.items() if any(own.values())}
    is_each = bool(study.named("mode_target", "mode", cell))
    return found and {"mode": leading_cut_set(study, cell) if is_each else None, **found}


def optima(study: Study, cell: int) -> list[dict[str, Any]]:
    """The chosen one first."""
    costs = study.values("optimum_cost", "optimum")[cell].tolist()
    designs = study.values("optimum_design", "optimum", "variable")[cell].tolist()
    names = study.labels("variable")
    return [
        {
            "cost": cost,
            "design": {n: x for n, x in zip(names, row, strict=True) if math.isfinite(x)},
            **({"choice": own} if (own := study.choice(cell, rank)) else {}),
        }
        for rank, (cost, row) in enumerate(zip(costs, designs, strict=True))
        if math.isfinite(cost)
    ]


def has_idle_buffer(study: Study, cell: int) -> bool:
    """Whether a buffered pf that no target limits is out of all proportion to pf."""
    return study.kinds[cell] != "buffered_pf" and any(
        study.values(f"{prefix}buffered_pf")[cell]
        > _IDLE_RATIO * study.values(f"{prefix}pf")[cell]
        > 0
        for prefix in ("", "verified_")
    )


def is_unexplained(study: Study, cell: int) -> bool:
    has_answer = study.optimized[cell] or study.estimated[cell]
    return bool(has_answer and math.isnan(study.values("explanation_gaps")[cell]))


def cautions(study: Study, cell: int) -> list[str]:
    if math.isnan(gaps := study.values("explanation_gaps")[cell]):
        return ["Not explained: the study is large, or of release 0.1.0."] * is_unexplained(
            study, cell
        )
    shares = study.named("cut_set_share", "cut_set", cell)
    doubts = {
        name: Doubt(int(flags))
        for name, flags in study.named("doubts", "cut_set", cell).items()
        if shares.get(name, 1.0) >= _NEGLIGIBLE_SHARE or Doubt.GATE in Doubt(int(flags))
    }
    sentences = []
    for doubt, text in _DOUBTS.items():
        names = [name for name, own in doubts.items() if doubt in own]
        names.sort(key=lambda name: -shares.get(name, 0.0))
        if names:
            more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
            sentences.append(text.format(", ".join(f"'{n}'" for n in names[:_NAMED]) + more))
    beta = study.values("first_order_beta")[cell]
    pf = f" of {number(math.erfc(beta / math.sqrt(2)) / 2, '.2e')}" * math.isfinite(beta)
    return sentences + [text.format(pf) for gap, text in _GAPS.items() if gap in Gap(int(gaps))]
