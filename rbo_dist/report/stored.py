"""The report of a study that is already on disk."""

from pathlib import Path

from rbo_dist.errors import InputError
from rbo_dist.fields import STORE_NAME
from rbo_dist.report.publish import publish_study
from rbo_dist.report.study import Study
from rbo_dist.study.store.zarr_store import open_results

_NAMED_STUDIES = 8  # in a message


def holds_study(folder: Path) -> bool:
    """Whether `folder` is the `out` of a study, or the store in it."""
    return (out_of(folder) / STORE_NAME).exists()


def report_study(folder: Path) -> bool:
    """Returns whether every table and figure could be made."""
    return publish_study(open_results(out_of(folder)), out_of(folder))


def open_study(folder: Path) -> Study:
    out = out_of(folder)
    if not holds_study(out):
        inner = sorted([*out.glob(f"*/{STORE_NAME}"), *out.glob(f"*/*/{STORE_NAME}")])
        if inner:
            names = ", ".join(str(path.parent) for path in inner[:_NAMED_STUDIES])
            more = f" and {len(inner) - _NAMED_STUDIES:,} more" * (len(inner) > _NAMED_STUDIES)
            raise InputError(f"{out}: is no study, but holds some. Give one of: {names}{more}.")
    return Study(open_results(out))


def out_of(folder: Path) -> Path:
    folder = folder.expanduser()
    return folder.parent if folder.name == STORE_NAME else folder
