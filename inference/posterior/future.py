"""The hidden state at the last row, and the forecast from it."""

import math
from typing import NamedTuple

import numpy as np

from epitwin.abm.streams import generator
from epitwin.base.errors import ModelError
from epitwin.base.progress import Tick
from epitwin.data.dates import Calendar
from epitwin.display.words import figure
from epitwin.engines import workload
from epitwin.inference.observations.columns import Column
from epitwin.inference.observations.reading import Observations
from epitwin.inference.posterior.chains import Draws
from epitwin.inference.posterior.plan import FORECAST, Plan
from epitwin.inference.posterior.result import Band, Forecast, Hidden, Now
from epitwin.inference.posterior.runs import ENDS, count_quantiles, evenly, parts
from epitwin.inference.posterior.target import Family, Target
from epitwin.model.language.observed import counters
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import can_return, later_sources
from epitwin.model.system import HUGE, System, rounded_time

MOST_RUNS = 20_000
FEWEST_RUNS = 400
SHARE_OF_ALLOWANCE = 0.05
MOST_TIMES = 1000
MOST_VALUES = 30_000_000  # in the states of a forecast
SEPARATE_POINTS = 400  # if each needs the model built anew
KINDS_OF_STATE = 50  # that are looked at to see whether cases can still arrive


def state_now(family: Family, draws: Draws, t: float, calendar: Calendar | None) -> Now:
    stages = family.stages
    z = draws.states.reshape(-1, len(stages.names))
    names = family.first.compartments
    counts = stages.graph.evaluate([stages.columns[name] for name in names], z.T, t)
    state = {name: _hidden(count) for name, count in zip(names, counts, strict=True)}
    date = calendar.text(t) if calendar else None
    if not stages.infected:
        return Now(t, date, over=None, clear=None, infected=None, state=state)
    infected = z[:, list(stages.cases)].sum(axis=1)
    clear = float(np.mean(infected == 0))
    return Now(t, date, _share_over(stages, z, t), clear, _hidden(infected), state)


def _hidden(counts: np.ndarray) -> Hidden:
    low, high, median = count_quantiles(counts, (*ENDS, 0.5)).tolist()
    return Hidden(float(counts.mean()), median, (low, high))


def _share_over(stages: System, z: np.ndarray, t: float) -> float:
    """Of the states at time t, those with nobody infected, to which no case can come."""
    is_clear = ~z[:, list(stages.cases)].any(axis=1)
    clear = z[is_clear]
    share = len(clear) / len(z)
    if len(clear) and stages.lingering:
        from epitwin.abm.gillespie.lingering import chance_of_no_more_cases

        share *= float(chance_of_no_more_cases(stages, clear, t).mean())
    if not len(clear) or not can_return(stages, HUGE):
        return share
    is_final = [not later_sources(stages, clear[i], t) for i in evenly(len(clear), KINDS_OF_STATE)]
    return share * float(np.mean(is_final))


class Horizon(NamedTuple):
    """When a forecast looks."""

    now: float
    ends: np.ndarray
    since: dict[str, np.ndarray]  # by series of incidence, when the count for each end begins

    @classmethod
    def of(cls, columns: list[Column], now: float, span: float) -> "Horizon":
        rows = np.unique(np.concatenate([column.t for column in columns]))
        steps = np.diff(rows) if len(rows) > 1 else rows
        step = float(np.quantile(steps, 0.5, method="lower")) or span
        count = math.ceil(round(span / step, 6))
        if count > MOST_TIMES:
            raise ModelError(
                f"a forecast of {figure(span)} has over {MOST_TIMES:,} steps of {figure(step)}, "
                "as the data's rows are. Give a shorter --forecast, in the model's unit of time."
            )
        ends = _rounded(np.append(now + step * np.arange(1, count), now + span))
        since = {
            column.name: np.maximum(_rounded(ends - column.period), now)
            for column in columns
            if column.period
        }
        return cls(now, ends, since)

    @property
    def times(self) -> np.ndarray:
        return np.unique(np.concatenate([self.ends, *self.since.values()]))

    def affordable_runs(self, system: System, plan: Plan) -> int:
        """Too few are refused."""
        stages = staged(system)
        work = plan.engine.work_per_run(stages, workload(stages, self.ends[-1]))
        by_work = SHARE_OF_ALLOWANCE * plan.allowance / work
        if by_work < FEWEST_RUNS:
            raise ModelError(
                f"{system.name}: a forecast so far ahead would take too long, with about "
                f"{figure(work, 1)} events in each run. Give a shorter --forecast."
            )
        by_memory = MOST_VALUES / (len(self.times) * len(stages.names))
        return int(max(FEWEST_RUNS, min(MOST_RUNS, by_work, by_memory)))


def _rounded(times: np.ndarray) -> np.ndarray:
    return np.array([rounded_time(time) for time in times])


def forecast(
    target: Target,
    draws: Draws,
    observations: Observations,
    horizon: Horizon,
    runs: int,
    plan: Plan,
    tick: Tick,
) -> Forecast:
    """From up to so many runs. `tick` is given the share that is done."""
    family = target.family
    points, states = np.concatenate(draws.points), np.concatenate(draws.states)
    chosen = evenly(len(points), runs if family.carries else SEPARATE_POINTS)
    each = runs // len(chosen)
    runs = each * len(chosen)
    # A point's states are in the order of its particles, so they are taken from a random place on.
    rng = generator(plan.seed, (FORECAST,))
    which = (rng.integers(target.samples, size=(len(chosen), 1)) + np.arange(each)) % target.samples
    first_states = np.concatenate(states[chosen[:, np.newaxis], which])

    times = horizon.times
    last_states = np.empty((runs, len(horizon.ends), len(family.stages.names)))
    counts = {column.name: np.empty(last_states.shape[:2]) for column in observations.columns}
    for part in parts(family, points[chosen], target.dispersions(points[chosen]), each):

        def on_the_way(done: float, first: int = part.runs[0]) -> None:
            tick((first + done) / runs)

        path = part.advanced(
            first_states[part.runs], horizon.now, times, plan, (FORECAST, 0), on_the_way
        )
        z = path[:, np.searchsorted(times, horizon.ends)]
        for name, since in horizon.since.items():
            counted = counters(family.stages, name)
            z[..., counted] -= path[..., counted][:, np.searchsorted(times, since)]
        last_states[part.runs] = z
        for k, t in enumerate(horizon.ends):
            for name, drawn in counts.items():
                law = part.observed(name, observations.likelihood, z[:, k], t)
                drawn[part.runs, k] = law.rvs(len(z), random_state=rng)

    over = None
    if family.stages.infected:
        by_time = enumerate(horizon.ends)
        over = np.array([_share_over(family.stages, last_states[:, k], t) for k, t in by_time])
    calendar = observations.calendar
    return Forecast(
        t=horizon.ends,
        dates=[calendar.text(t) for t in horizon.ends] if calendar else None,
        series={name: _band(drawn) for name, drawn in counts.items()},
        over=over,
        runs=runs,
    )


def _band(counts: np.ndarray) -> Band:
    return Band(
        median=count_quantiles(counts, 0.5),
        mean=counts.mean(axis=0),
        ci=count_quantiles(counts, ENDS),
        quartiles=count_quantiles(counts, (0.25, 0.75)),
    )
