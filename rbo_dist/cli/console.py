"""Standard output that cannot take every letter, or any more text."""

import errno
import io
import os
import sys
from contextlib import suppress

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def replace_missing_letters() -> None:
    """By their codes, as on standard error, so that two Greek names can still be told apart."""
    stream = sys.stdout
    if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
        stream.reconfigure(errors="backslashreplace")


def tell_of_full_disk(error: OSError) -> None:
    with suppress(OSError):
        print(
            f"rbo-dist: cannot write to {error.filename or 'the output'} ({error.strerror}). Free "
            "some space there. Stored runs are kept; the same command resumes.",
            file=sys.stderr,
        )
    try:
        sys.stdout.flush()
    except OSError:  # which Python would report once more, as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
