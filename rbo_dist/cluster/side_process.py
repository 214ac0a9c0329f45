"""A process beside the command, for the calls of a Python model that a method's own steps make.

In a chunked run these steps stay in the command, which a model that crashes would end. A worker
would do too, but its round trip takes far longer than most such calls.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from rbo_dist import attachments
from rbo_dist.arrays import Floats
from rbo_dist.errors import ModelError, StudyError
from rbo_dist.simulator.user_model import ELSEWHERE, Answers, UserModel

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as own; own.serve()"
_DEATHS_TO_FAIL = 2  # one could be chance
_EXIT_SECONDS = 2.0  # for an idle process to remove its temporary files

Result = TypeVar("Result")


class SideProcess:
    """Starts at the first call, and again after a death."""

    def __init__(self, environ: Mapping[str, object]) -> None:
        self._environ = {name: str(value) for name, value in environ.items()}
        self._process: subprocess.Popen[bytes] | None = None
        self._sent: set[str] = set()
        self._is_guilty = False

    def shielding(self, work: Callable[[], Result]) -> Result | None:
        """None if the model ends its process, even where `work` went on without the answer."""
        self._is_guilty, token = False, ELSEWHERE.set(self._answer)
        try:
            result = work()
        finally:
            ELSEWHERE.reset(token)
        return None if self._is_guilty else result

    def close(self) -> None:
        if process := self._process:
            self._process, self._sent = None, set()
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=_EXIT_SECONDS)
            process.kill()
            process.wait()

    def _answer(self, model: UserModel, points: Floats, with_gradients: bool) -> Answers:
        for _ in range(0 if self._is_guilty else _DEATHS_TO_FAIL):
            process = self._process = self._process or self._start()
            assert process.stdin
            assert process.stdout
            files = [attachments.find(new).read() for new in {*model.attachments} - self._sent]
            self._sent.update(model.attachments)
            try:
                pickle.dump((files, np.geterr(), model, points, with_gradients), process.stdin)
                process.stdin.flush()
                reply: Answers | Exception = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self.close()
                continue
            if isinstance(reply, Exception):
                raise reply
            return reply
        self._is_guilty = True
        raise ModelError("the model ended its process.")

    def _start(self) -> "subprocess.Popen[bytes]":
        try:
            return subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | self._environ,
                start_new_session=os.name == "posix",  # or Ctrl-C would print its traceback
            )
        except OSError as error:
            raise StudyError(
                f"cannot start a process for the model ({error}). parallel=runs needs none."
            ) from None


def serve() -> None:
    # Whatever the model reads or prints, even from C, must stay out of the pipes.
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError), replies:  # the command left
        while True:
            pickle.dump(_reply(*pickle.load(calls)), replies)
            replies.flush()


def _reply(
    files: list[bytes], errors: dict[str, Any], model: UserModel, points: Floats, gradients: bool
) -> Answers | Exception:
    try:
        for content in files:
            attachments.keep([content])
        with np.errstate(**errors):
            return model.answer(points, gradients)
    except Exception as error:
        return error
