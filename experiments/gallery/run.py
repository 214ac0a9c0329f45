"""Solve the gallery's problems, compare them with their references, and draw their pictures.

python experiments/gallery/run.py [NAME ...] [pictures=docs/images]
"""

import sys
from pathlib import Path
from typing import Any

import gallery_references as references
import numpy as np
from matplotlib.figure import Figure

import rbo_dist

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#999999"


def ten_bar_truss(panel: Any, result: rbo_dist.Result) -> None:
    model = references.truss_model()
    for ends, area in zip(model.NODES[model.BARS], result.design.values(), strict=True):
        panel.plot(*ends.T, color=BLUE, linewidth=area / 4 + 0.3, solid_capstyle="round")
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        share = 0.5 if (ends[0] == ends[1]).any() else 0.3
        panel.text(
            *(ends[0] + share * (ends[1] - ends[0])),
            f"{area:g}",
            ha="center",
            va="center",
            bbox=box,
        )
    for x in (360, 720):
        arrow = {"arrowstyle": "<-", "color": ORANGE}
        panel.annotate("P", (x, -10), (x, -90), ha="center", color=ORANGE, arrowprops=arrow)
    panel.plot([0, 0], [-30, 390], color=GREY, linewidth=5)
    panel.set(aspect="equal", ylim=(-100, 400), title="The chosen areas (in2)")
    panel.axis("off")


def bolted_joint(panel: Any, result: rbo_dist.Result) -> None:
    costs, chances = np.array(references.joint_table())[:, 3:].T
    panel.scatter(costs, chances, s=9, color=GREY, label="every design, by quadrature")
    panel.axhline(7.2e-5, color=ORANGE, label="target")
    label = f"found: {result.design['n']:g} x {result.choice['bolt']}, {result.design['t']:g} mm"
    panel.plot(result.cost, result.verified_pf, "*", color=BLUE, markersize=13, label=label)
    panel.set(yscale="log", xlim=(20, 110), ylim=(1e-8, 1), xlabel="cost", ylabel="pf")


def dike(panel: Any, result: rbo_dist.Result) -> None:
    pf, building, loss = np.transpose([references.dike_costs(h) for h in np.linspace(4.8, 7.5)])
    panel.plot(pf, building, "--", color=GREY, label="building cost")
    panel.plot(pf, loss, ":", color=ORANGE, label="expected loss")
    panel.plot(pf, building + loss, color="black", label="sum, by quadrature")
    label = f"found: {result.design['h']:.2f} m"
    panel.plot(result.verified_pf, result.cost, "*", color=BLUE, markersize=13, label=label)
    panel.set(xscale="log", ylim=(0, 450), xlabel="pf in a year", ylabel="cost (million)")


def partial_factor(panel: Any, result: rbo_dist.Result) -> None:
    ratios, factors = np.linspace(0.1, 0.9, 9), np.array([*result.design.values()])
    label = "found: gamma_G {:.2f}, gamma_Q {:.2f}".format(*factors)
    for own, style, text in ((factors, "-", label), (np.array([1.35, 1.5]), "--", "1.35 and 1.5")):
        indices = [references.code_index(own, ratio) for ratio in ratios]
        panel.plot(ratios, indices, style, color=BLUE if style == "-" else GREY, label=text)
    panel.axhline(3.8, color=ORANGE, label="target")
    panel.set(xlabel="the variable load's share", ylabel="beta")


def cable(panel: Any, result: rbo_dist.Result) -> None:
    sizes = np.linspace(4, 6.6, 14)
    for lost, style, colour, text in (
        (1, "--", GREY, "any wire breaks"),
        (7, "-", "black", "7 wires break"),
    ):
        chances = [references.cable_pf(d, lost) for d in sizes]
        panel.plot(sizes, chances, style, color=colour, label=f"{text}, by quadrature")
    panel.axhline(1e-6, color=ORANGE, label="target")
    label = f"found: {result.design['d']:.2f} mm"
    panel.plot(result.design["d"], result.verified_pf, "*", color=BLUE, markersize=13, label=label)
    panel.set(yscale="log", xlabel="wire diameter (mm)", ylabel="pf")


def main(arguments: list[str]) -> None:
    folders = [Path(word.partition("=")[2]) for word in arguments if word.startswith("pictures=")]
    names = [word for word in arguments if "=" not in word] or [*references.REFERENCES]
    if not set(names) <= references.REFERENCES.keys():
        sys.exit(f"{__doc__}\nThe names are: {', '.join(references.REFERENCES)}.")
    for name in names:
        result = rbo_dist.solve(references.EXAMPLES / name / "problem.yaml")
        truth = references.REFERENCES[name]()
        print(f"{name}: {result.status}, check {result.check}. {result.message}")
        print(f"  found     {result.cost:.6g} at {np.round([*result.design.values()], 4)}")
        print(f"  reference {truth['cost']:.6g} at {np.round(truth['design'], 4)}")
        if "bound" in truth:
            print(
                f"  continuous bound {result.continuous_bound:.6g}, reference {truth['bound']:.6g}"
            )
        for folder in folders:
            figure = Figure(figsize=(5.6, 3.2), layout="constrained")
            globals()[name](panel := figure.subplots(), result)
            if panel.get_legend_handles_labels()[0]:
                panel.legend(fontsize=8)
            figure.savefig(folder / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main(sys.argv[1:])
