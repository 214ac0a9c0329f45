"""Runs one program for `scratch.py`, as a script that needs only the standard library.

It stands between the caller and the program so that a caller's sudden death neither leaves the
program running nor loses a call that had just finished. Arguments: the timeout, a file for
standard input, and the command. It works in the call's folder, and writes `ending.txt` last.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

ENDING, STDOUT, STDERR = "ending.txt", "stdout.txt", "stderr.txt"
TIMED_OUT, ABANDONED, NOT_STARTED = "timed out", "abandoned", "not started: "
GRACE_SECONDS = 1.0  # for a program to clean up before it is killed


def supervise(timeout: float, feed: str, command: list[str]) -> str:
    with open(feed, "rb") as stdin, open(STDOUT, "wb") as out, open(STDERR, "wb") as err:
        try:
            program = subprocess.Popen(
                command, stdin=stdin, stdout=out, stderr=err, start_new_session=True
            )
        except OSError as error:
            return f"{NOT_STARTED}{error.strerror}"
    reasons: list[str] = []

    def end(reason: str) -> None:
        reasons.append(reason)
        _kill_with_children(program)

    def end_without_caller() -> None:
        os.read(0, 1)  # returns when the caller closes the pipe, or dies
        time.sleep(GRACE_SECONDS)
        end(ABANDONED)

    signal.signal(signal.SIGTERM, lambda *_: end(ABANDONED))
    timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), end, [TIMED_OUT])
    for thread in (timer, threading.Thread(target=end_without_caller)):
        thread.daemon = True
        thread.start()
    status = program.wait()
    if sys.platform != "win32":
        _kill_with_children(program)
    return reasons[0] if reasons and status else str(status)


def _kill_with_children(program: "subprocess.Popen[bytes]") -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(program.pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(program.pid, signal.SIGKILL)


if __name__ == "__main__":
    ending = supervise(float(sys.argv[1]), sys.argv[2], sys.argv[3:])
    with open(f"{ENDING}.part", "w") as file:
        file.write(ending)
    os.replace(f"{ENDING}.part", ENDING)
