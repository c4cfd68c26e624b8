"""Where work runs: here, on threads, on processes, or on any Executor such as Dask's."""

import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from typing import Any, TypeVar

from ..model.errors import ModelError, brief, whole

T = TypeVar("T")
Workers = int | Executor


def cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def width(workers: Workers) -> int:
    """How many pieces of work to keep under way."""
    return 16 if isinstance(workers, Executor) else whole(workers, "workers", 1, 4096)


def _processes(count: int) -> Any:
    """loky's need no __main__ guard, and take classes defined in a notebook."""
    from loky import get_reusable_executor

    libraries = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    executor = get_reusable_executor(count, timeout=600, env=dict.fromkeys(libraries, "1"))
    if threading.current_thread() is threading.main_thread():
        # Workers born now inherit the deafness. The parent takes Ctrl-C, and kills them.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            executor.submit(int)
        finally:
            signal.signal(signal.SIGINT, handler)
    return executor


@contextmanager
def pool(workers: Workers, threads: bool) -> Iterator[Executor | None]:
    """An executor for these workers, or None to work here. Threads suit compiled kernels."""
    if isinstance(workers, Executor):
        yield workers
    elif width(workers) == 1:
        yield None
    elif threads:
        executor = ThreadPoolExecutor(workers, "epitwin")
        try:
            yield executor
        finally:
            executor.shutdown(wait=False, cancel_futures=True)
    else:
        processes = _processes(workers)
        try:
            yield processes
        except BaseException as error:
            processes.shutdown(wait=True, kill_workers=True)
            if isinstance(error, BrokenExecutor):
                raise ModelError(
                    "a worker process died: it ran out of memory, or could not import your "
                    "subclass of AgentModel. Use fewer workers (--workers 1)."
                ) from error
            raise


def in_order(
    executor: Executor | None,
    calls: Iterable[tuple[Any, ...]],
    ahead: int,
    waiting: Callable[[], None] = lambda: None,
) -> Iterator[Any]:
    """The result of each (function, *arguments), with no more than `ahead` of them held at once."""
    if executor is None:
        yield from (function(*arguments) for function, *arguments in calls)
        return
    pending: deque[Future[Any]] = deque()
    remaining = iter(calls)
    try:
        while True:
            while len(pending) < ahead and (call := next(remaining, None)):
                pending.append(executor.submit(*call))
            if not pending:
                return
            while not wait([pending[0]], timeout=0.1).done:
                waiting()
            yield pending.popleft().result()
    finally:
        if not type(executor).__module__.startswith("loky"):  # which fails those that it kills
            for future in pending:
                future.cancel()


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at `address`, which need epitwin installed."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ModelError('--dask needs the dask extra: pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=4, set_as_default=False)
    except Exception as error:  # a bad address fails in many ways
        raise ModelError(
            f"cannot reach a Dask scheduler at {address} ({brief(error)}). "
            "Check the address, and that `dask scheduler` is running there."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=20)
        except TimeoutError:
            raise ModelError(
                f"the scheduler has no workers. Run `dask worker {address}`."
            ) from None
        try:
            yield client.get_executor(pure=False)
        except (KilledWorker, CancelledError, ConnectionError) as error:
            raise ModelError(
                f"the Dask cluster at {address} failed ({brief(repr(error))}). Check its logs, and "
                "that its workers have this version of epitwin."
            ) from None
