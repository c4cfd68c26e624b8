"""What a kernel reports each time that it comes back to Python."""

from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie.interventions import FINE


class Status(NamedTuple):
    done: float  # runs, counting those under way by their share of the time
    z: np.ndarray  # the state, time and step count of the run that is busiest, or at fault
    t: float
    steps: float
    fault: int = FINE
