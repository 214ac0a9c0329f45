"""`rbo-dist status`: how far a study has come. It takes no lock, and writes nothing."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist.fields import STORE_NAME
from rbo_dist.method import Status
from rbo_dist.report.stored import open_study, out_of
from rbo_dist.report.study import Study
from rbo_dist.report.tables import printable
from rbo_dist.report.wording import counted, duration, errata_warning
from rbo_dist.study.heartbeat import Beat, last_beat

_LISTED_CAUSES = 10  # of each status on the screen; the JSON has all
_NAMED_RUNS = 3  # of each cause
_LONG_SILENCE = 30.0  # seconds; a loaded machine can delay a beat, but hardly by this much
# What differs between runs that end for one cause: the host and folder of a call's files, and
# numbers. Those that name a cause stay, such as an exit status.
_PARTICULARS = re.compile(
    r"(?P<kept>\b(?:status|signal|code|errno|\.py, line) -?\d+)|(?<= are kept in ).*? on \S+"
    r"|\S*/\S+|\b0x[0-9a-f]+|(?<![\w\[])[+-]?(?:\d(?:[\d.,]*\d)?(?:e[+-]?\d+)?|inf\b|nan\b)",
    re.IGNORECASE,
)
_STATES = {
    "running": "running, as process {pid} on {host}",
    "finished": "finished",
    "stopped": "stopped; the same command resumes it",
    "killed": "killed, or cut off; the same command resumes it",
}


def status_of(folder: Path) -> dict[str, Any]:
    """The object that `--json` prints."""
    out = out_of(folder)
    # First, so that a command that is found ended has also stored its last run.
    beat = last_beat(out)
    is_running = bool(beat and beat.is_alive())
    counts, study = {status.value: 0 for status in Status}, None
    if beat and not (out / STORE_NAME).exists():
        counts[Status.PENDING] = beat.runs
    else:
        study = open_study(folder)
        counts = {name: int((study.status == name).sum()) for name in counts}
    state = "running" if is_running else "finished"
    if counts[Status.PENDING] and not is_running:
        state = "killed" if beat and not beat.has_ended else "stopped"
    seconds, basis = _time_left(study, beat, is_running, counts[Status.PENDING])
    command = None
    if beat and is_running:
        command = {"host": beat.host, "pid": beat.pid, "under_way": beat.lines}
        command |= {"seconds": beat.written - beat.began, "silent_seconds": beat.silence}
    return {
        "out": str(out),
        "state": state,
        "runs": sum(counts.values()),
        **counts,
        "missed": int(study.missed.sum()) if study else 0,
        "seconds_left": seconds,
        "seconds_left_from": basis,
        "command": command,
        "failures": _causes(study, Status.FAILED),
        "unsolved": _causes(study, Status.INFEASIBLE) + _causes(study, Status.NOT_CONVERGED),
        "warning": (errata_warning(study, str(out)) or None) if study else None,
    }


def status_text(status: dict[str, Any]) -> str:
    command = status["command"] or {}
    counts = ", ".join(f"{status[name]:,} {name}" for name in Status if status[name])
    lines = [
        f"{status['out']}: {_STATES[status['state']].format_map(command)}.",
        f"{counted(status['runs'], 'run')}: {counts}.",
    ]
    if status["missed"]:
        lines.append(f"The check shows that {status['missed']:,} MISSED the target.")
    if status["state"] != "finished":
        lines.append(_time_text(status))
    if command.get("silent_seconds", 0) > _LONG_SILENCE:
        silence = duration(command["silent_seconds"])
        lines.append(f"It has been silent for {silence}: it may be suspended, or its disk full.")
    lines += (f"  {line}" for line in command.get("under_way", ()))
    for name in (Status.FAILED, Status.INFEASIBLE, Status.NOT_CONVERGED):
        causes = [own for own in status["failures"] + status["unsolved"] if own["status"] == name]
        lines += ["", f"{name.replace('_', ' ').capitalize()}, by cause:"] * bool(causes)
        for cause in causes[:_LISTED_CAUSES]:
            lines.append(f"{cause['count']:>6,}  {cause['message'] or 'No reason was given.'}")
            if places := "; ".join(cause["runs"]):
                more = cause["count"] - len(cause["runs"])
                lines.append(f"{'':8}At {places}" + f"; and {more:,} more" * bool(more))
        if len(causes) > _LISTED_CAUSES:
            lines.append(f"--json has the other {len(causes) - _LISTED_CAUSES:,}.")
    lines += ["", *status["warning"].splitlines()] if status["warning"] else []
    return "\n".join(map(printable, lines))


def _time_text(status: dict[str, Any]) -> str:
    if status["seconds_left"] is None:
        return "Time left: unknown until a run has ended."
    left = f"about {duration(status['seconds_left'])}"
    if status["seconds_left_from"] == "pace":
        return f"Time left: {left}, at the pace so far."
    return f"Time left: {left} on one core and without the checks, judged by the stored runs."


def _time_left(
    study: Study | None, beat: Beat | None, is_running: bool, pending: int
) -> tuple[float | None, str | None]:
    """Seconds, and what they were judged by."""
    if not pending and not is_running:
        return 0.0, None
    if beat and (pace := beat.seconds_per_run()) is not None:
        if not is_running:
            return pace * pending, "pace"
        # The store may also hold pending runs that this command was not asked for.
        return max(pace * (beat.runs - beat.done) - (beat.written - beat.advanced), 0.0), "pace"
    seconds = study.values("seconds")[study.status != Status.FAILED] if study else np.empty(0)
    if not np.isfinite(seconds).any():
        return None, None
    return float(np.nanmean(seconds)) * (beat.runs if beat and is_running else pending), "stored"


def _causes(study: Study | None, status: Status) -> list[dict[str, Any]]:
    """The commonest first, each with the message of its first run."""
    if study is None:
        return []
    groups: dict[str, list[int]] = {}
    for cell in np.flatnonzero(study.status == status).tolist():
        cause = _PARTICULARS.sub(lambda found: found["kept"] or "#", study.messages[cell])
        groups.setdefault(cause, []).append(cell)
    return [
        {
            "status": status.value,
            "count": len(cells),
            "message": study.messages[cells[0]],
            "runs": [
                study.describe_place(c, study.axes) for c in cells[:_NAMED_RUNS] if study.axes
            ],
        }
        for cells in sorted(groups.values(), key=len, reverse=True)
    ]
