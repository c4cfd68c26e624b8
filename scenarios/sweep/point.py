"""The work at one point of a sweep's grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epitwin.abm.ensemble import blocks
from epitwin.abm.extinctions import ExtinctionTally
from epitwin.base.intervals import Interval, t_quantile
from epitwin.base.moments import Moments
from epitwin.base.progress import no_tick
from epitwin.display.spreadsheets import apart
from epitwin.engines import Engine
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import warn_of_rounding
from epitwin.model.system import System
from epitwin.model.variants import with_parameters
from epitwin.ode.reproduction.number import basic_reproduction_number
from epitwin.ode.solver import integrate_with_peak

MOST_COMPARTMENTS_FOR_R0 = 500  # counting hidden stages


@dataclass(frozen=True)
class Outcome:
    """One figure at one point. Only a figure from runs has a spread."""

    value: float
    interval: Interval | None = None  # 95%
    sd: float | None = None  # over the runs


@dataclass(frozen=True)
class PointResult:
    start: Mapping[str, float]
    outcomes: dict[str, Outcome]


@dataclass(frozen=True)
class GridPoint:
    """What a worker needs for one point. Calling it does the work."""

    system: System  # before the values are set
    values: dict[str, float]  # of the parameters that are varied
    engine: Engine
    times: np.ndarray
    runs: int
    seed: int

    def __call__(self) -> PointResult:
        system = with_parameters(self.system, self.values)
        outcomes = _reproduction_number(system)
        if self.engine.stochastic:
            return PointResult(system.named_whole_start, outcomes | self._from_runs(system))
        return PointResult(system.named_start, outcomes | self._from_ode(system))

    def _from_ode(self, system: System) -> dict[str, Outcome]:
        names = system.compartments
        t_end = self.times[-1]
        stages = staged(system)
        state, peak = integrate_with_peak(stages, t_end)
        counts = stages.column_values(state, t_end)[: len(names)].tolist()
        outcomes = {name: Outcome(count) for name, count in zip(names, counts, strict=True)}
        if system.infected:
            outcomes[apart("peak", names)] = Outcome(peak)
        return outcomes

    def _from_runs(self, system: System) -> dict[str, Outcome]:
        names = system.compartments
        t_end = self.times[-1]
        warn_of_rounding(system, t_end)
        task = self.engine.task(system, self.times, self.seed, peaks=True)
        moments = Moments()  # of each compartment at t_end, and then of the peak
        extinctions = ExtinctionTally(task.system, t_end)
        for batch in blocks(task, self.runs, workers=1, tick=no_tick):
            counts = task.system.column_values(batch.states[:, -1], t_end)[:, : len(names)]
            moments.add(np.column_stack([counts, batch.peaks]))
            extinctions.add(batch)

        *counts_at_end, peak = _means(moments)
        outcomes = dict(zip(names, counts_at_end, strict=True))
        if not system.infected:
            return outcomes
        extinct = _share_extinct(extinctions)
        return {apart("extinct", names): extinct, **outcomes, apart("peak", names): peak}


def _reproduction_number(system: System) -> dict[str, Outcome]:
    """R0 under its name, or nothing if the model at this point is not one for which it is given."""
    if not system.infected:
        return {}
    if staged(system).n > MOST_COMPARTMENTS_FOR_R0 or system.agent_features:
        return {}
    R0 = basic_reproduction_number(system, system.infected_names)
    return {apart("R0", system.compartments): Outcome(R0)}


def _means(moments: Moments) -> list[Outcome]:
    """With Student's intervals."""
    runs = moments.count
    outcomes = []
    for mean, sd in zip(moments.mean, moments.sd, strict=True):
        half_width = t_quantile(runs) * sd / runs**0.5
        outcomes.append(Outcome(mean, (mean - half_width, mean + half_width), sd))
    return outcomes


def _share_extinct(extinctions: ExtinctionTally) -> Outcome:
    if extinctions.share is None:
        return Outcome(math.nan, (math.nan, math.nan))
    return Outcome(extinctions.share, extinctions.interval)
