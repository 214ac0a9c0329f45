"""Tables of what a checking engineer asks first: the modes, the sensitivities and the inputs."""

import math

import numpy as np

from rbo_dist.report import explanation, wording
from rbo_dist.report.study import Study
from rbo_dist.report.tables import Table, from_rows, number, with_unit

_VALUES = {
    "mean": "random_mean",
    "std": "random_std",
    "constant": "constant_value",
    "design": "design",
}
_EXTRAPOLATED = "A first-order extrapolation; a sweep over target gives the true price."


def mode_table(study: Study) -> Table | None:
    """Of a single run with several modes."""
    modes = {} if study.axes else explanation.modes(study, 0, math.nan)
    if len(modes) < 2:
        return None
    targets, is_each = wording.mode_targets(study, 0), study.named("mode_target", "mode", 0)
    name = "buffered_pf" if study.mode_probabilities[1][0] else "pf"
    rows = [
        {
            "mode": mode,
            "pf": number(own["pf"], ".3e"),
            "buffered pf": number(own["buffered_pf"], ".3e"),
            "95% interval": wording.interval_text(own[f"{name}_low"], own[f"{name}_high"]),
            f"target {study.kinds[0].replace('_', ' ')}": targets.get(mode, ""),
            "check": (own["check"] or "").replace("missed", "MISSED"),
            "share of pf": wording.percent(own["share"]) if own["share"] >= 0 else "",
            "governs": "yes" * own["governs"],
        }
        for mode, own in modes.items()
    ]
    notes = []
    if not is_each:
        notes.append("Each mode on its own. Its share is that of the cut sets that hold it.")
        if any(row["check"] for row in rows):
            notes.append(
                "A mode that fails the system alone is held against the system's target, which "
                "all modes together may still miss."
            )
    if any(own["pf"] >= 0 and math.isnan(own["pf_low"]) for own in modes.values()):
        notes.append("A probability without an interval is first-order.")
    if any(own["pf"] == 0 for own in modes.values()):
        notes.append("0: no sample failed, which does not show that the mode cannot fail.")
    return from_rows("modes", "Each failure mode", rows, notes)


def sensitivity_table(study: Study) -> Table | None:
    """Of a single run, the inputs that matter most first."""
    found = {} if study.axes else explanation.sensitivities(study, 0)
    if "beta" not in found:
        return None
    cost, ranked = study.values("cost")[0], []
    stds = study.named("random_std", "random_variable", 0)
    for kind, dim in explanation.INPUTS.items():
        values = study.named(_VALUES[kind], dim, 0)
        for name, beta in found["beta"][kind].items():
            price = found.get("cost", {}).get(kind, {}).get(name, math.nan)
            value = values.get(name, math.nan)
            percent = abs(value) / 100 or math.nan
            # A mean near 0 matters no less for that.
            size = max(abs(value), stds.get(name, 0.0) if kind == "mean" else 0.0)
            label = with_unit(name, study.unit(name, 0, "random"))
            row = {
                "input": f"{kind} of {label}" if dim == "random_variable" else f"{kind} {name}",
                "value": number(value, ".6g"),
                "beta per unit": number(beta, "+z.4g"),
                "beta per 1%": number(beta * percent, "+z.4f"),
                "cost per unit": number(price, "+z.4g"),
                "cost per 1%": number(price * percent, "+z.4g"),
            }
            relative = abs(price / cost) if cost and math.isfinite(price) else 0.0
            ranked.append((-np.nan_to_num(size * max(abs(beta), relative)), row))
    rows = [row for _, row in sorted(ranked, key=lambda pair: pair[0])]
    whose = f"the mode {found['mode']}" if found["mode"] else "the tangent planes"
    notes = [
        f"First-order, for a rise in one input. beta: of {whose}, "
        f"{study.values('first_order_beta')[0]:.3f}, at this design.",
        "A mean moves with its std held, and a std with its mean held.",
    ]
    notes += ["cost: of the design optimized again."] * ("cost" in found)
    return from_rows("sensitivity", "How the answer moves with each input", rows, notes)


def price_table(study: Study) -> Table:
    cost, price = study.values("cost"), study.values("tenfold_price")
    rows = [
        study.place(cell, study.axes)
        | {
            "cost": number(cost[cell], ".6g"),
            "per unit of beta": number(study.values("cost_per_beta")[cell], "+.4g"),
            "for ten times less failure": number(price[cell], "+.3g"),
            "of the cost": number(price[cell] / abs(cost[cell] or math.nan), "+.1%"),
        }
        for cell in study.leaders[np.isfinite(price[study.leaders])]
    ]
    notes = [_EXTRAPOLATED]
    notes += ["0: the target does not govern, but a tighter one may."] * bool((price == 0).any())
    return from_rows("price", "The price of more reliability", rows, notes)


def other_optima_table(study: Study) -> Table:
    rows = []
    for cell in study.leaders if study.has("optimum_cost", "optimum") else ():
        optima = explanation.optima(study, cell)
        other = "runner-up" if np.isfinite(study.values("is_proved")[cell]) else "other"
        for rank, own in enumerate(optima if len(optima) > 1 else ()):
            extra = (own["cost"] - optima[0]["cost"]) / abs(optima[0]["cost"] or math.nan)
            rows.append(
                study.place(cell, study.axes)
                | {
                    "optimum": other if rank else "chosen",
                    "cost": number(own["cost"], ".6g"),
                    "extra cost": number(extra, "+.1%") if rank else "",
                    "design": wording.design_text(study, cell, rank),
                }
            )
    notes = ["Only the chosen design was checked."]
    is_discrete = any(row["optimum"] == "runner-up" for row in rows)
    title = "The next cheapest designs found" if is_discrete else "Optima that the method saw"
    return from_rows("other_optima", title, rows, notes)


def input_table(study: Study) -> Table | None:
    """Of a single run: what the distributions' parameters came to."""
    if study.axes:
        return None
    means, stds, fractiles = (
        study.named(name, "random_variable", 0)
        for name in ("random_mean", "random_std", "characteristic_value")
    )
    rows = [
        {
            "name": with_unit(name, study.unit(name, 0, "random")),
            "mean": number(mean, ".6g"),
            "std": number(stds.get(name), ".6g"),
            "cov": number(stds.get(name, math.nan) / (abs(mean) or math.nan), ".3g"),
            "characteristic value": number(fractiles.get(name), ".6g"),
        }
        for name, mean in means.items()
    ]
    return from_rows("inputs", "Random variables as understood, at this design", rows)


def study_cautions(study: Study) -> list[str]:
    """A single run's own. For a sweep, only whether some runs have any."""
    if any(explanation.is_unexplained(study, cell) for cell in study.cells):
        return [explanation.NOT_EXPLAINED]
    if not study.axes:
        return explanation.cautions(study, 0)
    count = sum(bool(explanation.cautions(study, cell)) for cell in study.cells)
    text = f"The first-order reading of {wording.counted(count, 'run')} has `cautions` in --json."
    return [text] * bool(count)
