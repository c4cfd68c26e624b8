"""The direct method for small models, with runs side by side in vector lanes.

The generated steps do the sampling. The driver here is the same for every model: it gives each
lane a run, and attends to the lanes that halt for an output, an event or their end.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from epitwin.abm.gillespie.arithmetic import U
from epitwin.abm.gillespie.compiling import kernel
from epitwin.abm.gillespie.interventions import BAD_RATE, FINE, Interventions, intervene
from epitwin.abm.gillespie.presence import note_presence, total
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import streams
from epitwin.abm.gillespie.status import Status
from epitwin.abm.gillespie.steps import (
    CLOCK,
    FAULT,
    FIRST,
    LANES,
    PEAK,
    SEEN,
    SIGNATURE,
    STEPS,
    STOP,
    STREAM,
    WINDOW,
    compiled,
    generate,
)
from epitwin.abm.task import Batch, Task

FEW = 12  # with no more lanes at work than this, each is faster on its own
RUN, OUTPUT, DUE = range(3)  # each lane's run (-1 for none), next output and next timed event
STARTED, ACTIVE, FAULTY_LANE = range(3)


class Lanes(NamedTuple):
    rows: np.ndarray
    book: np.ndarray  # (lane, RUN or OUTPUT or DUE)
    counts: np.ndarray  # STARTED, ACTIVE, FAULTY_LANE
    constants: np.ndarray
    sweep: int  # addresses of the generated functions
    solo: int
    start: np.ndarray
    start_signature: float
    infected: np.ndarray
    streams: np.ndarray
    times: np.ndarray  # ending with inf
    stop_at_extinction: bool
    z: np.ndarray  # room for one lane's state
    stream: np.ndarray


def run(task: Task, program: Program, first: int, batch: Batch) -> Iterator[Status]:
    """Fill `batch` with the runs from number `first`, yielding every few hundredths of a second."""
    sweep, solo, constants = generate(program, task.peaks)
    start, runs = task.system.whole_start, len(batch.steps)
    size = (FIRST + 2 * len(start)) * LANES
    spare = np.zeros(size + 8)
    rows = spare[-spare.ctypes.data % 64 // 8 :][:size].reshape(-1, LANES)  # on a cache line
    lanes = Lanes(
        rows=rows,
        book=np.full((LANES, 3), -1),
        counts=np.zeros(3, dtype=np.int64),
        constants=np.array([*constants, 0.0]),
        sweep=compiled(sweep, "sweep").address if runs > FEW else 0,
        solo=compiled(solo, "solo").address,
        start=start,
        start_signature=float(start[list(task.system.infected)].any()),
        infected=np.array(task.system.infected, dtype=np.int64),
        streams=streams(task.seed, first, runs),
        times=np.append(task.times, math.inf),
        stop_at_extinction=task.stops_early,
        z=start.copy(),
        stream=np.zeros(4),
    )
    plan = Interventions.of(program, task.times[-1])
    while True:
        fault = _drive(lanes, plan, batch)
        if fault != FINE:
            yield Status(0, lanes.z, rows[CLOCK, lanes.counts[FAULTY_LANE]], 0, fault)
        active = lanes.book[:, RUN] >= 0
        if not active.any() and lanes.counts[STARTED] == runs:
            return
        left = (1 - rows[CLOCK, active] / task.times[-1]).sum()
        lane = np.argmax(rows[STEPS] * active)
        z = rows[FIRST : FIRST + len(start), lane]
        yield Status(lanes.counts[STARTED] - left, z, rows[CLOCK, lane], rows[STEPS, lane])


@intrinsic
def _call(context: Any, address: Any, rows: Any, constants: Any, lane: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = [
            context.make_array(signature.args[i])(context, builder, args[i]).data for i in (1, 2)
        ]
        kind = ir.FunctionType(ir.IntType(64), [arrays[0].type, arrays[1].type, ir.IntType(64)])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*arrays, args[3]])

    return types.uint64(types.int64, rows, constants, types.int64), build


@kernel
def _drive(  # noqa: C901  (one function, because passing these arrays around doubles its cost)
    lanes: Lanes, plan: Any, batch: Batch
) -> int:
    states, steps = batch.states, batch.steps
    w, book, counts, times, z = lanes.rows, lanes.book, lanes.counts, lanes.times, lanes.z
    n, runs, work, turn, idle = len(z), len(steps), 0, 0, U(0)
    while work < 4_000_000 and (counts[ACTIVE] or counts[STARTED] < runs):
        if counts[STARTED] == 0:
            halted = ~U(0)
        elif counts[ACTIVE] > FEW:
            halted = _call(lanes.sweep, w, lanes.constants, 0) & ~idle
            work += LANES
        else:
            turn = (turn + 1) % LANES
            while book[turn, RUN] < 0:
                turn = (turn + 1) % LANES
            work -= int(w[STEPS, turn])
            halted = _call(lanes.solo, w, lanes.constants, turn) << U(turn)
            work += int(w[STEPS, turn])
        while halted:
            lane = np.int64(trailing_zeros(halted))
            run, output, t = book[lane, RUN], book[lane, OUTPUT], w[CLOCK, lane]
            work += n
            if run < 0:  # a free lane takes the next run
                if counts[STARTED] == runs:
                    halted = halted & (halted - U(1))
                    idle = idle | (U(1) << U(lane))
                    continue
                run, output, t = counts[STARTED], 0, 0.0
                counts[STARTED] += 1
                counts[ACTIVE] += 1
                book[lane, RUN], book[lane, DUE] = run, 0
                for i in range(n):
                    w[FIRST + i, lane] = w[FIRST + n + i, lane] = lanes.start[i]
                for i in range(4):
                    w[STREAM + i, lane] = lanes.streams[run, i]
                w[CLOCK, lane] = w[STEPS, lane] = w[FAULT, lane] = w[PEAK, lane] = 0.0
                w[SIGNATURE, lane], w[WINDOW, lane] = lanes.start_signature, 1.0
                w[SEEN, lane] = lanes.start_signature + (0.0 if plan is None else 0.5)
            event_time = math.inf
            if plan is not None:
                event_time = plan.times[book[lane, DUE]]
                if t > event_time:  # take the move back; its waiting time had no memory
                    t = w[CLOCK, lane] = event_time
                    w[FAULT, lane], w[SEEN, lane] = 0.0, -1.0
                    for i in range(n):
                        w[FIRST + i, lane] = w[FIRST + n + i, lane]
            while times[output] < t:
                for i in range(n):
                    states[run, output, i] = w[FIRST + n + i, lane]
                output += 1
            if times[output] < math.inf and (w[FAULT, lane] or w[SEEN, lane] != w[SIGNATURE, lane]):
                fault, signature = (BAD_RATE if w[FAULT, lane] else FINE), w[SEEN, lane]
                for i in range(n):
                    z[i] = w[FIRST + i + (n if fault == BAD_RATE else 0), lane]
                if plan is not None and fault == FINE:
                    w[PEAK, lane] = max(w[PEAK, lane], total(z, lanes.infected))
                    for i in range(4):
                        lanes.stream[i] = w[STREAM + i, lane]
                    book[lane, DUE], signature, fault = intervene(
                        plan, z, t, book[lane, DUE], w[SIGNATURE, lane], lanes.stream
                    )
                    event_time = plan.times[book[lane, DUE]]
                    for i in range(4):
                        w[STREAM + i, lane] = lanes.stream[i]
                    for i in range(n):
                        w[FIRST + i, lane] = w[FIRST + n + i, lane] = z[i]
                if fault != FINE:
                    counts[FAULTY_LANE] = lane
                    return fault
                if note_presence(batch, run, t, w[SIGNATURE, lane], signature):
                    while lanes.stop_at_extinction and times[output] < math.inf:
                        for i in range(n):
                            states[run, output, i] = z[i]
                        output += 1
                w[SIGNATURE, lane] = signature
            book[lane, OUTPUT], w[STOP, lane] = output, min(times[output], event_time)
            if times[output] == math.inf:
                steps[run], batch.peaks[run] = w[STEPS, lane], w[PEAK, lane]
                book[lane, RUN] = -1
                counts[ACTIVE] -= 1
            else:
                halted &= halted - U(1)
    return FINE
