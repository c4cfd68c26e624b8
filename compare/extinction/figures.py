"""The figures at one size: what the runs show, beside what theory gives."""

import math
from dataclasses import replace

import numpy as np

from epitwin.abm.extinctions import ExtinctionTally
from epitwin.abm.task import Batch, Task
from epitwin.base.errors import Unavailable
from epitwin.base.intervals import mean_interval
from epitwin.compare.endings import EndingTally, shares_of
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
from epitwin.compare.outbreaks import Outbreaks, Split, find_split, up_to
from epitwin.engines import Engine
from epitwin.exact.along_path import AlongPath
from epitwin.exact.branching import (
    MinorChance,
    minor_chance,
    minor_chance_in_time,
    require_staying_subcritical,
    time_to_decide,
)
from epitwin.exact.master.answers import MasterEquation
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import why_never_infected
from epitwin.model.structure.population import is_closed, minor_threshold
from epitwin.model.system import System
from epitwin.model.variants import until
from epitwin.ode.course import Course

ALONG_THE_PATH = "branching along the ODE's path"
LARGEST_LOG = 709  # the exponential of more than this is about too large for a float
MOST_UNDECIDED = 0.01  # of the outbreaks, for the share of minor ones to count as known


class Tally:
    """What the runs show, gathered as they finish. The task's last variable counts infections."""

    def __init__(self, task: Task, course: Course | None) -> None:
        self.course = course
        self.extinctions = ExtinctionTally(task.system, float(task.times[-1]))
        self.outbreaks = Outbreaks()
        self.endings = EndingTally(course) if course else None

    def add(self, batch: Batch) -> None:
        self.extinctions.add(batch)
        self.outbreaks.add(batch)
        if self.endings:
            self.endings.add(batch)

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
    extinct_by, endings_in_theory = _with_approximation(extinct_by, tally.course, engine)
    final_size = _final_size(system, tally.outbreaks, master)
    minor_outbreak, split = _minor_outbreak(system, tally, engine, final_size.exact)
    endings = None
    if tally.endings:
        endings = shares_of(tally.endings.counts(split), row.runs, endings_in_theory)
    return replace(
        row,
        extinct_by=extinct_by,
        final_size=final_size,
        quasi_stationary=_quasi_stationary(master),
        mean_time=_mean_time(tally.extinctions, master),
        minor_outbreak=minor_outbreak,
        endings=endings,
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
        minor_outbreak=MinorOutbreak(threshold=minor_threshold(system), reason=reason),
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


def _require_theory_to_apply(engine: Engine) -> None:
    """What the master equation and the branching process both need."""
    if engine.own_rules:
        raise Unavailable(f"it cannot know what {engine.name} does to the agents")


class _Master:
    """The master equation, set up once for all its figures, or else the reason that it is not."""

    def __init__(self, system: System, engine: Engine, t_end: float, wanted: bool) -> None:
        self._equation: MasterEquation | None = None
        self._why_not = "it was not asked for"
        if wanted:
            try:
                _require_theory_to_apply(engine)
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
    simulated = dict(sorted(outbreaks.ended.items())) if is_closed(system) else None
    try:
        return FinalSize(exact=master.equation().final_size(), simulated=simulated)
    except Unavailable as why:
        return FinalSize(simulated=simulated, reason=str(why))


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


# The figures that branching gives


def _with_approximation(
    chance: ExtinctBy, course: Course | None, engine: Engine
) -> tuple[ExtinctBy, dict[str, float] | None]:
    """Also the approximate chance of each ending."""
    if course is None:
        return replace(chance, approximate_reason="the ODE cannot be followed to t_end"), None
    try:
        _require_theory_to_apply(engine)
        theory = AlongPath(course)
        total = min(sum(theory.endings().values()), 1.0)
    except Unavailable as why:
        return replace(chance, approximate_reason=str(why)), None
    return replace(chance, approximate=total, method=ALONG_THE_PATH), theory.distinct_endings()


def _minor_outbreak(
    system: System, tally: Tally, engine: Engine, final_size: np.ndarray | None
) -> tuple[MinorOutbreak, Split]:
    """`final_size` is the exact chance of each size of outbreak, if it is known."""
    try:
        branching = _branching_chance(system, tally, engine)
    except Unavailable as why:
        found = MinorOutbreak(reason=str(why))
    else:
        found = MinorOutbreak(branching=branching.overall, by_compartment=branching.by_compartment)
    split = find_split(system, tally.extinctions.t_end, found.branching, tally.outbreaks)
    return _with_split(found, split, tally, final_size), split


def _with_split(
    found: MinorOutbreak, split: Split, tally: Tally, final_size: np.ndarray | None
) -> MinorOutbreak:
    outbreaks = tally.outbreaks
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


def _branching_chance(system: System, tally: Tally, engine: Engine) -> MinorChance:
    _require_theory_to_apply(engine)
    t_end = tally.extinctions.t_end
    if system.events:  # those that come after the outcome is decided do not matter
        horizon = t_end
        if not tally.is_decided(minor_threshold(system)):
            horizon = max(horizon, time_to_decide(staged(system)))
        system = until(system, horizon)
    if not system.autonomous:
        outbreak = tally.course.first_outbreak if tally.course else None
        return minor_chance_in_time(system, t_end, outbreak.rises_at if outbreak else math.inf)
    found = minor_chance(system)
    if found.by_compartment and min(found.by_compartment.values()) == 1:
        require_staying_subcritical(staged(system))
    return found
