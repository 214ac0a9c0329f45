"""Writing files so that a kill, a full disk or a power cut leaves each one whole, old or new."""

from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from rbo_dist.errors import StudyError
from rbo_dist.operating_system import sync

_AT_ONCE = 16  # a disk serves many waiting files in about the time of one


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """A write that fails in the block stops the study, and names the folder."""
    try:
        yield
    except OSError as error:
        raise StudyError(
            f"cannot write to {folder} ({error.strerror}). Free some space there."
        ) from None


def sync_all(paths: Collection[Path]) -> None:
    if len(paths) > 1:
        with ThreadPoolExecutor(_AT_ONCE) as threads:
            list(threads.map(sync, paths))
    elif paths:
        sync(*paths)


def sync_tree(folder: Path) -> None:
    sync_all([*folder.rglob("*"), folder])


def replace_files(contents: Mapping[Path, bytes], drafts: Path, synced: bool = True) -> None:
    """The drafts are named after `drafts`, which is on the same disk and used by no other writer.

    Without `synced`, a power cut is not provided for.
    """
    places = {drafts.with_name(f"{drafts.name}{n or ''}"): path for n, path in enumerate(contents)}
    try:
        for draft, path in places.items():
            draft.write_bytes(contents[path])
        sync_all(places if synced else ())
        for draft, path in places.items():
            draft.replace(path)
    except OSError:
        for draft in places:
            with suppress(OSError):
                draft.unlink()
        raise
    sync_all({path.parent for path in contents} if synced else ())
