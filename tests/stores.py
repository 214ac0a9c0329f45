"""Stores with made-up results in a real study's layout, so that a report's numbers are known."""

import numpy as np

from rbo_dist.method import Detail, Status
from rbo_dist.study.keys.sweep import entries_from_overrides, read_sweep
from rbo_dist.study.plan import make_plan
from rbo_dist.study.resume import layout_of
from rbo_dist.study.store.record import Record, labels_of
from rbo_dist.study.store.table import Table
from rbo_dist.study.store.zarr_store import Writer, claim

_DIMS = {
    "design": "variable",
    "active_bound": "variable",
    "cut_set_share": "cut_set",
    "history_cost": "iteration",
}


def checked(cost, design, probability, status="converged", reach=0.1, **more):
    """An optimizer's run, whose check's interval is `reach` to either side of `probability`."""
    fields = {"status": status, "cost": cost, "design": design, "evaluations": 1000}
    for name, value in (("verified_buffered_pf", probability), ("verified_pf", probability / 3)):
        fields |= {name: value, f"{name}_low": value * (1 - reach)}
        fields |= {f"{name}_high": value * (1 + reach)}
    return fields | more


def made_up(overrides, runs, out=None):
    """`runs` has the fields of each run in order, or None for one that is pending."""
    plan = make_plan(read_sweep(entries_from_overrides(overrides.split())))
    table = Table(layout_of(plan))
    for run, fields in zip(plan.runs, runs, strict=True):
        if fields is not None:
            values = {
                name: Detail((_DIMS[name],) if np.ndim(value) else (), value)
                for name, value in fields.items()
                if name not in ("status", "message")
            }
            status, message = Status(fields["status"]), fields.get("message", "")
            table.put(run.key, Record(status, message, values, labels_of(run.problem)))
    if out:
        with claim(out), Writer(out, table):
            pass
    return table.dataset()
