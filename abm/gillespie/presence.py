"""How many are infected, and when there stop being any, for every kernel."""

import math

import numpy as np

from epitwin.abm.task import Batch
from epitwin.base.compiling import inlined


@inlined
def total(z: np.ndarray, among: np.ndarray) -> float:
    count = 0.0
    for k in range(len(among)):
        count += z[among[k]]
    return count


@inlined
def note_presence(batch: Batch, run: int, t: float, before: float, after: float) -> bool:
    """Note any change in bit 0 of the signature, and return whether the infection has gone."""
    was_there, is_there = int(before) & 1, int(after) & 1
    if was_there != is_there:
        batch.extinction_times[run] = math.inf if is_there else t
        batch.infected_times[run] += -t if is_there else t
    return was_there > is_there
