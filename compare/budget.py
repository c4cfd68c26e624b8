"""What a run will go through, estimated from the ODE."""

import numpy as np

from epitwin.abm.costs import Workload
from epitwin.model.system import System
from epitwin.ode.solver import integrate

POINTS = 201


def workload(stages: System, t_end: float) -> Workload:
    counting = stages.counting({"(events)": range(len(stages.transitions))})
    times = t_end * np.linspace(0, 1, POINTS) ** 2  # finest early, where epidemics are fastest
    states = integrate(counting, times, rtol=1e-5)
    return Workload(events=float(states[-1, -1]), times=times, states=states[:, :-1])
