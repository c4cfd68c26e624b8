"""Advancing particles, and sharing many runs out in blocks that do not depend on the workers."""

import math
import secrets
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Generic, TypeVar

import numpy as np

from epitwin.abm.particles import Particles
from epitwin.abm.task import Batch, Task
from epitwin.abm.workers import Workers, in_order, pool, width
from epitwin.base import limits
from epitwin.base.errors import whole
from epitwin.base.progress import Tick, no_tick

BLOCK_VALUES = 2_000_000
BLOCK_RUNS = 1024
KEPT_SCALE = 16  # of a block whose runs are all to be kept, so that most results need only one
T = TypeVar("T")


def checked_seed(seed: int | None) -> int:
    """The user's seed, or else a new one."""
    return secrets.randbelow(10**9) if seed is None else whole(seed, "seed", 0)


def advance(task: Task, particles: Particles, tick: Tick = no_tick) -> Batch:
    """Take particles on to the end of the task's times. Those that are given stay as they are.

    A pause changes a run's path but not its law, since waiting has no memory.
    """
    assert particles.t.max() <= task.t_end, "a particle cannot go back in time"
    moved = particles.copied()
    return Batch(task, advance_in_place(task, moved, tick), moved)


def advance_in_place(task: Task, particles: Particles, tick: Tick = no_tick) -> np.ndarray:
    """As `advance`, for particles that nothing else needs. Returns their states at the times."""
    states = np.empty((particles.runs, len(task.times), len(task.system.names)))
    import_module(task.sampler.module).advance(task, particles, states, tick)
    particles.z[:] = states[:, -1]
    return states


def blocks(
    task: Task, runs: int, workers: Workers, tick: Tick, all_kept: bool = False
) -> Iterator[Batch]:
    """The runs in order. Sums taken block by block come out the same on any workers."""
    runs = whole(runs, "runs", 1, limits.RUNS)
    sampler = task.sampler
    if sampler.check:
        sampler.check(task.system)  # before any worker starts
    values_per_run = len(task.times) * len(task.system.names)
    scale = KEPT_SCALE if all_kept and width(workers) == 1 else 1
    block_runs = max(1, min(scale * BLOCK_RUNS, scale * BLOCK_VALUES // values_per_run))
    job = Job(partial(_from_the_start, task), sampler.compiled, sampler.agent_class)
    for parts in shared_out(job, runs, block_runs, workers, tick):
        yield Batch.joined([Batch(task, states, particles) for states, particles in parts])


def _from_the_start(task: Task, runs: range, tick: Tick) -> tuple[np.ndarray, Particles]:
    """The parts of a Batch, without the task, which need not come back from a worker."""
    numbers = np.arange(runs.start, runs.stop)
    batch = advance(task, Particles.start(task.system, task.seed, numbers), tick)
    return batch.states, batch.particles


@dataclass(frozen=True)
class Job(Generic[T]):
    """Work that can be done for any range of runs, on any worker."""

    work: Callable[[range, Tick], T]
    suits_threads: bool  # whether it is mostly in compiled kernels; if not, it takes processes
    agent_class: type | None = None


@dataclass(frozen=True)
class Piece(Generic[T]):
    """The runs that one worker makes at one go. Calling it makes them."""

    job: Job[T]
    runs: range
    tick: Tick | None = None  # only a piece that stays in this process can tell of its progress

    def __call__(self) -> tuple[int, T]:
        return len(self.runs), self.job.work(self.runs, self.tick or no_tick)


class _Progress:
    """How many runs are done, with the fractions of the pieces that are under way."""

    def __init__(self, tick: Tick, on_this_thread: bool) -> None:
        self.finished = 0
        self.stopping = threading.Event()
        self._tick = tick
        self._on_this_thread = on_this_thread
        self._under_way: dict[int, float] = {}  # by the first run of each piece

    def watching(self, piece: Piece[T]) -> Piece[T]:
        return replace(piece, tick=partial(self._note, piece.runs.start))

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


def shared_out(
    job: Job[T], runs: int, block_runs: int, workers: Workers, tick: Tick
) -> Iterator[list[T]]:
    """For each block of runs in turn, the results of the pieces that make it up."""
    worker_count = width(workers)
    # Compiled kernels like many runs at once; other work balances better in small pieces.
    pieces_per_worker = 1 if job.suits_threads else 8
    piece_runs = min(block_runs, math.ceil(runs / (worker_count * pieces_per_worker)))
    pieces = _pieces(job, runs, block_runs, piece_runs)

    is_borrowed = isinstance(workers, Executor)
    is_alone = not is_borrowed and (runs == 1 or worker_count == 1)
    in_this_process = is_alone or (job.suits_threads and not is_borrowed)
    with pool(
        1 if is_alone else workers, threads=job.suits_threads, agent_class=job.agent_class
    ) as executor:
        progress = _Progress(tick, on_this_thread=executor is None)
        if in_this_process:
            pieces = map(progress.watching, pieces)
        parts: list[T] = []
        try:
            for count, part in in_order(executor, pieces, 3 * worker_count, progress.report):
                progress.finish(count)
                parts.append(part)
                if progress.finished % block_runs == 0 or progress.finished == runs:
                    yield parts
                    parts = []
        finally:
            progress.stopping.set()


def _pieces(job: Job[T], runs: int, block_runs: int, piece_runs: int) -> Iterator[Piece[T]]:
    """No piece reaches across the end of a block."""
    for block_start in range(0, runs, block_runs):
        block_end = min(block_start + block_runs, runs)
        for first in range(block_start, block_end, piece_runs):
            yield Piece(job, range(first, min(first + piece_runs, block_end)))
