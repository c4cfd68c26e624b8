"""The figures at one size: what the runs show, beside what theory gives."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from epitwin.abm.extinctions import ExtinctionTally
from epitwin.abm.task import Batch, Task
from epitwin.base.errors import Unavailable
from epitwin.base.intervals import mean_interval
from epitwin.compare.extinction.outbreaks import Outbreaks, find_split, up_to, usual_threshold
from epitwin.compare.extinction.result import (
    ExtinctBy,
    ExtinctionRow,
    FinalSize,
    Imports,
    MeanTime,
    MinorOutbreak,
    QuasiStationary,
    Share,
)
from epitwin.engines import Engine
from epitwin.exact.branching import (
    extinction_chances,
    minor_outbreak_chance,
    require_staying_subcritical,
    time_to_decide,
)
from epitwin.exact.master.answers import MasterEquation
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import why_never_infected
from epitwin.model.system import System
from epitwin.model.variants import until

LARGEST_LOG = 709  # the exponential of more than this is about too large for a float
MOST_UNDECIDED = 0.01  # of the outbreaks, for the share of minor ones to count as known


class Tally:
    """What the runs show, gathered as they finish. The task's last variable counts infections."""

    def __init__(self, task: Task) -> None:
        self.extinctions = ExtinctionTally(task.system, float(task.times[-1]))
        self.outbreaks = Outbreaks(ended=Counter(), unfinished=Counter())

    def add(self, batch: Batch) -> None:
        self.extinctions.add(batch)
        infections = batch.states[:, -1, -1]
        ended = np.isfinite(batch.extinction_times)
        unfinished = np.isinf(batch.extinction_times)
        self.outbreaks.ended.update(infections[ended].astype(int).tolist())
        self.outbreaks.unfinished.update(infections[unfinished].astype(int).tolist())

    def is_decided(self, threshold: int) -> bool:
        """Whether hardly any outbreak was still going, and still minor, at the end."""
        undecided = up_to(threshold, self.outbreaks.unfinished)
        return undecided <= MOST_UNDECIDED * self.extinctions.infected


def extinction_row(system: System, tally: Tally, engine: Engine, exact: bool) -> ExtinctionRow:
    """`exact` is whether the master equation is wanted."""
    row = _row_without_figures(system, tally.extinctions)
    if not tally.extinctions.possible:
        return row
    master = _Master(system, engine, tally.extinctions.t_end, wanted=exact)
    extinct_by, exact_curve = _extinct_by(tally.extinctions, master)
    final_size = _final_size(system, tally.outbreaks, master)
    return replace(
        row,
        extinct_by=extinct_by,
        final_size=final_size,
        quasi_stationary=_quasi_stationary(master),
        mean_time=_mean_time(tally.extinctions, master),
        minor_outbreak=_minor_outbreak(system, tally, engine, final_size.exact),
        survival=tally.extinctions.survival(),
        exact_extinct=exact_curve,
    )


# What there is to say even where the infection cannot die out


def _row_without_figures(system: System, extinctions: ExtinctionTally) -> ExtinctionRow:
    never_infected = None
    if extinctions.runs:
        never_infected = Share.of(extinctions.runs - extinctions.infected, extinctions.runs)
    reason = _why_no_extinction(system, extinctions)
    return ExtinctionRow(
        size=round(system.size),
        runs=extinctions.runs,
        seeded=extinctions.infected > 0,
        start=system.named_whole_start,
        never_infected=never_infected,
        imports=_imports(extinctions),
        extinct_by=ExtinctBy(extinctions.t_end, reason=reason),
        mean_time=MeanTime(reason=reason),
        minor_outbreak=MinorOutbreak(threshold=usual_threshold(system), reason=reason),
        quasi_stationary=QuasiStationary(reason=reason),
        final_size=FinalSize(reason=reason),
    )


def _why_no_extinction(system: System, extinctions: ExtinctionTally) -> str:
    if not extinctions.runs:
        return why_never_infected(system, extinctions.t_end)
    if extinctions.sources:
        return system.carriers or "cases keep arriving, so an empty spell is no extinction"
    return f"at size {system.size:,.0f} nobody was infected in any of {extinctions.runs:,} runs"


def _imports(extinctions: ExtinctionTally) -> Imports | None:
    if not extinctions.sources:
        return None
    interval = mean_interval(extinctions.time_without)
    if interval:
        low, high = interval
        interval = (low, min(high, 1.0))
    return Imports(
        sources=extinctions.sources,
        time_without_infection=Share(float(extinctions.time_without.mean), interval),
        infected_at_the_end=Share.of(extinctions.infected_at_the_end, extinctions.runs),
    )


# The figures that the master equation gives


def _require_theory_to_apply(system: System, engine: Engine) -> None:
    """What the master equation and the branching process both need."""
    if engine.own_rules:
        raise Unavailable(f"it cannot know what {engine.name} does to the agents")
    if not system.whole_start[list(system.infected)].any():
        raise Unavailable("nobody is infected at the start")


class _Master:
    """The master equation, set up once for all its figures, or else the reason that it is not."""

    def __init__(self, system: System, engine: Engine, t_end: float, wanted: bool) -> None:
        self._equation: MasterEquation | None = None
        self._why_not = "it was not asked for"
        if wanted:
            try:
                _require_theory_to_apply(system, engine)
                self._equation = MasterEquation(system, t_end)
            except Unavailable as why:
                self._why_not = str(why)

    def equation(self) -> MasterEquation:
        if self._equation is None:
            raise Unavailable(self._why_not)
        return self._equation


def _extinct_by(
    extinctions: ExtinctionTally, master: _Master
) -> tuple[ExtinctBy, np.ndarray | None]:
    """The chance by the end, and the exact chances by the survival curve's times, if known."""
    simulated = ExtinctBy(extinctions.t_end, simulated=extinctions.share, ci=extinctions.interval)
    try:
        chance, lost, curve = master.equation().extinct_by(extinctions.grid)
    except Unavailable as why:
        return replace(simulated, reason=str(why)), None
    return replace(simulated, exact=chance, lost_probability=lost), curve


def _final_size(system: System, outbreaks: Outbreaks, master: _Master) -> FinalSize:
    simulated = dict(sorted(outbreaks.ended.items())) if _is_closed(system) else None
    try:
        return FinalSize(exact=master.equation().final_size(), simulated=simulated)
    except Unavailable as why:
        return FinalSize(simulated=simulated, reason=str(why))


def _is_closed(system: System) -> bool:
    """Whether nobody can be infected twice, or be born to be infected."""
    flows = [
        (transition.source, target)
        for transition in system.transitions
        for target, amount in transition.change
        if amount > 0
    ]
    # Where those who are infected can have come from. None stands for outside the population.
    origins: set[int | None] = set(system.susceptible)
    while True:
        further = {source for source, target in flows if target in origins} - origins
        if not further:
            break
        origins |= further
    return bool(origins) and None not in origins and origins.isdisjoint(system.infected)


def _quasi_stationary(master: _Master) -> QuasiStationary:
    try:
        mean, sd, infected = master.equation().quasi_stationary()
    except Unavailable as why:
        return QuasiStationary(reason=str(why))
    return QuasiStationary(mean=mean, sd=sd, infected=infected)


def _mean_time(extinctions: ExtinctionTally, master: _Master) -> MeanTime:
    simulated = _simulated_mean_time(extinctions)
    try:
        log_time = master.equation().log_mean_time()
    except Unavailable as why:
        return replace(simulated, reason=str(why))
    found = replace(simulated, log10_exact=log_time / math.log(10))
    if log_time > LARGEST_LOG:
        return replace(found, reason="it is too large for a float: see log10_exact")
    return replace(found, exact=math.exp(log_time))


def _simulated_mean_time(extinctions: ExtinctionTally) -> MeanTime:
    mean = float(extinctions.durations.mean)
    interval = mean_interval(extinctions.durations)
    censored = extinctions.infected - extinctions.by(extinctions.t_end)
    if censored:
        reason = "some runs outlast t_end, so only `restricted` is simulated"
        return MeanTime(censored=censored, restricted=mean, restricted_ci=interval, reason=reason)
    return MeanTime(simulated=mean, ci=interval, restricted=mean, restricted_ci=interval)


# Minor outbreaks


def _minor_outbreak(
    system: System, tally: Tally, engine: Engine, final_size: np.ndarray | None
) -> MinorOutbreak:
    """`final_size` is the exact chance of each size of outbreak, if it is known."""
    try:
        by_compartment = _branching_chances(system, tally, engine)
    except Unavailable as why:
        found = MinorOutbreak(reason=str(why))
    else:
        branching = minor_outbreak_chance(system, by_compartment)
        found = MinorOutbreak(branching=branching, by_compartment=by_compartment)

    outbreaks = tally.outbreaks
    split = find_split(system, tally.extinctions.t_end, found.branching, outbreaks)
    threshold = split.threshold
    found = replace(found, threshold=threshold, undecided=up_to(threshold, outbreaks.unfinished))
    if split.why_not:
        return replace(found, reason=split.why_not)

    found = replace(found, ci=outbreaks.minor_interval(threshold))
    if final_size is not None:
        found = replace(found, exact=float(min(final_size[: threshold + 1].sum(), 1)))
    if tally.is_decided(threshold):
        minor = up_to(threshold, outbreaks.ended)
        return replace(found, simulated=minor / tally.extinctions.infected)
    return replace(found, reason=found.reason or "many runs were still small outbreaks at t_end")


def _branching_chances(system: System, tally: Tally, engine: Engine) -> dict[str, float]:
    """The chance of a minor outbreak from one case in each infected compartment."""
    _require_theory_to_apply(system, engine)
    if system.events:  # those that come after the outcome is decided do not matter
        horizon = tally.extinctions.t_end
        if not tally.is_decided(usual_threshold(system)):
            horizon = max(horizon, time_to_decide(staged(system)))
        system = until(system, horizon)
    chances = extinction_chances(system)
    if min(chances.values()) == 1:
        require_staying_subcritical(staged(system))
    return chances
