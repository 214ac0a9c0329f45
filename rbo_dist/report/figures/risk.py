"""The balance that a cost with `pf` strikes: building cost against expected loss."""

import numpy as np
from matplotlib.figure import Figure

from rbo_dist.report.figures import style
from rbo_dist.report.study import Study

_HEADROOM = 1.35  # over the dearest building; the loss soon dwarfs all else


def balance(study: Study) -> tuple[Figure, str]:
    pf, building, total = (
        study.values(f"risk_curve_{name}", "risk_point")[0] for name in ("pf", "building", "total")
    )
    own_pf, cost, low, high = (
        study.values(name)[0] for name in ("cost_pf", "cost", "cost_low", "cost_high")
    )
    figure, grid = style.panels(1, 1, height=2.8)
    panel = grid[0, 0]
    # Between the points, both the building cost and the loss per failure change slowly with ln pf.
    fine = np.geomspace(np.nanmin(pf), np.nanmax(pf), 200)
    built, damage = (
        np.interp(np.log(fine), np.log(pf), own) for own in (building, (total - building) / pf)
    )
    curves = {"building cost": built, "expected loss": damage * fine, "sum": built + damage * fine}
    for (label, values), look in zip(curves.items(), (0, 1, 5), strict=True):
        dashes = style.DASHES[0 if label == "sum" else 1 + look]
        panel.plot(fine, values, color=style.COLOURS[look], linestyle=dashes, label=label)
    caption = (
        "For each failure probability, the cheapest design that reaches it: its building cost, "
        "its expected loss, and their sum. The curves come from small samples, and the marked "
        "design from the check."
    )
    shown = pf
    if own_pf > np.nanmin(pf) / 100:
        shown = np.append(pf, own_pf)
        errors = np.nan_to_num([[cost - low], [high - cost]])
        panel.errorbar(own_pf, cost, errors, fmt="o", color=style.COLOURS[2], label="this design")
    limits_pf = study.kinds[0] == "pf" and not study.named("mode_pf", "mode", 0)
    if limits_pf and pf.min() / 10 < study.levels[0] < pf.max() * 10:
        panel.axvline(study.levels[0], label="target", color=style.GREY, linestyle=":")
    bottom, top = min(0.0, built.min(), cost), max(curves["sum"][0], curves["sum"].min(), cost)
    panel.set(xscale="log", xlabel="failure probability", ylabel="cost")
    panel.set_ylim(bottom, bottom + _HEADROOM * (max(top, 0.0) - bottom))
    style.label_powers(panel.xaxis, shown)
    style.add_legend(figure)
    return figure, caption
