"""The path question: runs go from the model's own start, and are held against the ODE's curve."""

import math
from dataclasses import dataclass, replace

import numpy as np

from epitwin.abm.ensemble import blocks
from epitwin.abm.extinctions import ExtinctionTally
from epitwin.abm.summaries import Summariser
from epitwin.abm.task import Batch, Task
from epitwin.abm.workers import Workers
from epitwin.base.errors import Unavailable
from epitwin.base.intervals import mean_interval, share_interval
from epitwin.base.moments import Moments
from epitwin.base.progress import Tick
from epitwin.compare.convergence import wording
from epitwin.compare.convergence.result import Bands, EquilibriumRow, PathRow
from epitwin.compare.convergence.trial import Trial
from epitwin.compare.convergence.verdicts import RULE_OF_THREE, Gaps
from epitwin.exact.branching import extinction_chances, minor_outbreak_chance
from epitwin.model.structure.arrivals import why_never_infected
from epitwin.model.variants import well_mixed


@dataclass(frozen=True)
class PathOutcome:
    path: PathRow | None  # None if nobody is infected in any run; then `end` says why
    end: EquilibriumRow  # where the runs end, which stands in for an endemic equilibrium


@dataclass(frozen=True)
class _Curve:
    """The target ODE at the times at which the runs are seen."""

    times: np.ndarray
    is_even: np.ndarray  # distances and spreads are averaged over the evenly spaced times alone
    values: np.ndarray  # (times, compartments)
    peaks: np.ndarray

    def distances(self, runs: np.ndarray) -> np.ndarray:
        """Each run's root-mean-square distance from it, relative to the peaks."""
        relative = (runs - self.values)[:, self.is_even] / self.peaks
        return np.sqrt(np.square(relative).mean(axis=(1, 2)))

    def spread(self, sd: np.ndarray) -> float:
        """The root mean square of standard deviations, relative to the peaks."""
        relative = sd[self.is_even] / self.peaks
        return float(np.sqrt(np.square(relative).mean()))


class _Tally:
    """What the runs show, gathered as they finish."""

    def __init__(self, trial: Trial, task: Task, curve: _Curve, early_until: float) -> None:
        self._trial = trial
        self._task = task
        self._curve = curve
        self._early_until = early_until
        self.values = Moments()
        self.distances = Moments()
        self.totals = Summariser()
        self.extinctions = ExtinctionTally(task.system, task.times[-1])
        self.extinct_early = 0  # how many lost the infection while the ODE's goes on

    def add(self, batch: Batch) -> None:
        values = self._task.system.column_values(batch.states, self._task.times)[
            ..., self._trial.columns
        ]
        self.values.add(values)
        self.distances.add(self._curve.distances(values))
        self.totals.add(self._trial.totals(values))
        self.extinctions.add(batch)
        self.extinct_early += int((batch.extinction_times < self._early_until).sum())
        self._trial.keep_features(values, batch.extinction_times)


def run_path(trial: Trial, endemic: bool, workers: Workers, tick: Tick) -> PathOutcome:
    """Judge the whole path, and its end. `endemic` is whether the ODE is known to stay so."""
    why = why_never_infected(trial.system, trial.ode.fine_times[-1])
    if why and not trial.engine.own_rules:  # a user's own rules might bring a case
        return PathOutcome(None, trial.row_without_means(wording.no_case_is_possible(why)))

    curve = _Curve(
        times=trial.ode.times,
        is_even=trial.ode.is_even,
        values=trial.target.path[:, trial.target_columns],
        peaks=trial.target_peaks(),
    )
    task = trial.engine.task(trial.system, curve.times, trial.seed)
    early_until = math.inf if endemic else trial.ode.lasts_until
    tally = _Tally(trial, task, curve, early_until)
    for batch in blocks(task, trial.runs, workers, tick):
        tally.add(batch)

    if trial.system.infected and not tally.extinctions.infected:
        return PathOutcome(None, trial.uninfected_row())
    return _judge(trial, curve, tally)


def _judge(trial: Trial, curve: _Curve, tally: _Tally) -> PathOutcome:
    unseen = _unseen(trial, curve, tally.extinct_early)
    gap = tally.values.mean - curve.values
    error = tally.values.sd / math.sqrt(trial.runs)
    cause = _cause(trial, curve, tally.extinct_early)

    gaps = Gaps.of(gap, error, unseen, scale=curve.peaks, runs=trial.runs)
    path = _path_row(trial, curve, tally, gaps, cause)

    end_scale = _scale_at_the_end(trial, curve)
    end_gaps = Gaps.of(gap[-1], error[-1], unseen[-1], scale=end_scale, runs=trial.runs)
    return PathOutcome(path, _end_row(trial, tally, path, end_gaps, cause))


def _unseen(trial: Trial, curve: _Curve, extinct_early: int) -> np.ndarray:
    """How far outcomes too rare to be among these runs might move each mean, in individuals."""
    start = curve.values[0]
    # Wherever the ODE has left its start, a rare run might differ from these by one individual.
    unseen = np.where(curve.values != start, RULE_OF_THREE / trial.runs, 0.0)
    if not extinct_early:
        # A rare run might be a minor outbreak, which would stay near the start.
        unseen += abs(curve.values - start) * _unseen_minor_outbreaks(trial)
    return unseen


def _unseen_minor_outbreaks(trial: Trial) -> float:
    """The share of runs that might die out early although none of these did."""
    if not trial.system.infected:
        return 0.0
    try:
        at_the_start = well_mixed(trial.system).frozen()
        chance = minor_outbreak_chance(at_the_start, extinction_chances(at_the_start))
    except Unavailable:
        return 0.0
    return min(chance, RULE_OF_THREE / trial.runs)


def _cause(trial: Trial, curve: _Curve, extinct_early: int) -> str | None:
    """The likeliest cause of a gap, or None if nothing is known but finite-size bias."""
    ode_values = trial.ode.path[:, trial.columns]
    structural = trial.structural_cause(ode_values, curve.values, curve.peaks)
    if structural:
        return structural

    enough_to_matter = trial.tolerance / 4 * trial.runs
    if extinct_early and extinct_early >= enough_to_matter:
        return wording.early_extinctions(extinct_early / trial.runs, trial.ode.trough)

    stages = trial.ode.stages
    compartments = set(range(stages.n))
    if stages.graph.variables(stages.triggers) & compartments:
        return wording.RECROSSED_THRESHOLD

    infected = list(stages.infected)
    in_runs = stages.whole_start[infected].sum()
    in_ode = stages.start[infected].sum()
    if abs(in_runs - in_ode) > trial.tolerance * in_ode:
        return wording.rounded_start(in_runs, in_ode)
    return None


def _path_row(trial: Trial, curve: _Curve, tally: _Tally, gaps: Gaps, cause: str | None) -> PathRow:
    when, which = gaps.worst(trial.tolerance)
    time_unit = trial.system.time_unit
    subject = wording.mean_on_the_path(trial.names[which], curve.times[when], time_unit)
    extinctions = tally.extinctions
    infected_runs = extinctions.infected or trial.runs  # a model need name no infected at all
    extinct_runs = extinctions.by(curve.times[-1])
    round_time = extinctions.telling_time()
    time_without = float(extinctions.time_without.mean) if extinctions.sources else None
    predicted_sd = _linear_noise_sd(trial)
    return PathRow(
        engine=trial.engine.name,
        size=trial.size,
        runs=trial.runs,
        rms=float(tally.distances.mean),
        rms_ci=mean_interval(tally.distances),
        gap=float(gaps.gap[when, which]),
        spread=curve.spread(tally.values.sd),
        linear_noise_spread=None if predicted_sd is None else curve.spread(predicted_sd),
        extinct=extinct_runs / infected_runs,
        extinct_ci=share_interval(extinct_runs, infected_runs),
        extinct_early=tally.extinct_early / infected_runs,
        extinct_by=(round_time, extinctions.by(round_time) / infected_runs),
        verdict=gaps.verdict(trial.tolerance),
        explanation=trial.explain(gaps, subject, cause),
        start=trial.system.named_whole_start,
        never_infected=1 - infected_runs / trial.runs,
        time_without_infection=time_without,
        bands=Bands(
            names=trial.total_names(),
            t=curve.times,
            statistics=tally.totals.statistics(),
            ode_t=trial.target.fine_times,
            ode=trial.totals(trial.target.fine_path[:, trial.target_columns]),
        ),
        survival=extinctions.survival(),
    )


def _scale_at_the_end(trial: Trial, curve: _Curve) -> np.ndarray:
    """Each compartment's last value or, where that tends to zero, its peak."""
    last = curve.values[-1]
    tends_to_zero = trial.target.vanishing[trial.target_columns] | (last == 0)
    return np.where(tends_to_zero, curve.peaks, last)


def _end_row(
    trial: Trial, tally: _Tally, path: PathRow, gaps: Gaps, cause: str | None
) -> EquilibriumRow:
    predicted_sd = _linear_noise_sd(trial)
    row = trial.row_of_means(
        gaps,
        cause,
        mean=tally.values.mean[-1],
        sd=tally.values.sd[-1],
        linear_noise_sd=None if predicted_sd is None else predicted_sd[-1],
    )
    return replace(
        row,
        extinct=path.extinct,
        extinct_ci=path.extinct_ci,
        time_without_infection=path.time_without_infection,
    )


def _linear_noise_sd(trial: Trial) -> np.ndarray | None:
    sd = trial.ode.path_sd
    return None if sd is None else sd[:, trial.columns]
