"""Dask: reaching a cluster, and noticing when it has nobody left to do the work."""

import logging
import sys
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import TYPE_CHECKING

from epitwin.base.errors import ModelError, brief, warn

if TYPE_CHECKING:
    from distributed import Client

PATIENCE = 30.0  # seconds for which a cluster may be without workers
POLL = 1.0  # seconds between questions to the scheduler


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at `address`, which need epitwin installed."""
    try:
        from distributed import Client
    except ImportError:
        raise ModelError('--dask needs the dask extra: pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=4, set_as_default=False)
    except Exception as error:  # a bad address fails in many ways
        raise ModelError(
            f"cannot reach a Dask scheduler at {address} ({brief(error)}). "
            "Check the address, and that `dask scheduler` is running there."
        ) from None
    with _quiet_log(), client:
        try:
            client.wait_for_workers(1, timeout=20)
        except TimeoutError:
            raise ModelError(
                f"the scheduler has no workers. Run `dask worker {address}`."
            ) from None
        yield client.get_executor(pure=False)


@contextmanager
def _quiet_log() -> Iterator[None]:
    """A client that loses its scheduler logs tracebacks, which say no more than our error."""
    log = logging.getLogger("distributed.client")
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = False


def client_of(executor: Executor) -> "Client | None":
    """The Dask client behind an executor, or None if it is not Dask's."""
    module = sys.modules.get("distributed.cfexecutor")
    if module and isinstance(executor, module.ClientExecutor):
        return executor._client
    return None


@contextmanager
def cluster_errors(client: "Client") -> Iterator[None]:
    """Turn the ways in which a cluster fails into a ModelError."""
    from distributed import KilledWorker

    try:
        yield
    except ModelError:
        raise
    except Exception as error:  # a client that has lost its scheduler raises this very class
        known = isinstance(error, KilledWorker | CancelledError | ConnectionError)
        if not known and client.status == "running":
            raise
        raise ModelError(
            f"the Dask cluster failed ({brief(repr(error))}). Check its logs, and that its "
            "workers have this version of epitwin."
        ) from None


class Headcount:
    """Dask holds work for ever if there are no workers. This says so, and then gives up."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._next_poll = time.monotonic() + POLL
        self._deadline: float | None = None

    def check(self) -> None:
        if time.monotonic() < self._next_poll:
            return
        if self._has_workers():
            self._deadline = None
        elif self._deadline is None:
            self._deadline = time.monotonic() + PATIENCE
            warn(f"the Dask cluster has no workers left. Waiting {PATIENCE:g} s for one to join.")
        elif time.monotonic() >= self._deadline:
            raise ModelError(
                f"the Dask cluster has had no workers for {PATIENCE:g} s. Check its logs, start "
                "workers with `dask worker ADDRESS`, and run again."
            )
        self._next_poll = time.monotonic() + POLL

    def _has_workers(self) -> bool:
        if self._client.status != "running":
            return False
        if getattr(self._client.cluster, "_adaptive", None):  # it starts workers when it needs them
            return True
        try:
            return bool(self._client.nthreads(callback_timeout=10))
        except OSError:  # the scheduler is silent too
            return False
