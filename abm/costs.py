"""How much work one run is on each engine, estimated from the ODE and never from the clock.

Work is counted in events of the simplest model, so that one seed always gives one report. Each
function takes a staged system, and what one run of it goes through.
"""

from dataclasses import dataclass, replace

import numpy as np

from epitwin.abm.gillespie.leap_lengths import EPSILON, SHARE_OF_TIME_SCALE, WORTHWHILE
from epitwin.abm.gillespie.program import Program, fits_lanes
from epitwin.display.words import rounded
from epitwin.model.system import System

SPARSE_EVENT = 40  # the work of one event on the kernel that takes large models, and leaps
CURVE_WORK = 60  # more for each operation in the rates, if continuous quantities must be followed
AGENT_CURVE_FACTOR = 30  # by which they multiply the work of an agent's event
CURVE_STEPS = 300  # that they take in a run, besides those after events
RUN_OVERHEAD = 200  # the work of setting a compiled run going
EXTRA_LEAPS = 300  # that end at an output time, or fill a compartment that was empty


@dataclass(frozen=True)
class Allowance:
    """What an engine may spend on a question when the user does not say."""

    work: float  # over all its sizes
    fewest_runs: int
    most_runs: int

    def default_runs(self, affordable: float) -> int:
        """For a question that makes all its runs at one size: a round number, within limits."""
        return int(rounded(np.clip(affordable, 3 * self.fewest_runs, 10 * self.most_runs), 1))


COMPILED_ALLOWANCE = Allowance(work=2.4e9, fewest_runs=32, most_runs=1000)
LEAPING_ALLOWANCE = replace(COMPILED_ALLOWANCE, fewest_runs=12)
AGENT_ALLOWANCE = Allowance(work=5.6e6, fewest_runs=8, most_runs=200)


@dataclass(frozen=True)
class Workload:
    """What one run goes through, by the ODE."""

    events: float
    times: np.ndarray
    states: np.ndarray  # at each of those times
    growth: float = 1  # by which every count is to be multiplied; `events` is before that

    def grown(self, growth: float) -> "Workload":
        return replace(self, growth=self.growth * growth)

    @property
    def all_events(self) -> float:
        return self.growth * self.events


def step_work(system: System, is_exact: bool = True) -> float:
    """Of one event on a compiled engine. Tau-leaping always has the kernel for large models."""
    program = Program.of(system)
    if system.smooth:
        return SPARSE_EVENT + CURVE_WORK * len(system.graph.order(system.rates))
    if not (is_exact and fits_lanes(program)):
        return SPARSE_EVENT
    thinning = 1.6 if system.timed else 1
    return max(1, (program.rate_operations + 4 * len(program.rates)) / 24) * thinning


def gillespie_work(system: System, load: Workload) -> float:
    program = Program.of(system)
    overhead = RUN_OVERHEAD if fits_lanes(program) else 20 * program.rate_operations
    return (load.all_events + _curve_steps(system)) * step_work(system) + overhead


def _curve_steps(system: System) -> int:
    return CURVE_STEPS if system.smooth else 0


def leaping_work(system: System, load: Workload) -> float:
    """It leaps as often as the most delicate count demands, unless single events are cheaper."""
    spans = np.diff(load.times)
    middles = (load.states[1:] + load.states[:-1]) / 2
    values = system.graph.evaluate(system.rates, middles.T, load.times[1:] - spans / 2)
    rates = np.array([np.broadcast_to(value, spans.shape) for value in values])
    rates = system.firing_rates(load.growth * np.nan_to_num(rates, posinf=0, neginf=0).clip(min=0))
    counts = np.maximum(load.growth * middles[:, : system.n].T, 1)
    changes = system.stoichiometry[: system.n]
    allowed = np.maximum(EPSILON / 2 * counts, 1)
    leaps_by_count = [
        abs(changes @ rates) / allowed,
        changes**2 @ rates / allowed**2,
        np.maximum(-changes, 0) @ rates / (SHARE_OF_TIME_SCALE * counts),
    ]
    leaps = np.max(leaps_by_count, axis=(0, 1))
    events = rates.sum(axis=0)
    operations = Program.of(system).rate_operations
    per_leap: float = 150 + 20 * len(rates) + (6 if system.timed else 3) * operations
    per_event = step_work(system, is_exact=False)
    if system.smooth:  # a leap plans its curves twice
        per_leap += 2 * per_event
    work = np.where(events > WORTHWHILE * leaps, per_leap * leaps, per_event * events)
    return float(work @ spans) + EXTRA_LEAPS * per_leap


def agent_work(system: System, load: Workload) -> float:
    per_event = (1 + len(system.rates) / 40) * (2.5 if system.timed else 1)
    if system.smooth:
        per_event *= AGENT_CURVE_FACTOR
    making_the_agents = load.growth * system.headcount(load.states[0])
    return (load.all_events + _curve_steps(system)) * per_event + making_the_agents + 100
