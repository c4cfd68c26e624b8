"""What a kernel reports each time that it comes back to Python."""

from typing import NamedTuple

import numpy as np

# A kernel returns one of these or, from 0 up, the number of an event that gave a bad value.
FINE = -1
BAD_RATE = -2  # a rate is negative or not finite
CASCADE = -3  # events keep triggering each other
TOO_MANY = -4  # a count has passed the limit
STUCK = -5  # continuous quantities can be followed only in tiny steps


class Status(NamedTuple):
    done: float  # runs, counting those under way by their share of the time
    z: np.ndarray  # the state, time and step count of the run that is busiest, or at fault
    t: float
    steps: float
    fault: int = FINE
