"""A model's timed and triggered events, for every kernel."""

import math
from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import binomial, hypergeometric
from epitwin.abm.gillespie.status import CASCADE, FINE
from epitwin.abm.gillespie.tables import GraphTable, compute
from epitwin.base import limits
from epitwin.base.compiling import helper, spliced
from epitwin.model.changes import Event
from epitwin.model.system import ROUNDING

CASCADE_LIMIT = limits.EVENT_CASCADE
COUNT_LIMIT = limits.COUNT

# An event is a list of actions, each an assignment or a move. These are an action's columns.
VARIABLE = 0  # the variable that is assigned, or the compartment that is moved from
TARGET = 1  # the compartment that is moved to, or else NOWHERE or ASSIGN
VALUE_SLOT = 2  # the slot of the new value, or of the fraction or the count that moves
SHARERS = 3  # for a count, how many actions from this one on take it between them; otherwise 0

NOWHERE = -1  # those who move leave the model
ASSIGN = -2  # the action is an assignment


class Interventions(NamedTuple):
    times: np.ndarray  # of the schedule, ending with inf
    scheduled: np.ndarray  # the event at each of those times
    triggered: np.ndarray  # the event for each bit of the signature, from bit 1
    starts: np.ndarray  # event e is rows starts[e]:starts[e + 1] of actions
    actions: np.ndarray
    together: np.ndarray  # for each event, whether its moves' arrivals wait until all are made
    waiting: np.ndarray  # room for those arrivals, by row of actions
    code: np.ndarray  # these three are a GraphTable's
    values: np.ndarray
    first_operation: int
    signature_slot: int
    compartments: int  # how many of the variables are compartments
    is_continuous: np.ndarray  # for each variable

    @classmethod
    def of(cls, program: Program, t_end: float) -> "Interventions | None":
        """None for a model without events, so that numba leaves their code out of its kernel."""
        system = program.system
        if not system.events:
            return None
        nodes = [node for event in system.events for node in event.nodes]
        table = GraphTable(program.graph, [program.signature, *nodes], len(system.names))
        actions_by_event = [_actions(event, table) for event in system.events]
        actions = [action for of_event in actions_by_event for action in of_event]
        schedule = system.schedule(t_end)
        return cls(
            times=np.array([time for time, _ in schedule] + [math.inf]),
            scheduled=np.array([number for _, number in schedule], dtype=np.int64),
            triggered=np.flatnonzero([event.when is not None for event in system.events]),
            starts=np.cumsum([0, *map(len, actions_by_event)]),
            actions=np.array(actions, dtype=np.int64),
            together=np.array([event.together for event in system.events]),
            waiting=np.zeros(len(actions)),
            code=table.code,
            values=table.values,
            first_operation=table.first_operation,
            signature_slot=table.slot_of[program.signature],
            compartments=system.n,
            is_continuous=np.isin(np.arange(len(system.names)), system.continuous),
        )


def _actions(event: Event, table: GraphTable) -> list[tuple[int, int, int, int]]:
    actions = [(variable, ASSIGN, table.slot_of[node], 0) for variable, node in event.sets]
    for routes, amount, by_count in event.transfers:
        for done, (source, target) in enumerate(routes):
            sharers = len(routes) - done if by_count else 0
            place = NOWHERE if target is None else target
            actions.append((source, place, table.slot_of[amount], sharers))
    return actions


@helper
def intervene(
    events: Interventions, z: np.ndarray, t: float, due: int, signature: float, stream: np.ndarray
) -> tuple[int, float, int]:
    """Apply to z the timed events up to t, and then the events whose triggers have turned true.

    `due` is the run's place in the schedule, and `signature` is the last that was acted on.
    Returns the new place, the new signature, and FINE or the fault.
    """
    while events.times[due] <= t:
        event = events.scheduled[due]
        if not _apply(events, event, z, t, stream):
            return due, signature, event
        due += 1
    for _ in range(CASCADE_LIMIT):  # one event may trigger another
        before = signature
        _evaluate(events, z, t)
        signature = events.values[events.signature_slot]
        turned_true = (int(signature) & ~int(before)) >> 1  # without bit 0, which is no trigger
        if not turned_true:
            return due, signature, FINE
        for bit in range(len(events.triggered)):
            event = events.triggered[bit]
            if (turned_true >> bit) & 1 and not _apply(events, event, z, t, stream):
                return due, signature, event
    return due, signature, CASCADE


@helper
def _evaluate(events: Interventions, z: np.ndarray, t: float) -> None:
    values = events.values
    for i in range(len(z)):
        values[i] = z[i]
    values[len(z)] = t
    for slot in range(events.first_operation, len(values)):
        values[slot] = compute(events.code, values, slot)


@helper
def _apply(events: Interventions, event: int, z: np.ndarray, t: float, stream: np.ndarray) -> bool:
    """Apply one event to z. False if one of its values is out of range."""
    _evaluate(events, z, t)
    actions = events.actions
    rows = range(events.starts[event], events.starts[event + 1])
    still_to_take = 0.0  # of a count
    for row in rows:
        variable = actions[row, VARIABLE]
        target = actions[row, TARGET]
        value = events.values[actions[row, VALUE_SLOT]]
        if target == ASSIGN:
            if not _assign(events, z, variable, value):
                return False
            continue
        by_count = actions[row, SHARERS] > 0
        if not 0 <= value <= (COUNT_LIMIT if by_count else 1):
            return False
        if events.is_continuous[variable]:
            moved = min(value, z[variable]) if by_count else value * z[variable]
        elif by_count:
            if row == 0 or actions[row - 1, SHARERS] <= 1:  # it is the first of its sharers
                still_to_take = np.floor(value + 0.5)
            in_later_stages = 0.0
            for later in range(row + 1, row + actions[row, SHARERS]):
                in_later_stages += z[actions[later, VARIABLE]]
            moved = hypergeometric(stream, z[variable], in_later_stages, still_to_take)
            still_to_take -= moved
        else:
            moved = binomial(stream, z[variable], value)
        z[variable] -= moved
        if events.together[event]:
            events.waiting[row] = moved
        elif target != NOWHERE:
            z[target] += moved
    if events.together[event]:
        for row in rows:
            target = actions[row, TARGET]
            if target >= 0:
                z[target] += events.waiting[row]
    return True


@spliced
def _assign(events: Interventions, z: np.ndarray, variable: int, value: float) -> bool:
    """A parameter takes any finite value, and a count is rounded. False if it is out of range."""
    if variable >= events.compartments and math.isfinite(value):
        z[variable] = value
        return True
    if -ROUNDING <= value <= COUNT_LIMIT:
        z[variable] = max(value, 0.0) if events.is_continuous[variable] else np.floor(value + 0.5)
        return True
    return False
