"""A call as it travels to a worker, which makes it only if it has the same code as the sender.

The scheduler sees plain bytes, so it needs no rbo_dist. The name and arguments of `answer`, and
the form of its refusal, must stay as they are, so that any two versions can tell that they differ.
"""

import hashlib
import pickle
import socket
import sys
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import scipy

import rbo_dist
from rbo_dist.errors import StudyError

_REMEDY = "Install the same on the workers as here, and restart them."


def seal(function: Any, *arguments: Any) -> bytes:
    """Unpickling these bytes makes the call, and gives a reply for `unseal`."""
    return pickle.dumps(_Sealed(cloudpickle.dumps((function, arguments))))


class _Sealed:
    def __init__(self, call: bytes) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return answer, (_software(), self._call)


def answer(expected: dict[str, str], call: bytes) -> bytes | dict[str, str]:
    if (own := _software()) != expected:
        return own | {"host": socket.gethostname()}
    function, arguments = pickle.loads(call)
    return bytes(cloudpickle.dumps(function(*arguments)))


def unseal(reply: bytes | dict[str, str]) -> Any:
    if isinstance(reply, bytes):
        return pickle.loads(reply)
    own = _software()
    # An earlier release tells less about itself.
    names = [name for name in own if reply.get(name, own[name]) != own[name]] or ["rbo_dist"]
    theirs, ours = (" and ".join(f"{n} {side.get(n)}" for n in names) for side in (reply, own))
    raise StudyError(
        f"a worker on {reply['host']} has {theirs}, and this command has {ours}. It computed "
        f"nothing. {_REMEDY}"
    )


def not_installed(error: ImportError) -> StudyError:
    return StudyError(f"a worker cannot load rbo_dist {rbo_dist.__version__} ({error}). {_REMEDY}")


def _software() -> dict[str, str]:
    return {
        "rbo_dist": rbo_dist.__version__,
        # NumPy may change its random streams in any release but a patch.
        "NumPy": ".".join(np.__version__.split(".")[:2]),
        # Even a patch corrects distributions and solvers, and the store names one version.
        "SciPy": scipy.__version__,
        # A notebook's function travels as bytecode, which would crash another Python.
        "Python": ".".join(map(str, sys.version_info[:2])),
        # Two checkouts can differ under one version number.
        "rbo_dist source": _source_digest(),
    }


@cache
def _source_digest() -> str:
    package, digest = Path(rbo_dist.__file__).parent, hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        # Only a wheel has the experiments inside the package. Editors leave hidden files.
        if not name.startswith("experiments/") and Path(name).stem.isidentifier():
            digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
