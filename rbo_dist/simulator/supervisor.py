"""Runs one program for `scratch.py`, as a script that needs only the standard library.

It stands between the caller and the program so that a caller's sudden death neither leaves the
program running nor loses a call that had just finished. Arguments: the timeout, a file for
standard input, the call's place among the study's files or "", and the command. It works in the
call's folder, and writes `ending.txt` last. If the caller is gone by then, it first moves a
finished call to that place, where another machine can find it.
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


def supervise(timeout: float, feed: str, command: list[str], alone: threading.Event) -> str:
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
        alone.set()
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


def _leave(ending: str, place: str) -> None:
    import shutil  # slow to import, and seldom needed

    folder = os.getcwd()
    if place:
        with contextlib.suppress(OSError):
            for name in os.listdir(folder) if ending == "0" else ():
                shutil.move(os.path.join(folder, name), place)
            _write_ending(ending, place)
    os.chdir(os.path.dirname(folder))
    shutil.rmtree(folder, ignore_errors=True)


def _write_ending(ending: str, folder: str) -> None:
    path = os.path.join(folder, ENDING)
    with open(f"{path}.part", "w") as file:
        file.write(ending)
    os.replace(f"{path}.part", path)


if __name__ == "__main__":
    os.environ["PWD"] = os.getcwd()  # some programs trust this more than the system
    alone = threading.Event()
    ending = supervise(float(sys.argv[1]), sys.argv[2], sys.argv[4:], alone)
    if alone.is_set():
        _leave(ending, sys.argv[3])
    else:
        _write_ending(ending, os.curdir)
