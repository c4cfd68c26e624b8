"""Many runs of one task, handed over in blocks that do not depend on the workers."""

import math
import secrets
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from importlib import import_module
from typing import Any

import numpy as np

from ..model import limits
from ..model.definition import Model, checked
from ..model.errors import ModelError, choose, whole
from .agents.blueprint import blueprint
from .task import Batch, Task, Tick
from .workers import Workers, in_order, pool, width

# Each module has run(task, first, count, tick), and is imported only when it is needed.
ENGINES = {"gillespie": ".gillespie.engine", "tau": ".gillespie.engine", "mesa": ".agents.engine"}
BLOCK_VALUES, BLOCK_RUNS = 2_000_000, 1024


def checked_seed(seed: int | None) -> int:
    return secrets.randbelow(10**9) if seed is None else whole(seed, "seed", 0)


def checked_engine(engine: Any, model: Model) -> str:
    """The engine's name, if it can run the model."""
    if isinstance(engine, type):
        from .agents.world import AgentModel

        if not issubclass(engine, AgentModel):
            raise ModelError(
                f"an engine that is a class must extend AgentModel; {engine} does not."
            )
        return engine.__name__
    if choose(engine, ENGINES, "engine") != "mesa":
        model._compartmental(f"the {engine} engine")
    return str(engine)


def run_piece(task: Task, first: int, count: int, tick: Tick = lambda done: None) -> Batch:
    module = import_module(ENGINES["mesa" if task.agents else task.engine], __package__)
    return module.run(task, first, count, tick)


def blocks(task: Task, runs: int, workers: Workers, tick: Tick) -> Iterator[Batch]:
    """The runs in order. Sums taken block by block come out the same on any workers."""
    runs, share = whole(runs, "runs", 1, limits.RUNS), width(workers)
    values = len(task.times) * len(task.system.names)
    size = max(1, min(BLOCK_RUNS, BLOCK_VALUES // values, runs))
    if task.agents:
        blueprint(task.model)  # which refuses what they cannot run, before any worker starts
    # Lanes like many runs at once; agents balance better in small pieces.
    piece = min(size, math.ceil(runs / (share * (8 if task.agents else 1))))
    local = not isinstance(workers, Executor) and (share == 1 or runs == 1 or not task.agents)
    stopping, under_way, finished = threading.Event(), dict[int, float](), 0

    def report() -> None:
        tick(finished + sum(list(under_way.values())))

    def ticker(first: int) -> Tick:
        def note(done: float) -> None:
            if stopping.is_set():
                raise CancelledError
            under_way[first] = done
            if executor is None:
                report()

        return note

    def calls() -> Iterator[tuple[Any, ...]]:
        for start in range(0, runs, size):
            end = min(start + size, runs)
            for first in range(start, end, piece):
                call = (run_piece, task, first, min(piece, end - first))
                yield (*call, ticker(first)) if local else call

    with pool(1 if local and runs == 1 else workers, local, task.engine) as executor:
        parts: list[Batch] = []
        try:
            for part in in_order(executor, calls(), 3 * share, report):
                under_way.pop(finished, None)
                finished += len(part.steps)
                report()
                parts.append(part)
                if finished % size == 0 or finished == runs:
                    yield (
                        Batch(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else part
                    )
                    parts = []
        finally:
            stopping.set()


def kernel_source(model: Model) -> str:
    """The code that is generated and compiled for the model's Gillespie runs, for reading."""
    from .gillespie import engine, program, steps

    prepared = program.Program.of(checked(model)._compartmental("the gillespie engine"))
    if not engine.fits_lanes(prepared):
        return "# No code is generated: this model is large, and runs on the sparse kernel.\n"
    sweep, _, constants = steps.generate(prepared)
    return f"# c = {constants}\n{sweep}"
