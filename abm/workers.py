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
from dataclasses import dataclass
from itertools import chain, islice
from typing import Generic, TypeVar

from epitwin.abm.cluster import Headcount, client_of, cluster_errors
from epitwin.abm.relay import NotingWarnings, Outcome, Relay, SharedState
from epitwin.base.errors import ModelError, warn, whole

Workers = int | Executor
T = TypeVar("T")
CAN_FORK = sys.platform == "linux"  # macOS has fork, but its system libraries do not survive one
ONE_THREAD_EACH = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def width(workers: Workers) -> int:
    """How many workers to keep busy. An Executor does not say, so that is a guess."""
    if isinstance(workers, Executor):
        return 16
    return whole(workers, "workers", 1, 4096)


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
    """loky's processes need no __main__ guard in the user's script."""
    import loky

    if keep:
        executor = loky.get_reusable_executor(count, timeout=600, env=ONE_THREAD_EACH)
    else:
        executor = loky.ProcessPoolExecutor(count, env=ONE_THREAD_EACH)
    if threading.current_thread() is threading.main_thread():
        # Workers that start now go on ignoring Ctrl-C. The parent takes it, and kills them.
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
    pieces: Iterable[Callable[[], T]],
    ahead: int,
    waiting: Callable[[], None] = lambda: None,
) -> Iterator[T]:
    """The result of calling each piece of work, with no more than `ahead` of them held at once.

    `waiting` is called often while the next result is not in. Each distinct warning of the pieces
    is given once, in the thread that takes the results.
    """
    relay = Relay()
    calls: Iterator[NotingWarnings[T]] = map(NotingWarnings, pieces)
    if executor is not None:
        unfinished = yield from _shared_out(executor, calls, ahead, waiting, relay)
        calls = chain(unfinished, calls)
    for call in calls:
        yield relay.value(call)


@dataclass(frozen=True)
class _Submitted(Generic[T]):
    call: NotingWarnings[T]
    future: Future[Outcome[T]]


def _shared_out(
    executor: Executor,
    calls: Iterator[NotingWarnings[T]],
    ahead: int,
    waiting: Callable[[], None],
    relay: Relay,
) -> Generator[T, None, list[NotingWarnings[T]]]:
    """Yields results until they are all in, or until it must return calls to be made here."""
    underlying = getattr(executor, "underlying", executor)  # of a SubclassExecutor
    client = client_of(underlying)
    headcount = Headcount(client) if client else None
    pending: deque[_Submitted[T]] = deque()
    try:
        while True:
            for call in islice(calls, ahead - len(pending)):
                pending.append(_Submitted(call, executor.submit(call)))
            if not pending:
                return []
            future = pending[0].future
            while not wait([future], timeout=0.1).done:
                waiting()
                if headcount:
                    headcount.check()
            try:
                value = relay.value(future.result)
            except SharedState as why:
                warn(f"{why} to run on several workers; until then, it runs on one.")
                return [submitted.call for submitted in pending]
            pending.popleft()
            yield value
    finally:
        if not _is_our_pool_of_processes(underlying):
            for submitted in pending:
                submitted.future.cancel()


def _is_our_pool_of_processes(executor: Executor) -> bool:
    """Such a pool fails the futures of workers that are killed, and trips over cancelled ones."""
    return type(executor).__module__.startswith("loky") or isinstance(executor, _ForkingExecutor)
