"""TLS in which one broken connection does not break the others of its thread.

Python 3.14 leaves a broken pipe in OpenSSL's queue of errors, which belongs to the thread. The next
call that only has to wait, on any connection, then raises it. A starting worker can cause that.
"""

import ssl
import sys
from contextlib import suppress
from typing import Any

from distributed import Security

_SPARE = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def _forget_errors() -> None:
    with suppress(ssl.SSLError):
        _SPARE.set_ciphers("none")  # fails, and empties the queue; no call does only that


class _Socket(ssl.SSLSocket):
    def do_handshake(self, *arguments: Any, **options: Any) -> None:
        _forget_errors()
        super().do_handshake(*arguments, **options)

    def read(self, *arguments: Any, **options: Any) -> Any:
        _forget_errors()
        return super().read(*arguments, **options)

    def send(self, *arguments: Any, **options: Any) -> int:
        _forget_errors()
        return super().send(*arguments, **options)


def _mended(arguments: dict[str, Any]) -> dict[str, Any]:
    if sys.version_info >= (3, 13) and arguments["ssl_context"]:
        arguments["ssl_context"].sslsocket_class = _Socket
    return arguments


class SeparateSecurity(Security):
    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _mended(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _mended(super().get_listen_args(role))
