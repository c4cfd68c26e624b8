"""A model's timed and triggered events, for every kernel."""

import math
from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import binomial
from epitwin.abm.gillespie.tape import Tape, compute
from epitwin.base import limits
from epitwin.base.compiling import helper
from epitwin.model.system import ROUNDING

# How a run ends badly. Numbers from 0 up name the event that failed.
FINE, BAD_RATE, CASCADE, TOO_MANY = -1, -2, -3, -4
SET = -2  # in place of a move's target
CASCADE_LIMIT, COUNT_LIMIT = limits.EVENT_CASCADE, limits.COUNT


class Interventions(NamedTuple):
    times: np.ndarray  # of the schedule, ending with inf
    scheduled: np.ndarray  # the event at each of those
    triggered: np.ndarray  # the event for each bit of the signature, from bit 1
    starts: np.ndarray  # event e is rows starts[e]:starts[e + 1] of actions
    actions: np.ndarray  # variable, SET or the target of a move (-1 for none), slot of the value
    together: np.ndarray  # for each event, whether its moves' arrivals wait until all are made
    waiting: np.ndarray  # room for those arrivals, by row of actions
    code: np.ndarray
    values: np.ndarray
    first_step: int
    signature: int  # its slot
    compartments: int

    @classmethod
    def of(cls, program: Program, t_end: float) -> "Interventions | None":
        system = program.system
        if not system.events:
            return None
        actions = [
            [(i, SET, node) for i, node in event.sets]
            + [(i, -1 if j is None else j, node) for i, j, node in event.moves]
            for event in system.events
        ]
        rows = [row for event in actions for row in event]
        tape = Tape(
            program.graph, [program.signature, *(row[2] for row in rows)], len(system.names)
        )
        schedule = system.schedule(t_end)
        return cls(
            np.array([time for time, _ in schedule] + [math.inf]),
            np.array([number for _, number in schedule], dtype=np.int64),
            np.flatnonzero([event.when is not None for event in system.events]),
            np.cumsum([0, *map(len, actions)]),
            np.array([(i, j, tape.slot[node]) for i, j, node in rows], dtype=np.int64),
            np.array([event.together for event in system.events]),
            np.zeros(len(rows)),
            tape.code,
            tape.values,
            tape.first_step,
            tape.slot[program.signature],
            system.n,
        )


@helper
def _evaluate(plan: Interventions, z: np.ndarray, t: float) -> None:
    for i in range(len(z)):
        plan.values[i] = z[i]
    plan.values[len(z)] = t
    for slot in range(plan.first_step, len(plan.values)):
        plan.values[slot] = compute(plan.code, plan.values, slot)


@helper
def _apply(plan: Interventions, event: int, z: np.ndarray, t: float, stream: np.ndarray) -> bool:
    _evaluate(plan, z, t)
    for row in range(plan.starts[event], plan.starts[event + 1]):
        i, target = plan.actions[row, 0], plan.actions[row, 1]
        value = plan.values[plan.actions[row, 2]]
        if target != SET and 0 <= value <= 1:
            moved = binomial(stream, z[i], value)
            z[i] -= moved
            if plan.together[event]:
                plan.waiting[row] = moved
            elif target >= 0:
                z[target] += moved
        elif target == SET and i >= plan.compartments and math.isfinite(value):
            z[i] = value
        elif target == SET and -ROUNDING <= value <= COUNT_LIMIT:
            z[i] = np.floor(value + 0.5)
        else:
            return False
    for row in range(plan.starts[event], plan.starts[event + 1]):
        if plan.together[event] and plan.actions[row, 1] >= 0:
            z[plan.actions[row, 1]] += plan.waiting[row]
    return True


@helper
def intervene(
    plan: Interventions, z: np.ndarray, t: float, due: int, signature: float, stream: np.ndarray
) -> tuple[int, float, int]:
    """Apply to z the timed events from number `due` up to t, then the triggers that turned true.

    Returns the next timed event's number, the new signature, and FINE or the fault.
    """
    while plan.times[due] <= t:
        if not _apply(plan, plan.scheduled[due], z, t, stream):
            return due, signature, plan.scheduled[due]
        due += 1
    for _ in range(CASCADE_LIMIT):
        _evaluate(plan, z, t)
        before, signature = signature, plan.values[plan.signature]
        risen = (int(signature) & ~int(before)) >> 1
        if not risen:
            return due, signature, FINE
        for bit in range(len(plan.triggered)):
            if (risen >> bit) & 1 and not _apply(plan, plan.triggered[bit], z, t, stream):
                return due, signature, plan.triggered[bit]
    return due, signature, CASCADE
