"""How much work runs will be, estimated from the ODE and never from the clock.

Work is counted in events of the simplest model, so that one seed always gives one report.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..abm.gillespie.engine import fits_lanes
from ..abm.gillespie.program import Program
from ..model.definition import Model
from ..model.system import System
from ..ode.solver import integrate


@dataclass(frozen=True)
class Allowance:
    work: float  # for one question, over all its sizes
    fewest_runs: int
    most_runs: int


_COMPILED = Allowance(2.4e9, 32, 1000)
_AGENTS = Allowance(5.6e6, 8, 200)


def allowance(engine: Any) -> Allowance:
    return _COMPILED if engine in ("gillespie", "tau") else _AGENTS


def expected_events(system: System, t_end: float) -> float:
    counting = system.counting({"(events)": range(len(system.transitions))})
    return float(integrate(counting, np.array([0, t_end]), rtol=1e-5)[-1, -1])


def work_per_run(model: Model, engine: Any, events: float, growth: float = 1) -> float:
    """For a run of so many events, with the model's start multiplied by `growth`."""
    system = model._staged
    if allowance(engine) is _AGENTS:
        upkeep = (1 + len(system.rates) / 40) * (2.5 if system.timed else 1)
        return events * upkeep + growth * float(system.start[: system.n].sum()) + 100
    program = Program.of(system)
    operations = len(program.graph.order(program.rates))
    if engine == "tau":
        return 40 * min(events, 2000 * operations)
    if not fits_lanes(program):
        return 40 * events + 20 * operations
    return (
        events * max(1, (operations + 4 * len(program.rates)) / 24) * (1.6 if system.timed else 1)
        + 200
    )
