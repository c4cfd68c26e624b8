"""The direct method for small models, with runs side by side in vector lanes.

The generated steps do the sampling. The driver here is the same for every model: it gives each
lane a run, and attends to the lanes that halt for an output, an event or their end.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import int64
from numba.cpython.unsafe.numbers import trailing_zeros

from epitwin.abm.gillespie.compiling import kernel
from epitwin.abm.gillespie.interventions import Interventions, intervene
from epitwin.abm.gillespie.intrinsics import U, call_generated
from epitwin.abm.gillespie.loops import generate
from epitwin.abm.gillespie.machine_code import address_of
from epitwin.abm.gillespie.presence import note_presence
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.rows import (
    CLOCK,
    LANES,
    LEVEL,
    LIMIT,
    REACHED,
    READINGS,
    SEEN,
    SIGNATURE,
    STEPS,
    STOP,
    STREAM,
    WINDOW,
)
from epitwin.abm.gillespie.status import BAD_RATE, FINE, Status
from epitwin.abm.particles import Particles
from epitwin.abm.streams import STREAM_WORDS
from epitwin.abm.task import Task
from epitwin.base.compiling import spliced

FEW = 18  # with no more lanes at work than this, each is faster on its own
WORK_PER_CALL = 4_000_000  # about this many steps, and the driver comes back to Python
CACHE_LINE_BYTES = 64
EVERY_LANE = ~U(0)  # a set of lanes is a word with a bit for each
CHECK_EVENTS = -1.0  # in the row SEEN, it differs from any signature, so the events are looked at

# The columns of Lanes.cursors.
RUN = 0  # the lane's row of the particles, or NO_RUN
OUTPUT = 1  # its next place in the output times
DUE = 2  # its next place in the schedule of timed events
NO_RUN = -1

# The entries of Lanes.counts.
STARTED = 0  # how many runs have been given a lane
ACTIVE = 1  # how many of those are still under way
FAULTY_LANE = 2  # the lane at fault, if the driver returns one
SWEEPS = 3  # how many there have been. Each changes which of Lanes.copies is the present one.


class Lanes(NamedTuple):
    """All that the driver reads and keeps from one call to the next."""

    rows: np.ndarray  # see `rows.py`
    copies: np.ndarray  # of the lanes' states, as (2, variables, lanes): now, and before a step
    cursors: np.ndarray  # for each lane, where it has got to
    counts: np.ndarray
    constants: np.ndarray  # what the generated functions read
    sweep: int  # the address of the one that steps every lane
    solo: int  # and of the one that steps a single lane
    times: np.ndarray  # of the outputs, ending with inf
    stop_at_extinction: bool
    z: np.ndarray  # room for one lane's state; after a fault, it is the state to report
    stream: np.ndarray  # room for one lane's generator

    @classmethod
    def of(cls, task: Task, program: Program, runs: int) -> "Lanes":
        variables = len(task.system.names)
        code = generate(program, has_level=task.level is not None)
        needs_sweep = runs > FEW
        first_copy = READINGS + len(program.gauges)
        room = _aligned_rows(first_copy + 2 * variables)
        rows = room[:first_copy]
        if task.level is not None:
            rows[LEVEL] = task.level
        return cls(
            rows=rows,
            copies=room[first_copy:].reshape(2, variables, LANES),
            cursors=np.full((LANES, DUE + 1), NO_RUN),
            counts=np.zeros(SWEEPS + 1, dtype=np.int64),
            constants=np.array([*code.constants, 0.0]),  # never empty
            sweep=address_of(code.sweep, widest=True) if needs_sweep else 0,
            solo=address_of(code.solo, widest=False),
            times=np.concatenate([task.times, [math.inf]]),
            stop_at_extinction=task.stops_early,
            z=np.zeros(variables),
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


def run(task: Task, program: Program, particles: Particles, states: np.ndarray) -> Iterator[Status]:
    """Advance the particles and fill in their states, yielding every few hundredths of a second."""
    t_end = task.t_end
    lanes = Lanes.of(task, program, particles.runs)
    events = Interventions.of(program, t_end)
    while True:
        fault = _drive(lanes, events, particles, states)
        if fault != FINE:
            t = lanes.rows[CLOCK, lanes.counts[FAULTY_LANE]]
            yield Status(done=0, z=lanes.z, t=t, steps=0, fault=fault)
        if lanes.counts[ACTIVE] == 0 and lanes.counts[STARTED] == particles.runs:
            return
        yield _progress(lanes, t_end)


def _progress(lanes: Lanes, t_end: float) -> Status:
    rows = lanes.rows
    active = lanes.cursors[:, RUN] != NO_RUN
    unfinished = (1 - rows[CLOCK, active] / t_end).sum()
    busiest = np.argmax(np.where(active, rows[STEPS], -math.inf))
    return Status(
        done=lanes.counts[STARTED] - unfinished,
        z=lanes.copies[lanes.counts[SWEEPS] % 2, :, busiest],
        t=rows[CLOCK, busiest],
        steps=rows[STEPS, busiest] + lanes.counts[SWEEPS],
    )


@kernel
def _drive(  # noqa: C901  (splitting it further makes it a quarter slower to compile)
    lanes: Lanes, events: Interventions | None, particles: Particles, states: np.ndarray
) -> int:
    """Step the lanes and attend to those that halt, for a while. Returns FINE or a fault.

    numba compiles it apart for `events` of None, and leaves their code out.
    """
    rows = lanes.rows
    cursors = lanes.cursors
    counts = lanes.counts
    times = lanes.times
    variables = len(lanes.z)
    now = lanes.copies[counts[SWEEPS] & 1]
    previous = lanes.copies[1 - (counts[SWEEPS] & 1)]
    runs = len(states)
    t_end = times[len(times) - 2]
    work = 0
    turn = 0  # the lane that last stepped on its own
    idle = U(0)  # the lanes for which no run is left
    while work < WORK_PER_CALL and (counts[ACTIVE] or counts[STARTED] < runs):
        # Step all the lanes together or, if few are at work, the next one alone.
        if counts[STARTED] == 0:
            halted = EVERY_LANE  # each needs a run
        elif counts[ACTIVE] > FEW:
            halted = call_generated(lanes.sweep, (rows, lanes.constants, now, previous), 0) & ~idle
            now, previous = previous, now
            counts[SWEEPS] += 1
            work += LANES
        else:
            turn = _next_active_lane(cursors, turn)
            steps_before = int(rows[STEPS, turn])
            arrays = (rows, lanes.constants, now, previous)
            halted = call_generated(lanes.solo, arrays, turn) << U(turn)
            work += int(rows[STEPS, turn]) - steps_before

        while halted:
            lane = int64(trailing_zeros(halted))  # the lowest
            lane_bit = U(1) << U(lane)
            work += variables
            if _only_passed_outputs(lanes, previous, states, U(lane)):
                halted ^= lane_bit
                continue

            # A free lane takes the next run, if there is one.
            if cursors[lane, RUN] == NO_RUN:
                if counts[STARTED] == runs:
                    idle |= lane_bit
                    halted ^= lane_bit
                    continue
                _start_run(lanes, particles, lane)
                if events is not None:
                    rows[SEEN, lane] = CHECK_EVENTS
            run = cursors[lane, RUN]

            # Until the last move, or a timed event before it, the run was in its previous state.
            event_time = math.inf
            stops = rows[REACHED, lane] != 0
            if stops:
                _go_back_to(rows[LIMIT, lane], rows, lane, now, previous)
            elif events is not None:
                event_time = events.times[cursors[lane, DUE]]
                if rows[CLOCK, lane] > event_time:
                    _go_back_to(event_time, rows, lane, now, previous)
            t = rows[CLOCK, lane]
            output = cursors[lane, OUTPUT]
            while times[output] < t:
                for i in range(variables):
                    states[run, output, i] = previous[i, lane]
                output += 1

            # Act on a fault or a new signature, unless it came after the last output.
            signature = rows[SEEN, lane]
            needs_action = signature != rows[SIGNATURE, lane]
            if needs_action and times[output] < math.inf and not stops:
                counts[FAULTY_LANE] = lane
                if math.isnan(signature):
                    for i in range(variables):
                        lanes.z[i] = previous[i, lane]
                    return BAD_RATE
                if events is not None:
                    signature, fault = _apply_events(lanes, events, now, lane)
                    if fault != FINE:
                        return fault
                    event_time = events.times[cursors[lane, DUE]]
                died_out = note_presence(particles, run, t, rows[SIGNATURE, lane], signature)
                rows[SIGNATURE, lane] = signature
                stops = died_out and lanes.stop_at_extinction
            while stops and times[output] < math.inf:
                for i in range(variables):
                    states[run, output, i] = now[i, lane]
                output += 1

            # Send the lane on to its next stop. One whose run is over stays halted, for another.
            cursors[lane, OUTPUT] = output
            rows[STOP, lane] = min(times[output], event_time)
            rows[LIMIT, lane] = min(t_end, event_time)
            if times[output] < math.inf:
                halted ^= lane_bit
            else:
                _end_run(lanes, particles, lane, min(t, t_end))
    return FINE


@spliced
def _only_passed_outputs(lanes: Lanes, previous: np.ndarray, states: np.ndarray, lane: U) -> bool:
    """If that is all that halted a lane, as it mostly is, record them and send it on.

    Its indices are unsigned, so that numba need not test them for a negative one.
    """
    rows = lanes.rows
    t = rows[CLOCK, lane]
    is_plain = (t <= rows[LIMIT, lane]) & (rows[SEEN, lane] == rows[SIGNATURE, lane])
    if not (is_plain & (rows[REACHED, lane] == 0) & (lanes.cursors[lane, RUN] != NO_RUN)):
        return False
    variables = U(len(lanes.z))
    run = U(lanes.cursors[lane, RUN])
    output = U(lanes.cursors[lane, OUTPUT])
    while lanes.times[output] < t:
        for i in range(variables):
            states[run, output, i] = previous[i, lane]
        output += U(1)
    lanes.cursors[lane, OUTPUT] = output
    rows[STOP, lane] = min(lanes.times[output], rows[LIMIT, lane])
    return True


@spliced
def _next_active_lane(cursors: np.ndarray, after: int) -> int:
    lane = (after + 1) % LANES
    while cursors[lane, RUN] == NO_RUN:
        lane = (lane + 1) % LANES
    return lane


@spliced
def _start_run(lanes: Lanes, particles: Particles, lane: int) -> None:
    """Give the next particle to a free lane."""
    rows = lanes.rows
    cursors = lanes.cursors
    counts = lanes.counts
    variables = len(lanes.z)
    run = counts[STARTED]
    counts[STARTED] += 1
    counts[ACTIVE] += 1
    cursors[lane, RUN] = run
    cursors[lane, OUTPUT] = 0
    cursors[lane, DUE] = particles.due[run]
    for i in range(variables):
        lanes.copies[0, i, lane] = lanes.copies[1, i, lane] = particles.z[run, i]
    for k in range(particles.readings.shape[1]):
        rows[READINGS + k, lane] = particles.readings[run, k]
    for i in range(STREAM_WORDS):
        rows[STREAM + i, lane] = particles.streams[run, i]
    rows[CLOCK, lane] = particles.t[run]
    rows[STEPS, lane] = particles.steps[run] - counts[SWEEPS]
    rows[SIGNATURE, lane] = rows[SEEN, lane] = particles.signatures[run]
    rows[REACHED, lane] = 0.0
    rows[WINDOW, lane] = 1.0


@spliced
def _end_run(lanes: Lanes, particles: Particles, lane: int, t: float) -> None:
    """Free a lane, and leave in its particle all but the state, which is its last output."""
    rows = lanes.rows
    cursors = lanes.cursors
    run = cursors[lane, RUN]
    particles.t[run] = t
    particles.due[run] = cursors[lane, DUE]
    particles.steps[run] = rows[STEPS, lane] + lanes.counts[SWEEPS]
    particles.signatures[run] = rows[SIGNATURE, lane]
    for k in range(particles.readings.shape[1]):
        particles.readings[run, k] = rows[READINGS + k, lane]
    for i in range(STREAM_WORDS):
        particles.streams[run, i] = rows[STREAM + i, lane]
    cursors[lane, RUN] = NO_RUN
    lanes.counts[ACTIVE] -= 1


@spliced
def _go_back_to(
    t: float, rows: np.ndarray, lane: int, now: np.ndarray, previous: np.ndarray
) -> None:
    """Take back a move that came after time t. This is exact, since waiting has no memory."""
    rows[CLOCK, lane] = t
    rows[SEEN, lane] = CHECK_EVENTS
    for i in range(len(now)):
        now[i, lane] = previous[i, lane]


@spliced
def _apply_events(
    lanes: Lanes, events: Interventions, now: np.ndarray, lane: int
) -> tuple[float, int]:
    """Apply the events that are due or triggered. Returns the new signature, and any fault."""
    rows = lanes.rows
    z = lanes.z
    stream = lanes.stream
    for i in range(len(z)):
        z[i] = now[i, lane]
    for i in range(STREAM_WORDS):
        stream[i] = rows[STREAM + i, lane]
    lanes.cursors[lane, DUE], signature, fault = intervene(
        events, z, rows[CLOCK, lane], lanes.cursors[lane, DUE], rows[SIGNATURE, lane], stream
    )
    # The previous state is set too, since a step writes only the variables that it can change.
    for i in range(len(z)):
        lanes.copies[0, i, lane] = lanes.copies[1, i, lane] = z[i]
    for i in range(STREAM_WORDS):
        rows[STREAM + i, lane] = stream[i]
    return signature, fault
