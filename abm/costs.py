"""How much work one run is on each engine, estimated from its events and never from the clock.

Work is counted in events of the simplest model, so that one seed always gives one report. Each
function takes a staged system, the events of one run, and the factor by which the start has grown.
"""

from dataclasses import dataclass

from epitwin.abm.gillespie.program import Program, fits_lanes
from epitwin.model.system import System


@dataclass(frozen=True)
class Allowance:
    """What an engine may spend on a question when the user does not say."""

    work: float  # over all its sizes
    fewest_runs: int
    most_runs: int


COMPILED_ALLOWANCE = Allowance(work=2.4e9, fewest_runs=32, most_runs=1000)
AGENT_ALLOWANCE = Allowance(work=5.6e6, fewest_runs=8, most_runs=200)


def gillespie_work(system: System, events: float, growth: float) -> float:
    program = Program.of(system)
    operations = _operations(program)
    if not fits_lanes(program):
        return 40 * events + 20 * operations
    per_event = max(1, (operations + 4 * len(program.rates)) / 24)
    thinning = 1.6 if system.timed else 1
    return events * per_event * thinning + 200


def leaping_work(system: System, events: float, growth: float) -> float:
    steps = min(events, 2000 * _operations(Program.of(system)))
    return 40 * (steps or 1)  # a run in which nothing happens is not free


def agent_work(system: System, events: float, growth: float) -> float:
    per_event = (1 + len(system.rates) / 40) * (2.5 if system.timed else 1)
    making_the_agents = growth * float(system.start[: system.n].sum())
    return events * per_event + making_the_agents + 100


def _operations(program: Program) -> int:
    return len(program.graph.order(program.rates))
