"""How many are infected, and when there stop being any, for every kernel."""

import math

import numpy as np

from epitwin.abm.task import Batch
from epitwin.base.compiling import spliced
from epitwin.model.system import System

INFECTED_BIT = 1  # of a signature


def start_signature(system: System) -> int:
    """No trigger counts as holding yet, so that one which holds at the start sets off its event."""
    anyone_infected = system.whole_start[list(system.infected)].any()
    return INFECTED_BIT if anyone_infected else 0


@spliced
def count_infected(z: np.ndarray, infected: np.ndarray) -> float:
    count = 0.0
    for k in range(len(infected)):
        count += z[infected[k]]
    return count


@spliced
def note_presence(batch: Batch, run: int, t: float, before: float, after: float) -> bool:
    """Note if the infection came or went between two signatures. Returns whether it went."""
    was_there = int(before) & INFECTED_BIT
    is_there = int(after) & INFECTED_BIT
    if was_there == is_there:
        return False
    if is_there:
        batch.extinction_times[run] = math.inf
        batch.infected_times[run] -= t
        return False
    batch.extinction_times[run] = t
    batch.infected_times[run] += t
    return True
