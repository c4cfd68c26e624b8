"""Where work runs: here, on threads, on processes, or on any Executor such as Dask's."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain
from typing import TypeVar

from epitwin.abm.cluster import Headcount, client_of, cluster_errors
from epitwin.abm.relay import Outcome, Relay, SharedState, noting_warnings, this_process
from epitwin.base.errors import ModelError, warn, whole

Workers = int | Executor
T = TypeVar("T")
CAN_FORK = sys.platform == "linux"  # macOS has fork, but its system libraries do not survive one
ONE_THREAD_EACH = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def width(workers: Workers) -> int:
    """How many pieces of work to keep under way."""
    return 16 if isinstance(workers, Executor) else whole(workers, "workers", 1, 4096)


@contextmanager
def pool(
    workers: Workers, *, threads: bool = False, agent_class: type | None = None
) -> Iterator[Executor | None]:
    """An executor, or None to work here. Threads suit compiled kernels.

    Processes are kept between calls, except for a subclass of AgentModel, which may have changed.
    """
    source: AbstractContextManager[Executor | None]
    if isinstance(workers, Executor):
        source = _borrowed(workers)
    elif width(workers) == 1:
        source = nullcontext()
    elif threads:
        source = _threads(width(workers))
    elif agent_class and CAN_FORK:
        source = _forked_processes(width(workers))
    else:
        source = _loky_processes(width(workers), keep=agent_class is None)
    try:
        with source as executor:
            if executor is not None and agent_class:
                from epitwin.abm.shipping import SubclassExecutor

                executor = SubclassExecutor(executor, agent_class)
            yield executor
    except BrokenExecutor as error:
        raise ModelError(
            "a worker process died: it ran out of memory, crashed, or could not import epitwin. "
            "Use fewer workers (--workers 1)."
        ) from error


@contextmanager
def _borrowed(executor: Executor) -> Iterator[Executor]:
    client = client_of(executor)
    with cluster_errors(client) if client else nullcontext():
        yield executor


@contextmanager
def _threads(count: int) -> Iterator[Executor]:
    executor = ThreadPoolExecutor(count, "epitwin")
    try:
        yield executor
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _loky_processes(count: int, keep: bool) -> Iterator[Executor]:
    """loky's need no __main__ guard."""
    import loky

    if keep:
        executor = loky.get_reusable_executor(count, timeout=600, env=ONE_THREAD_EACH)
    else:
        executor = loky.ProcessPoolExecutor(count, env=ONE_THREAD_EACH)
    if threading.current_thread() is threading.main_thread():
        # Workers born now inherit the deafness. The parent takes Ctrl-C, and kills them.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            executor.submit(int)
        finally:
            signal.signal(signal.SIGINT, handler)
    try:
        yield executor
    except BaseException:
        executor.shutdown(wait=True, kill_workers=True)
        raise
    if not keep:
        executor.shutdown()


class _ForkingExecutor(ProcessPoolExecutor):
    """Copies of this process as it is at the first `submit`, with all its modules and globals."""

    def __init__(self, count: int) -> None:
        super().__init__(count, multiprocessing.get_context("fork"), _obey_parent)

    def kill(self) -> None:
        for process in list(self._processes.values()):
            process.kill()


@contextmanager
def _forked_processes(count: int) -> Iterator[Executor]:
    executor = _ForkingExecutor(count)
    try:
        yield executor
    except BaseException:
        executor.kill()
        raise
    finally:
        executor.shutdown()


def _obey_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def follow() -> None:
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def in_order(
    executor: Executor | None,
    calls: Iterable[Callable[[], T]],
    ahead: int,
    waiting: Callable[[], None] = lambda: None,
) -> Iterator[T]:
    """The result of each call, with no more than `ahead` of them held at once.

    Each distinct warning of the calls is given once, in the thread that takes the results.
    """
    relay, caller, remaining = Relay(), this_process(), iter(calls)
    if executor is not None:
        unfinished = yield from _shared_out(executor, remaining, ahead, waiting, relay)
        remaining = chain(unfinished, remaining)
    for call in remaining:
        yield relay.value(noting_warnings, caller, call)


def _shared_out(
    executor: Executor,
    calls: Iterator[Callable[[], T]],
    ahead: int,
    waiting: Callable[[], None],
    relay: Relay,
) -> Generator[T, None, list[Callable[[], T]]]:
    """Yields results until they are all in, or until it must return calls to be made here."""
    underlying = getattr(executor, "underlying", executor)
    client = client_of(underlying)
    headcount = Headcount(client) if client else None
    pending: deque[tuple[Callable[[], T], Future[Outcome]]] = deque()
    try:
        while True:
            while len(pending) < ahead and (call := next(calls, None)):
                pending.append((call, executor.submit(noting_warnings, this_process(), call)))
            if not pending:
                return []
            _, future = pending[0]
            while not wait([future], timeout=0.1).done:
                waiting()
                if headcount:
                    headcount.check()
            try:
                value = relay.value(future.result)
            except SharedState as why:
                warn(f"{why} to run on several workers; until then, it runs on one.")
                return [call for call, _ in pending]
            pending.popleft()
            yield value
    finally:
        # A pool of processes fails the futures of workers that are killed, and trips over any
        # that are cancelled already.
        is_loky = type(underlying).__module__.startswith("loky")
        if not is_loky and not isinstance(underlying, _ForkingExecutor):
            for _, future in pending:
                future.cancel()
