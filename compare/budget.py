"""How many events a run will have, estimated from the ODE."""

import numpy as np

from epitwin.model.system import System
from epitwin.ode.solver import integrate


def expected_events(stages: System, t_end: float) -> float:
    counting = stages.counting({"(events)": range(len(stages.transitions))})
    end = integrate(counting, np.array([0, t_end]), rtol=1e-5)[-1]
    return float(end[-1])  # the counter is the last variable
