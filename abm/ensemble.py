"""Many runs of one task, handed over in blocks that do not depend on the workers."""

import math
import secrets
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module

from epitwin.abm.task import Batch, Task
from epitwin.abm.workers import Workers, in_order, pool, width
from epitwin.base import limits
from epitwin.base.errors import whole
from epitwin.base.progress import Tick, no_tick

BLOCK_VALUES = 2_000_000
BLOCK_RUNS = 1024


def checked_seed(seed: int | None) -> int:
    """The user's seed, or else a new one."""
    return secrets.randbelow(10**9) if seed is None else whole(seed, "seed", 0)


@dataclass(frozen=True)
class Piece:
    """The runs that one worker makes at one go. Calling it makes them."""

    task: Task
    first: int  # the number of its first run
    count: int
    tick: Tick | None = None  # only a piece that stays in this process can tell of its progress

    def __call__(self) -> Batch:
        engine = import_module(self.task.sampler.module)
        return engine.run(self.task, self.first, self.count, self.tick or no_tick)


class _Progress:
    """How many runs are done, with the fractions of the pieces that are under way."""

    def __init__(self, tick: Tick, on_this_thread: bool) -> None:
        self.finished = 0
        self.stopping = threading.Event()
        self._tick = tick
        self._on_this_thread = on_this_thread
        self._under_way: dict[int, float] = {}  # by the first run of each piece

    def watching(self, piece: Piece) -> Piece:
        return replace(piece, tick=partial(self._note, piece.first))

    def _note(self, first: int, done: float) -> None:
        if self.stopping.is_set():
            raise CancelledError
        self._under_way[first] = done
        if self._on_this_thread:
            self.report()

    def finish(self, runs: int) -> None:
        """Pieces finish in order, so this is the one that starts where the last one ended."""
        self._under_way.pop(self.finished, None)
        self.finished += runs
        self.report()

    def report(self) -> None:
        fractions = list(self._under_way.values())  # a copy, since other threads write to it
        self._tick(self.finished + sum(fractions))


def blocks(task: Task, runs: int, workers: Workers, tick: Tick) -> Iterator[Batch]:
    """The runs in order. Sums taken block by block come out the same on any workers."""
    runs = whole(runs, "runs", 1, limits.RUNS)
    worker_count = width(workers)
    sampler = task.sampler
    if sampler.check:
        sampler.check(task.system)  # before any worker starts
    values_per_run = len(task.times) * len(task.system.names)
    block_runs = max(1, min(BLOCK_RUNS, BLOCK_VALUES // values_per_run, runs))
    # Compiled kernels like many runs at once; agents balance better in small pieces.
    pieces_per_worker = 1 if sampler.compiled else 8
    piece_runs = min(block_runs, math.ceil(runs / (worker_count * pieces_per_worker)))
    pieces = _pieces(task, runs, block_runs, piece_runs)

    is_borrowed = isinstance(workers, Executor)
    is_alone = not is_borrowed and (runs == 1 or worker_count == 1)
    in_this_process = is_alone or (sampler.compiled and not is_borrowed)
    with pool(
        1 if is_alone else workers, threads=sampler.compiled, agent_class=sampler.agent_class
    ) as executor:
        progress = _Progress(tick, on_this_thread=executor is None)
        if in_this_process:
            pieces = map(progress.watching, pieces)
        parts: list[Batch] = []
        try:
            for part in in_order(executor, pieces, 3 * worker_count, progress.report):
                progress.finish(part.runs)
                parts.append(part)
                if progress.finished % block_runs == 0 or progress.finished == runs:
                    yield Batch.joined(parts)
                    parts = []
        finally:
            progress.stopping.set()


def _pieces(task: Task, runs: int, block_runs: int, piece_runs: int) -> Iterator[Piece]:
    """No piece reaches across the end of a block."""
    for block_start in range(0, runs, block_runs):
        block_end = min(block_start + block_runs, runs)
        for first in range(block_start, block_end, piece_runs):
            yield Piece(task, first, min(piece_runs, block_end - first))
