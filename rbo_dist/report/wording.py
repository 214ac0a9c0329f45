"""One run's design, check and risk, as table cells and as sentences."""

import math
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from rbo_dist.fields import declared_name, element_names
from rbo_dist.report.study import Cells, Check, Study, axis_text, index_of
from rbo_dist.report.tables import number

# As many as fit in a table's cell, and in a sentence.
_NAMED_CUT_SETS = 3
_NAMED_PLACES = 3
_NAMED_WRONG = 20
_UNITS = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))
_MEANINGS = {
    Check.MET: "the check's whole 95% interval is within the target",
    Check.BORDERLINE: "the check's interval holds the target; the design may lie on either side",
    Check.MISSED: "the check's whole interval is above the target",
    Check.COARSE: "the check's interval is too wide to tell; raise check_samples",
    Check.NO_MISS: "no mode's interval is wholly above that mode's own target",
    Check.FIRST_ORDER: "the target is a first-order index, which samples do not judge",
}
_ESTIMATE_MEANINGS = {
    Check.MET: "the estimate is within the target, with all of its 95% interval",
    Check.BORDERLINE: "the estimate's interval holds the target",
    Check.MISSED: "the estimate is above the target, beyond its own error",
    Check.COARSE: "the estimate has no interval for what the target limits, or too wide a one",
    Check.FIRST_ORDER: "the target is a first-order index, which the run does not give",
}


def design_text(study: Study, cell: int, optimum: int | None = None) -> str:
    """Of a run's design, or of one of its optima."""
    if optimum is None:
        values = study.values("design", "variable")[cell]
    else:
        values = study.values("optimum_design", "optimum", "variable")[cell, optimum]
    chosen = study.choice(cell, optimum)
    parts: dict[str, list[tuple[str, str]]] = {}
    for name, value in zip(study.labels("variable"), values.tolist(), strict=True):
        if math.isfinite(value):
            parts.setdefault(name.partition("[")[0], []).append(
                (name, chosen.get(name, number(value)))
            )
    texts = []
    for name, own in parts.items():
        text = own[0][1] if own[0][0] == name else f"[{', '.join(text for _, text in own)}]"
        texts.append(f"{name}={text} {study.unit(name, cell)}".strip())
    return " ".join(texts)


def active_bounds(study: Study, cell: int) -> dict[str, str]:
    sides = study.named("active_bound", "variable", cell)
    return {name: "upper" if side > 0 else "lower" for name, side in sides.items() if side}


def cut_set_shares(study: Study, cell: int) -> dict[str, float]:
    """Largest first."""
    shares = study.named("cut_set_share", "cut_set", cell)
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def mode_targets(study: Study, cell: int) -> dict[str, str]:
    """Each mode's level as it was written, where the target lists them."""
    levels = (study.section("target", cell) or {}).get(study.kinds[cell])
    found = {}
    levels = levels if isinstance(levels, dict) else {}
    for mode in study.labels("mode"):
        own = levels.get(mode, levels.get(declared_name(mode)))
        if isinstance(own, list):
            own = dict(zip(element_names(declared_name(mode), len(own)), own, strict=True)).get(
                mode
            )
        if own is not None:
            found[mode] = axis_text(own)
    return found


def margin_advice(study: Study) -> str:
    if study.config.get("confidence") is not None:
        return " For a wider margin, raise confidence."
    if study.config.get("method", {}).get("name") == "auto":
        return " For a margin, add confidence=0.95."
    return " For a margin, use method=auto with confidence=0.95."


def percent(share: float) -> str:
    """Never rounds a part to nothing, or to the whole."""
    if 0 < share < 0.001:
        return f"{number(100 * share, '.1g')}%"
    return f"{min(share, 0.999):.1%}" if share < 1 - 1e-9 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in _UNITS if seconds >= 2 * s), ("seconds", 1.0))
    amount = seconds / size
    return f"{amount:,.0f} {unit}" if amount >= 10 else f"{amount:.2g} {unit}"


def interval_text(low: float, high: float) -> str:
    return "" if np.isnan(low) else f"{number(low, '.3e')} to {number(high, '.3e')}"


def cost_interval(study: Study, cell: int) -> str:
    """Empty for a cost without sampling error."""
    low, high = (study.values(name)[cell] for name in ("cost_low", "cost_high"))
    return f"{number(low, '.6g')} to {number(high, '.6g')}" if low < high else ""


def probability_name(study: Study, cells: Cells) -> str:
    """What `Study.probability` holds for these runs."""
    known = cells[np.isfinite(study.probability[0, cells])]
    name = " or ".join(sorted({"buffered pf" if b else "pf" for b in study.buffered[known]}))
    if not study.optimized[known].any():
        return name or "pf"
    return f"checked {name}" if study.optimized[known].all() else f"checked or estimated {name}"


def checked_cells(study: Study, cell: int) -> dict[str, str]:
    """The columns that stand for a design and its check in a table."""
    value, low, high = study.probability[:, cell]
    # Both columns, so that each heading is true where the kind of target varies.
    shown = {"checked buffered pf": study.buffered[cell], "checked pf": ~study.buffered[cell]}
    own = study.optimized[cell]
    return {
        "cost": number(study.values("cost")[cell], ".6g"),
        "cost's 95% interval": cost_interval(study, cell),
        "check": str(study.checks[cell]),
        **{name: number(value, ".3e") if used and own else "-" for name, used in shown.items()},
        "95% interval": interval_text(low, high) if own else "",
        "design": design_text(study, cell),
    }


def risk_cells(study: Study, cell: int) -> dict[str, str]:
    bounds = (f"{name} ({side})" for name, side in active_bounds(study, cell).items())
    shares = [item for item in cut_set_shares(study, cell).items() if item[1] > 0]
    named = (f"{name} {percent(share)}" for name, share in shares[:_NAMED_CUT_SETS])
    return {"at a bound": ", ".join(bounds), "largest shares of pf": ", ".join(named)}


def check_legend(verdicts: Iterable[str], designs: bool = True) -> list[str]:
    seen, meanings = set(verdicts), _MEANINGS if designs else _ESTIMATE_MEANINGS
    return [
        f"{verdict.capitalize()}: {text}." for verdict, text in meanings.items() if verdict in seen
    ]


def tally(study: Study) -> str:
    statuses = Counter(study.status.tolist())
    text = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    text = f"{counted(study.count, 'run')}: {text}"
    return text + (f"; {study.missed.sum():,} MISSED the target" if study.missed.any() else "")


def release_warning(studies: Iterable[Study]) -> str:
    """Empty unless the runs that have ended come from more than one release."""
    counts = Counter(
        release or "an unknown release"
        for study in studies
        if study.has("release")
        for release, status in zip(study.texts("release"), study.status, strict=True)
        if status != "pending"
    )
    if len(counts) < 2:
        return ""
    parts = (f"{counted(n, 'run')} from {release}" for release, n in counts.most_common())
    return (
        f"The runs come from {len(counts)} releases of rbo_dist: {', '.join(parts)}. A method may "
        "have changed between them; for runs of one release, use a new `out`."
    )


def errata_warning(study: Study, out: str = "DIR") -> str:
    """Empty unless a fault of an earlier release touched some runs."""
    kinds = (
        (study.errata.wrong, "WRONG"),
        (study.errata.doubtful, "WRONG if the data or the model can make the two sides equal"),
        (study.errata.long_numbers, "WRONG if the program reads only 20 characters of a number"),
    )
    sentences = []
    for cells, verdict in (kind for kind in kinds if kind[0]):
        places = "; ".join(study.describe_place(cell, study.axes) for cell in cells[:_NAMED_WRONG])
        more = f"; and {len(cells) - _NAMED_WRONG:,} more" * (len(cells) > _NAMED_WRONG)
        subject = (
            f"{counted(len(cells), 'stored run')} ({places}{more})"
            if study.axes
            else "The stored run"
        )
        sentences.append(f"{subject} {'are' if len(cells) > 1 else 'is'} {verdict}.")
    if not sentences:
        return ""
    if study.errata.wrong or study.errata.doubtful:
        sentences.append("Release 0.1.0 counted equality as safe in a failure mode with >= or <=.")
    if study.errata.long_numbers:
        sentences.append("Releases to 0.2.0 wrote more into a template, and CalculiX misread that.")
    return (
        f"{' '.join(sentences)} This computes such runs again, and keeps a copy of the store:\n"
        f"rbo-dist recompute {out}"
    )


def check_sentence(study: Study, cell: int) -> str:
    """Empty for a run without a check."""
    verdict, level = Check(study.checks[cell]), study.levels[cell]
    if study.estimated[cell]:
        return _estimate_sentence(study, cell)
    value, low, high = (number(end, ".2e") for end in study.probability[:, cell])
    name = "buffered pf" if study.buffered[cell] else "pf"
    per_mode = study.named("mode_verified_pf", "mode", cell)
    found = f"the worst mode's {name}" if per_mode else name
    found = f"In the check, {found} is {value} (95%: {low} to {high})"
    mixed = len(set(mode_targets(study, cell).values())) > 1
    target = f"{'the smallest' if mixed else 'a'} target of {number(level, '.3e')}"
    target = re.sub(r"\.?0+e(?=-)", "e", target)
    index = number(index_of(study.probability[0, cell]), ".3f")
    return {
        Check.MET: f"The design meets its target. {found}, against {target}.",
        Check.BORDERLINE: f"The design is borderline. {found}, against {target}: it may lie on "
        f"either side.{margin_advice(study)}",
        Check.MISSED: f"The design MISSES its target. {found}, against {target}.",
        Check.COARSE: f"The check is too coarse to confirm the design. {found}, against {target}. "
        "Raise check_samples.",
        Check.NO_MISS: f"The check shows no mode above its own target. {found}.",
        Check.FIRST_ORDER: f"The target is a first-order index of {index_of(level):.3f}, which "
        f"samples do not judge. {found}" + (f", an index of {index}." if index != "-" else "."),
        Check.NONE: "",
    }[verdict]


def _estimate_sentence(study: Study, cell: int) -> str:
    verdict, level = Check(study.checks[cell]), study.levels[cell]
    if verdict == Check.NONE:
        return ""
    head = {
        Check.MET: "The design meets its target.",
        Check.BORDERLINE: "The design is borderline: it may lie on either side of its target.",
        Check.MISSED: "The design MISSES its target.",
        Check.COARSE: "The estimate is too coarse to confirm the design.",
    }.get(verdict, "The target is a first-order index, which this run does not give.")
    if np.isfinite(margin := study.values("beta_margin")[cell]):
        side = "below" if margin < 0 else "above"
        return f"{head} Its first-order index is {abs(margin):.3f} {side} the target's beta."
    value, low, high = (number(end, ".2e") for end in study.probability[:, cell])
    name = "buffered pf" if study.buffered[cell] else "pf"
    owner = "The worst mode's" if study.named("mode_pf", "mode", cell) else "Its"
    found = f"{owner} {name} is {value}" + f" (95%: {low} to {high})" * (low != "-")
    target = re.sub(r"\.?0+e(?=-)", "e", number(level, ".3e"))
    if study.loosest_levels[cell] > level * (1 + 1e-9):
        text = f"{head} {found}, and each mode is judged against its own target."
    else:
        text = f"{head} {found}, against a target of {target}."
    if verdict in (Check.MET, Check.FIRST_ORDER):
        return text
    if low == "-":
        return f"{text} This method gives no interval; method=estimate does."
    if study.kinds[cell] == "buffered_pf" and not study.buffered[cell]:
        return f"{text} The target limits the buffered pf, which is larger; method=estimate has it."
    if not study.converged[cell]:
        return f"{text} The estimator did not converge."
    return text + " More samples would sharpen it." * (verdict != Check.MISSED)


def miss_warning(study: Study) -> str:
    """Empty unless some check shows a miss."""
    missed = np.flatnonzero(study.missed)
    if not missed.size:
        return ""
    remedy = "Do not build such a design as it is." if study.axes else "Do not build it as it is."
    if not study.optimized[missed].any():
        return check_sentence(study, 0)
    if study.converged[missed].any():
        remedy += margin_advice(study)
    if not study.axes:
        return f"{check_sentence(study, 0)} {remedy}"
    places = "; ".join(study.describe_place(cell, study.axes) for cell in missed[:_NAMED_PLACES])
    more = f" and {missed.size - _NAMED_PLACES:,} more" if missed.size > _NAMED_PLACES else ""
    return (
        f"The check shows that {missed.size:,} of {study.optimized.sum():,} designs "
        f"{'MISS their' if missed.size > 1 else 'MISSES its'} target: {places}{more}. {remedy}"
    )
