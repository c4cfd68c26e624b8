"""How many events a run will have, estimated from the ODE."""

import numpy as np

from epitwin.model.system import System
from epitwin.ode.solver import integrate


def expected_events(system: System, t_end: float) -> float:
    counting = system.counting({"(events)": range(len(system.transitions))})
    return float(integrate(counting, np.array([0, t_end]), rtol=1e-5)[-1, -1])
