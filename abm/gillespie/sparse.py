"""The exact rejection method for large models (Thanh, Priami and Zunino, 2014).

Candidates arrive at the upper bounds of the rates. Most are accepted on the lower bound alone,
so an event costs the same however many patches there are. Tau-leaping is this kernel with leaps.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from epitwin.abm.gillespie.bounds import DIRTY, Bounds, centre, choose, exact, open_window, refresh
from epitwin.abm.gillespie.compiling import kernel
from epitwin.abm.gillespie.interventions import (
    BAD_RATE,
    COUNT_LIMIT,
    FINE,
    TOO_MANY,
    Interventions,
    intervene,
)
from epitwin.abm.gillespie.leaps import Leaps, propose
from epitwin.abm.gillespie.presence import note_presence, total
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import exponential, streams, uniform
from epitwin.abm.gillespie.status import Status
from epitwin.abm.gillespie.tape import Lists
from epitwin.abm.task import Batch, Task

RUN, OUTPUT, DUE, SIGNATURE, TRIALS, REJECTED, EXACT_STEPS, STALE = range(8)


class Runs(NamedTuple):
    book: np.ndarray  # where the current run has got to; OUTPUT is -1 before it starts
    changed: Lists  # the variables that each transition changes
    amounts: np.ndarray
    start: np.ndarray
    start_signature: int
    infected: np.ndarray
    infected_changes: np.ndarray  # in their total, at each transition
    streams: np.ndarray
    times: np.ndarray  # ending with inf
    stop_at_extinction: bool
    timed: bool


def run(
    task: Task, program: Program, first: int, batch: Batch, leaping: bool = False
) -> Iterator[Status]:
    """Fill `batch` with the runs from number `first`, yielding every few hundredths of a second."""
    system, bounds, count = task.system, Bounds.of(program), len(batch.steps)
    infected = set(system.infected)
    runs = Runs(
        book=np.array([0, -1, 0, 0, 0, 0, 0, 0]),
        changed=Lists.of([[i for i, _ in t.change] for t in system.transitions]),
        amounts=np.array([a for t in system.transitions for _, a in t.change], dtype=float),
        start=system.whole_start,
        start_signature=int(system.whole_start[list(system.infected)].any()),
        infected=np.array(system.infected, dtype=np.int64),
        infected_changes=np.array(
            [float(sum(a for i, a in t.change if i in infected)) for t in system.transitions]
        ),
        streams=streams(task.seed, first, count),
        times=np.append(task.times, math.inf),
        stop_at_extinction=task.stops_early,
        timed=system.timed,
    )
    plan = Interventions.of(program, task.times[-1])
    leaps = Leaps.of(program) if leaping else None
    while runs.book[RUN] < count:
        fault = _advance(runs, bounds, plan, leaps, batch)
        z, t = bounds.values[: bounds.clock], bounds.values[bounds.clock]
        if fault != FINE or runs.book[OUTPUT] >= 0:
            number = runs.book[RUN]
            yield Status(number + t / task.times[-1], z, t, batch.steps[number], fault)
        else:
            yield Status(runs.book[RUN], z, t, 0)


@kernel
def _advance(  # noqa: C901  (one function, because passing these arrays around doubles its cost)
    runs: Runs, b: Bounds, plan: Any, leaps: Any, batch: Batch
) -> int:
    states, steps, peaks = batch.states, batch.steps, batch.peaks
    book, z, n, times, changed = runs.book, b.values, b.clock, runs.times, runs.changed
    run, work, signature_slot = book[RUN], 0, b.roots[-1]
    stream = runs.streams[run]
    if book[OUTPUT] < 0:
        for i in range(n):
            z[i] = runs.start[i]
        z[n], b.low[n], b.high[n] = 0.0, 0.0, 1.0
        book[OUTPUT] = book[DUE] = book[EXACT_STEPS] = book[TRIALS] = book[REJECTED] = 0
        book[SIGNATURE], book[STALE] = runs.start_signature, 1
    ill = total(z, runs.infected)
    while work < 200_000:
        if ill > peaks[run]:
            peaks[run] = ill
        t, event_time, end = z[n], math.inf, -1.0
        decided = not book[STALE] and b.low[signature_slot] == b.high[signature_slot]
        signature = b.low[signature_slot] if decided else exact(b, signature_slot)
        work += 1 if decided else 1 + len(z) // 8
        if plan is not None:
            if signature != book[SIGNATURE] or plan.times[book[DUE]] <= t:
                book[DUE], signature, fault = intervene(
                    plan, z[:n], t, book[DUE], float(book[SIGNATURE]), stream
                )
                if fault != FINE:
                    return fault
                book[STALE], ill = 1, total(z, runs.infected)
                peaks[run] = max(peaks[run], ill)
            event_time = plan.times[book[DUE]]
        if note_presence(batch, run, t, book[SIGNATURE], signature):
            end = math.inf if runs.stop_at_extinction else end
        book[SIGNATURE] = int(signature)
        leaping = False
        if leaps is not None and end < 0 and book[EXACT_STEPS] <= 0:
            output_time = times[book[OUTPUT] + (times[book[OUTPUT]] <= t)]
            end = propose(b, leaps, changed, runs.amounts, min(output_time, event_time), stream)
            leaping, book[STALE] = end >= 0, 1
            book[EXACT_STEPS] = 0 if leaping else 100 + len(z)
        candidate = False
        if end < 0:
            if book[STALE]:
                b.counts[DIRTY] = 0
                for i in range(n):
                    centre(b, i)
                open_window(b, (b.high[n] - b.low[n]) if runs.timed else math.inf)
                if not refresh(b, True):
                    return BAD_RATE
                book[STALE] = 0
            stop = min(event_time, b.high[n])
            end = t + exponential(stream) / b.tree[1]
            candidate, end = end < stop, min(end, stop)
        while times[book[OUTPUT]] < end:
            for i in range(n):
                states[run, book[OUTPUT], i] = z[i]
            book[OUTPUT] += 1
        if times[book[OUTPUT]] == math.inf:
            book[RUN], book[OUTPUT] = run + 1, -1
            return FINE
        z[n] = end
        steps[run] += 1
        if leaps is not None and leaping:
            for i in range(n):
                z[i] = leaps.after[i]
                if i < b.compartments and z[i] > 4 * COUNT_LIMIT:
                    return TOO_MANY
            ill = total(z, runs.infected)
            continue
        book[EXACT_STEPS] -= 1
        if candidate:
            j = choose(b, uniform(stream))
            slot, level = b.roots[j], uniform(stream) * b.tree[len(b.tree) // 2 + j]
            book[TRIALS] += 1
            if level < b.low[slot] or level < exact(b, slot):
                ill += runs.infected_changes[j]
                for k in range(changed.starts[j], changed.starts[j + 1]):
                    i = changed.items[k]
                    z[i] += runs.amounts[k]
                    if not b.low[i] <= z[i] <= b.high[i]:
                        centre(b, i)
            else:
                book[REJECTED] += 1
                work += len(z) // 256
        if runs.timed and (end >= b.high[n] or book[REJECTED] > 20 + book[TRIALS] // 3):
            wasteful = book[REJECTED] > 8 + book[TRIALS] // 4
            open_window(b, (b.high[n] - b.low[n]) * (0.5 if wasteful else 2.0))
            book[TRIALS] = book[REJECTED] = 0
        if b.counts[DIRTY] and not refresh(b, False):
            return BAD_RATE
    return FINE
