"""The direct method for small models, with runs side by side in vector lanes.

The generated steps do the sampling. The driver here is the same for every model: it gives each
lane a run, and attends to the lanes that halt for an output, an event or their end.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from epitwin.abm.gillespie.compiling import kernel, spliced
from epitwin.abm.gillespie.interventions import Interventions, intervene
from epitwin.abm.gillespie.intrinsics import U, call_generated
from epitwin.abm.gillespie.presence import count_infected, note_presence, start_signature
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import STREAM_WORDS, streams
from epitwin.abm.gillespie.rows import (
    CLOCK,
    FAULT,
    LANES,
    PEAK,
    SEEN,
    SIGNATURE,
    STATE,
    STEPS,
    STOP,
    STREAM,
    WINDOW,
)
from epitwin.abm.gillespie.status import BAD_RATE, FINE, Status
from epitwin.abm.gillespie.steps import compiled, generate
from epitwin.abm.task import Batch, Task

FEW = 12  # with no more lanes at work than this, each is faster on its own
WORK_PER_CALL = 4_000_000  # about this many steps, and the driver comes back to Python
CACHE_LINE_BYTES = 64
EVERY_LANE = ~U(0)  # a set of lanes is a word with a bit for each
CHECK_EVENTS = -1.0  # in the row SEEN, it differs from any signature, so the events are looked at

# The columns of Lanes.cursors.
RUN = 0  # the lane's run in the batch, or NO_RUN
OUTPUT = 1  # its next place in the output times
DUE = 2  # its next place in the schedule of timed events
NO_RUN = -1

# The entries of Lanes.counts.
STARTED = 0  # how many runs have been given a lane
ACTIVE = 1  # how many of those are still under way
FAULTY_LANE = 2  # the lane at fault, once the driver has reported one


class Lanes(NamedTuple):
    """All that the driver reads and keeps from one call to the next."""

    rows: np.ndarray  # see `rows.py`
    cursors: np.ndarray  # for each lane, where it has got to
    counts: np.ndarray
    constants: np.ndarray  # what the generated functions read
    sweep: int  # the address of the one that steps every lane
    solo: int  # and of the one that steps a single lane
    start: np.ndarray
    start_signature: float
    infected: np.ndarray  # the infected compartments
    streams: np.ndarray  # the generator's words for each run, at its start
    times: np.ndarray  # of the outputs, ending with inf
    stop_at_extinction: bool
    z: np.ndarray  # room for one lane's state; after a fault, it is the state to report
    stream: np.ndarray  # room for one lane's generator

    @classmethod
    def of(cls, task: Task, program: Program, first: int, runs: int) -> "Lanes":
        system = task.system
        start = system.whole_start
        code = generate(program, task.peaks)
        needs_sweep = runs > FEW
        return cls(
            rows=_aligned_rows(STATE + 2 * len(start)),
            cursors=np.full((LANES, DUE + 1), NO_RUN),
            counts=np.zeros(FAULTY_LANE + 1, dtype=np.int64),
            constants=np.array([*code.constants, 0.0]),  # never empty
            sweep=compiled(code.sweep, "sweep").address if needs_sweep else 0,
            solo=compiled(code.solo, "solo").address,
            start=start,
            start_signature=float(start_signature(system)),
            infected=np.array(system.infected, dtype=np.int64),
            streams=streams(task.seed, first, runs),
            times=np.append(task.times, math.inf),
            stop_at_extinction=task.stops_early,
            z=start.copy(),
            stream=np.zeros(STREAM_WORDS),
        )


def _aligned_rows(count: int) -> np.ndarray:
    """Rows of zeros that begin on a cache line."""
    size = count * LANES
    float_bytes = np.dtype(float).itemsize
    padded = np.zeros(size + CACHE_LINE_BYTES // float_bytes)
    bytes_to_next_line = -padded.ctypes.data % CACHE_LINE_BYTES
    skipped = bytes_to_next_line // float_bytes
    return padded[skipped : skipped + size].reshape(count, LANES)


def run(task: Task, program: Program, first: int, batch: Batch) -> Iterator[Status]:
    """Fill `batch` with the runs from number `first`, yielding every few hundredths of a second."""
    t_end = task.times[-1]
    lanes = Lanes.of(task, program, first, batch.runs)
    events = Interventions.of(program, t_end)
    while True:
        fault = _drive(lanes, events, batch)
        if fault != FINE:
            t = lanes.rows[CLOCK, lanes.counts[FAULTY_LANE]]
            yield Status(done=0, z=lanes.z, t=t, steps=0, fault=fault)
        if lanes.counts[ACTIVE] == 0 and lanes.counts[STARTED] == batch.runs:
            return
        yield _progress(lanes, t_end)


def _progress(lanes: Lanes, t_end: float) -> Status:
    rows = lanes.rows
    active = lanes.cursors[:, RUN] != NO_RUN
    unfinished = (1 - rows[CLOCK, active] / t_end).sum()
    busiest = np.argmax(np.where(active, rows[STEPS], 0.0))
    return Status(
        done=lanes.counts[STARTED] - unfinished,
        z=rows[STATE : STATE + len(lanes.start), busiest],
        t=rows[CLOCK, busiest],
        steps=rows[STEPS, busiest],
    )


@kernel
def _drive(lanes: Lanes, events: Interventions | None, batch: Batch) -> int:
    """Step the lanes and attend to those that halt, for a while. Returns FINE or a fault."""
    rows = lanes.rows
    counts = lanes.counts
    runs = len(batch.steps)
    work = 0
    turn = 0  # the lane that last stepped on its own
    idle = U(0)  # the lanes for which no run is left
    while work < WORK_PER_CALL and (counts[ACTIVE] or counts[STARTED] < runs):
        if counts[STARTED] == 0:
            halted = EVERY_LANE  # each needs a run
        elif counts[ACTIVE] > FEW:
            halted = call_generated(lanes.sweep, rows, lanes.constants, 0) & ~idle
            work += LANES
        else:
            turn = _next_active_lane(lanes, turn)
            steps_before = int(rows[STEPS, turn])
            halted = call_generated(lanes.solo, rows, lanes.constants, turn) << U(turn)
            work += int(rows[STEPS, turn]) - steps_before

        while halted:
            lane = np.int64(trailing_zeros(halted))  # the lowest
            lane_bit = U(1) << U(lane)
            work += len(lanes.z)
            if lanes.cursors[lane, RUN] == NO_RUN:
                if counts[STARTED] == runs:
                    idle |= lane_bit
                    halted ^= lane_bit
                    continue
                _start_run(lanes, lane)
                if events is not None:
                    rows[SEEN, lane] = CHECK_EVENTS
            fault = _attend(lanes, events, batch, lane)
            if fault != FINE:
                counts[FAULTY_LANE] = lane
                return fault
            if _has_outputs_left(lanes, lane):
                halted ^= lane_bit
            else:
                _finish_run(lanes, batch, lane)  # it stays halted, and so takes the next run
    return FINE


@spliced
def _attend(lanes: Lanes, events: Interventions | None, batch: Batch, lane: int) -> int:
    """Deal with whatever halted a lane, and set its next stop. Returns FINE or a fault."""
    rows = lanes.rows
    cursors = lanes.cursors
    previous_state = STATE + len(lanes.z)
    if events is not None:
        _go_back_to(lanes, lane, events.times[cursors[lane, DUE]])
    t = rows[CLOCK, lane]
    _record_outputs(lanes, batch, lane, previous_state, t)

    signature = rows[SEEN, lane]
    if _has_outputs_left(lanes, lane) and (rows[FAULT, lane] or signature != rows[SIGNATURE, lane]):
        if rows[FAULT, lane]:
            _read_rows(rows, previous_state, lane, lanes.z)
            return BAD_RATE
        if events is not None:
            signature, fault = _apply_events(lanes, events, lane)
            if fault != FINE:
                return fault
        died_out = note_presence(batch, cursors[lane, RUN], t, rows[SIGNATURE, lane], signature)
        if died_out and lanes.stop_at_extinction:
            _record_outputs(lanes, batch, lane, STATE, math.inf)
        rows[SIGNATURE, lane] = signature

    stop = lanes.times[cursors[lane, OUTPUT]]
    if events is not None:
        stop = min(stop, events.times[cursors[lane, DUE]])
    rows[STOP, lane] = stop
    return FINE


@spliced
def _next_active_lane(lanes: Lanes, after: int) -> int:
    lane = (after + 1) % LANES
    while lanes.cursors[lane, RUN] == NO_RUN:
        lane = (lane + 1) % LANES
    return lane


@spliced
def _start_run(lanes: Lanes, lane: int) -> None:
    """Give the next run to a free lane."""
    rows = lanes.rows
    run = lanes.counts[STARTED]
    lanes.counts[STARTED] += 1
    lanes.counts[ACTIVE] += 1
    lanes.cursors[lane, RUN] = run
    lanes.cursors[lane, OUTPUT] = lanes.cursors[lane, DUE] = 0
    _set_state(rows, lane, lanes.start)
    for i in range(STREAM_WORDS):
        rows[STREAM + i, lane] = lanes.streams[run, i]
    rows[CLOCK, lane] = rows[STEPS, lane] = rows[FAULT, lane] = rows[PEAK, lane] = 0.0
    rows[SIGNATURE, lane] = rows[SEEN, lane] = lanes.start_signature
    rows[WINDOW, lane] = 1.0


@spliced
def _finish_run(lanes: Lanes, batch: Batch, lane: int) -> None:
    run = lanes.cursors[lane, RUN]
    batch.steps[run] = lanes.rows[STEPS, lane]
    batch.peaks[run] = lanes.rows[PEAK, lane]
    lanes.cursors[lane, RUN] = NO_RUN
    lanes.counts[ACTIVE] -= 1


@spliced
def _go_back_to(lanes: Lanes, lane: int, event_time: float) -> None:
    """Take back a move that passed a timed event. This is exact, since waiting has no memory."""
    rows = lanes.rows
    if rows[CLOCK, lane] > event_time:
        rows[CLOCK, lane] = event_time
        rows[FAULT, lane] = 0.0
        rows[SEEN, lane] = CHECK_EVENTS
        variables = len(lanes.z)
        for i in range(variables):
            rows[STATE + i, lane] = rows[STATE + variables + i, lane]


@spliced
def _record_outputs(lanes: Lanes, batch: Batch, lane: int, first_row: int, until: float) -> None:
    """Give the state that begins at `first_row` to every output time before `until`."""
    run = lanes.cursors[lane, RUN]
    output = lanes.cursors[lane, OUTPUT]
    while lanes.times[output] < until:
        for i in range(len(lanes.z)):
            batch.states[run, output, i] = lanes.rows[first_row + i, lane]
        output += 1
    lanes.cursors[lane, OUTPUT] = output


@spliced
def _has_outputs_left(lanes: Lanes, lane: int) -> bool:
    return lanes.times[lanes.cursors[lane, OUTPUT]] < math.inf


@spliced
def _apply_events(lanes: Lanes, events: Interventions, lane: int) -> tuple[float, int]:
    """Apply the events that are due or triggered. Returns the new signature, and any fault."""
    rows = lanes.rows
    z = lanes.z
    stream = lanes.stream
    _read_rows(rows, STATE, lane, z)
    _read_rows(rows, STREAM, lane, stream)
    rows[PEAK, lane] = max(rows[PEAK, lane], count_infected(z, lanes.infected))
    due = lanes.cursors[lane, DUE]
    due, signature, fault = intervene(
        events, z, rows[CLOCK, lane], due, rows[SIGNATURE, lane], stream
    )
    lanes.cursors[lane, DUE] = due
    _set_state(rows, lane, z)
    for i in range(STREAM_WORDS):
        rows[STREAM + i, lane] = stream[i]
    return signature, fault


@spliced
def _read_rows(rows: np.ndarray, first_row: int, lane: int, into: np.ndarray) -> None:
    for i in range(len(into)):
        into[i] = rows[first_row + i, lane]


@spliced
def _set_state(rows: np.ndarray, lane: int, z: np.ndarray) -> None:
    """The previous state is set too, since a step writes only the variables that it can change."""
    for i in range(len(z)):
        rows[STATE + i, lane] = rows[STATE + len(z) + i, lane] = z[i]
