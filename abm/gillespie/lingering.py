"""Whether an infection that lingers only in continuous quantities will cause another case.

Such a quantity dwindles, but is never quite gone. So from a state without cases the model is
followed on as an ODE in which none arises, and the hazard of one is added up on the way.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from epitwin.abm.gillespie.compiling import kernel
from epitwin.abm.gillespie.drift import END, Drift, forget, move_to, plan
from epitwin.abm.gillespie.randomness import uniform
from epitwin.model.system import System

DWINDLED = 1e-10  # of the most that there has been. What is left then causes no case.
CERTAIN = 40.0  # a hazard that leaves no chance worth a digit
FURTHEST = 1e6  # times 1 + t, as for a quantity that never decays and can infect nobody
MOST_STEPS = 20_000


def chance_of_no_more_cases(system: System, z: np.ndarray, t: float) -> np.ndarray:
    """For each of these states at time t, which have no case. Later events are left out."""
    lingering = np.array(system.lingering, dtype=np.int64)
    chances = np.ones(len(z))
    rows = np.flatnonzero(z[:, lingering].any(axis=1))
    if len(rows):
        states = np.column_stack([z[rows], np.zeros(len(rows))])
        _add_up_hazards(Drift.of(_without_new_cases(system)), states, float(t), lingering)
        chances[rows] = np.exp(-states[:, -1])
    return chances


def has_more_cases(system: System, z: np.ndarray, t: float, streams: np.ndarray) -> np.ndarray:
    """For each run, drawn with the next number of its stream."""
    draws = np.empty(len(z))
    _draw(streams.copy(), draws)
    return np.asarray(draws > chance_of_no_more_cases(system, z, t))


@lru_cache(maxsize=4)
def _without_new_cases(system: System) -> System:
    """With every compartment continuous. A last variable counts the cases that would have come."""
    cases = set(system.cases)
    hazard = len(system.names)
    transitions = []
    for transition in system.transitions:
        if not cases.isdisjoint(i for i, _ in transition.needs):
            continue
        change = tuple((i, amount) for i, amount in transition.change if i < system.n)
        if not cases.isdisjoint(transition.gains):
            transitions.append(replace(transition, change=((hazard, 1),)))
        elif change:
            transitions.append(replace(transition, change=change))
    everything = tuple(range(hazard + 1))
    return replace(
        system,
        names=(*system.names, "(hazard)"),
        start=np.append(system.start, 0.0),
        transitions=tuple(transitions),
        continuous=everything,
        n=len(everything),
    )


@kernel
def _add_up_hazards(drift: Drift, states: np.ndarray, start: float, lingering: np.ndarray) -> None:
    """In the last column. It is inf if it is still growing when the ODE can be followed no more."""
    for z in states:
        forget(drift)
        t = start
        most = 0.0
        for step in range(MOST_STEPS):
            left = 0.0
            for i in lingering:
                left += z[i]
            most = max(most, left)
            if left <= DWINDLED * most or z[-1] > CERTAIN or t > FURTHEST * (1 + start):
                break
            before = z[-1]
            if not plan(drift, z, t):  # a model need make no sense after its end
                break
            t = drift.step[END]
            move_to(drift, z, t)
            if step == MOST_STEPS - 1 and z[-1] > before:
                z[-1] = math.inf


@kernel
def _draw(streams: np.ndarray, draws: np.ndarray) -> None:
    for run in range(len(draws)):
        draws[run] = uniform(streams[run])
