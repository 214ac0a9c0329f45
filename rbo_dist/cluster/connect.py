"""Starting or joining a Dask cluster, and leaving it with nothing still running."""

import logging
import os
import ssl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Client, Security, rpc
from distributed.utils import LoopRunner, silence_logging_cmgr, sync

from rbo_dist.cluster.local import local_cluster
from rbo_dist.cluster.settings import Batch, Local, Scheduler
from rbo_dist.cluster.workers import Supply
from rbo_dist.errors import InputError

_CLOSE_SECONDS = 2.0  # a scheduler that is gone must not delay the exit


@contextmanager
def open_cluster(
    settings: Local | Scheduler | Batch, out: Path, say: Callable[[str], None]
) -> Iterator[tuple[Client, Supply]]:
    with ExitStack() as stack:
        # Dask logs a traceback for each broken connection. Faults reach the user as a StudyError,
        # or through the runs that they hit.
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        supply = Supply()
        if isinstance(settings, Scheduler):
            client = _join(settings)
        else:
            if isinstance(settings, Local):
                cluster = stack.enter_context(local_cluster(settings))
            else:
                from rbo_dist.cluster.jobs import batch_cluster  # slow to import

                cluster, supply = stack.enter_context(batch_cluster(settings, out / "jobs", say))
            if settings.dashboard is not None:
                say(f"Dashboard: {cluster.dashboard_link}")
            client = Client(cluster, set_as_default=False)
        stack.callback(_leave, client)
        yield client, supply


def _join(settings: Scheduler) -> Client:
    address = settings.address or ""
    security = _security(settings)
    try:
        _greet(address, security, settings.timeout)
        return Client(address, timeout=settings.timeout, security=security, set_as_default=False)
    except Exception as error:  # whatever listens there may send anything
        cause: BaseException = error
        while cause.__cause__ and not isinstance(cause, ssl.SSLError):
            cause = cause.__cause__
        if isinstance(cause, ssl.SSLError):
            raise InputError(
                f"cluster.address: TLS with {address} failed ({cause}). Check that the scheduler "
                "uses TLS, and that cluster.tls_ca signed both its certificate and yours."
            ) from None
        encryption = "accepts your certificate" if address.startswith("tls") else "is without TLS"
        raise InputError(
            f"cluster.address: no Dask scheduler answered at {address} within "
            f"{settings.timeout:g} seconds. Check the address, and that `dask scheduler` is "
            f"running and {encryption}."
        ) from None


def _greet(address: str, security: Security, timeout: float) -> None:
    """A client would wait for ever on a port that accepts it and then stays silent."""

    async def ask() -> Any:
        arguments = security.get_connection_args("client")
        async with rpc(address, connection_args=arguments, timeout=timeout) as peer:
            return await peer.ncores()

    runner = LoopRunner()
    runner.start()
    try:
        sync(runner.loop, ask, callback_timeout=timeout)
    finally:
        runner.stop()


def _security(settings: Scheduler) -> Security:
    """From the settings, or else from Dask's own configuration."""
    files = {
        "tls_ca_file": settings.tls_ca,
        "tls_client_cert": settings.tls_cert,
        "tls_client_key": settings.tls_key,
    }
    given: dict[str, Any] = {name: os.path.expanduser(file) for name, file in files.items() if file}
    security = Security(**given)
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise InputError(
            f"cluster.tls_ca, tls_cert, tls_key: cannot use {', '.join(given.values())} ({error}). "
            "Give PEM files: the authority's certificate, your own, and its key."
        ) from None
    if context is None and (settings.address or "").startswith("tls"):
        raise InputError(
            "cluster.address: a tls:// address needs cluster.tls_ca, cluster.tls_cert and "
            "cluster.tls_key. Add them."
        )
    return security


def _leave(client: Client) -> None:
    with suppress(OSError):  # a scheduler that is lost cannot be told
        client.close(timeout=_CLOSE_SECONDS)
