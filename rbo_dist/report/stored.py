"""The report of a study that is already on disk."""

from pathlib import Path

from rbo_dist.fields import STORE_NAME
from rbo_dist.report.publish import publish_study
from rbo_dist.study.store.zarr_store import open_results


def holds_study(folder: Path) -> bool:
    """Whether `folder` is the `out` of a study, or the store in it."""
    return (_out(folder) / STORE_NAME).exists()


def report_study(folder: Path) -> bool:
    """Returns whether every table and figure could be made."""
    return publish_study(open_results(_out(folder)), _out(folder))


def _out(folder: Path) -> Path:
    folder = folder.expanduser()
    return folder.parent if folder.name == STORE_NAME else folder
