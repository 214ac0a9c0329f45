"""Run the studies behind docs/auto-comparisons.md, and print its tables.

python experiments/auto/compare.py [PART ...] [KEY=VALUE ...]

The parts are default, starts, rare, others, confidence and coverage. The keys, such as
cluster=serial, go to every study. Results stay in outputs/auto, so a second call only prints.
"""

import sys

import numpy as np
import truths

from rbo_dist import load_problem, run_study
from rbo_dist.report.tables import Table, as_markdown


def study(name, keys):
    return run_study(f"study={name}", f"out=outputs/auto/{name}", *keys)


def count(holds):
    return f"{int(holds.sum())} of {holds.size}"


def is_converged(runs):
    return runs["status"] == "converged"


def true_substation_probabilities(runs):
    names = runs["variable"].values.tolist()
    designs = [dict(zip(names, design, strict=True)) for design in runs["design"].values]
    return np.array([truths.substation_buffered_pf(design) for design in designs])


def default(keys):
    results, rows = study("auto_default", keys), []
    for name in results["problem"].values.tolist():
        runs = results.sel({"problem": name}).dropna("variable", how="all", subset=["design"])
        ratios = runs["verified_buffered_pf"].values / 1e-3
        if is_exact := name == "substation":
            ratios = true_substation_probabilities(runs) / 1e-3
        spread = (
            f"{ratios.min():.3f} to {ratios.max():.3f}, {'exactly' if is_exact else 'by the check'}"
        )
        figures = [count(is_converged(runs)), count(runs["verified_buffered_pf_high"] <= 1e-3)]
        rows.append([name, *figures, count(runs["target_missed"] == 1), spread])
    header = ["system", "converged", "met", "missed", "probability over the target"]
    return Table("default", "With no keys", header, rows)


def starts(keys):
    rows = []
    for name, runs in study("auto_starts", keys).groupby("problem"):
        is_feasible = is_converged(runs) & (runs["buffered_pf"] <= 1e-3)
        best = float(runs["cost"].where(is_feasible).min())
        gaps = runs["cost"] / best - 1
        effort = runs["evaluations"] / runs["sample_count"]
        figures = [f"{best:.5g}", count(is_feasible & (gaps <= 1e-3)), f"{gaps.max():.3%}"]
        figures += [f"{runs['passes'].median():g}", f"{effort.median():.1f}"]
        rows.append([name, *figures, f"{runs['sample_count'].median():,.0f}"])
    header = ["system", "best cost", "feasible, within 0.1%", "worst", "median passes"]
    header += ["evaluations per sample", "samples"]
    return Table("starts", "From any start", header, rows)


def rare(keys):
    runs = study("auto_rare", keys)
    gaps = runs["cost"] / truths.TRUE_COSTS["substation at 1e-6"] - 1
    row = [count(is_converged(runs)), f"{gaps.min():+.3%} to {gaps.max():+.3%}"]
    row += [f"{runs['evaluations'].median():,.0f}", f"{runs['evaluations'].max():,.0f}"]
    header = ["converged", "from the optimum", "median evaluations", "most"]
    return Table("rare", "The substation at 1e-6", header, [row])


def others(keys):
    both, rows = study("auto_trust_region", keys), []
    cases = [
        (name, method, both.sel({"problem": name, "method": method}))
        for name in both["problem"].values.tolist()
        for method in both["method"].values.tolist()
    ]
    for name, method, runs in [*cases, ("short_column", "auto", study("auto_column", keys))]:
        gaps = runs["cost"] / truths.TRUE_COSTS[name] - 1
        figures = [count(is_converged(runs) & (abs(gaps) <= 5e-3)), f"{gaps.median():+.2%}"]
        figures += [f"{runs['evaluations'].median():,.0f}", f"{runs['evaluations'].mean():,.0f}"]
        rows.append([name, method, *figures])
    header = ["problem", "method", "converged, within 0.5%", "median gap"]
    return Table("others", "Other problems", [*header, "median evaluations", "mean"], rows)


def confidence(keys):
    runs = study("auto_confidence", keys)
    exact = true_substation_probabilities(runs)
    extra = runs["cost"].mean() / truths.TRUE_COSTS["substation"] - 1
    row = [count(is_converged(runs)), count(exact <= 1e-3), f"{extra:+.2%}"]
    header = ["converged", "truly meet the target", "mean cost over the optimum"]
    return Table("confidence", "The substation with confidence=0.95", header, [row])


def coverage(keys):
    cases = truths.estimation_cases()
    problems = [load_problem(content | {"name": name}) for name, (content, _) in cases.items()]
    results = run_study(*keys, problem=problems, repeats=100, out="outputs/auto/coverage")
    rows = []
    for name, (_, truth) in cases.items():
        runs = results.sel({"problem": name})
        holds = (runs["pf_low"] <= truth) & (truth <= runs["pf_high"]) & is_converged(runs)
        chosen = sorted({message.split()[1].rstrip(":") for message in runs["message"].values})
        figures = [f"{truth:.4e}", f"{runs['pf'].mean():.4e}", count(holds)]
        rows.append([name, *figures, f"{runs['evaluations'].median():,.0f}", ", ".join(chosen)])
    header = ["case", "true pf", "mean estimate", "intervals that hold it"]
    return Table("coverage", "Estimates", [*header, "median evaluations", "chosen"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (default, starts, rare, others, confidence, coverage)}
    keys = [word for word in sys.argv[1:] if "=" in word]
    for name in [word for word in sys.argv[1:] if "=" not in word] or parts:
        if name not in parts:
            sys.exit(f"{name} is not a part. Choose from: {', '.join(parts)}.")
        print(as_markdown(parts[name](keys)), flush=True)
