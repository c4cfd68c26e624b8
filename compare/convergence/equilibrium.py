"""The equilibrium question: runs start at the ODE's endemic equilibrium, and are averaged."""

from dataclasses import replace

import numpy as np

from epitwin.abm.ensemble import blocks
from epitwin.abm.extinctions import ExtinctionTally
from epitwin.abm.task import Batch, Task
from epitwin.abm.workers import Workers
from epitwin.base.intervals import share_interval
from epitwin.base.moments import Moments, RatioOfSums
from epitwin.base.progress import Tick
from epitwin.compare.convergence import wording
from epitwin.compare.convergence.reference import BURN_IN, WINDOW, EndemicState
from epitwin.compare.convergence.result import EquilibriumRow
from epitwin.compare.convergence.trial import Trial
from epitwin.compare.convergence.verdicts import FEWEST_RUNS, RULE_OF_THREE, Gaps
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import why_never_infected

POINTS = 121  # the even times in the window at which each run is seen
CLEAR_OF_NOISE = 4.5  # an infection should last if its mean is this many standard deviations


class _Tally:
    """What the runs show, gathered as they finish. A run counts until it loses the infection."""

    def __init__(self, trial: Trial, task: Task, centre: np.ndarray) -> None:
        self._trial = trial
        self._task = task
        self.centre = centre  # the ODE's equilibrium, from which the offsets are taken
        self.offsets = RatioOfSums()
        self.squared_offsets = RatioOfSums()
        self.time_without_infection = Moments()
        self.extinctions = ExtinctionTally(task.system, task.times[-1])

    def add(self, batch: Batch) -> None:
        system = self._task.system
        times = self._task.times
        values = system.column_values(batch.states, times)[..., self._trial.columns]
        # A run that awaits its first case has nan for its time, and so it counts too.
        is_counted = ~(times >= batch.extinction_times[:, None])
        times_counted = is_counted.sum(axis=1)
        offsets = np.where(is_counted[..., None], values - self.centre, 0.0)
        self.offsets.add(offsets.sum(axis=1), times_counted)
        self.squared_offsets.add(np.square(offsets).sum(axis=1), times_counted)
        has_infected = batch.states[..., list(system.infected)].any(axis=2)
        self.time_without_infection.add(1 - has_infected.mean(axis=1))
        self.extinctions.add(batch)
        self._trial.keep_features(values, batch.extinction_times)

    @property
    def survivors(self) -> int:
        """How many runs kept the infection through the burn-in."""
        return self.offsets.contributors

    @property
    def extinct_runs(self) -> int:
        return self.extinctions.by(self._task.times[-1])

    @property
    def mean(self) -> np.ndarray:
        return self.centre + self.offsets.value

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.squared_offsets.value - self.offsets.value**2, 0))


def run_equilibrium(trial: Trial, workers: Workers, tick: Tick) -> EquilibriumRow:
    """Hold the time average of the runs that keep the infection against the ODE's equilibrium."""
    endemic = trial.ode.endemic
    assert endemic
    start = trial.system.start.copy()
    start[: len(endemic.values)] = endemic.values
    system = trial.system.starting_at(start)
    times = endemic.relaxation_time * np.linspace(BURN_IN, BURN_IN + WINDOW, POINTS)
    seed = trial.seed + 1  # the path at this size has `trial.seed`
    task = trial.engine.task(system, times, seed, stop_at_extinction=True)
    if why_never_infected(system, times[-1]) or why_never_infected(staged(system), times[-1]):
        why = wording.equilibrium_rounds_to_nobody(trial.size, remedy_for_extinction(trial))
        return trial.row_without_means(why)

    tally = _Tally(trial, task, endemic.values[trial.columns])
    for batch in blocks(task, trial.runs, workers, tick):
        tally.add(batch)

    if not tally.extinctions.infected:
        return trial.uninfected_row()
    if tally.survivors < FEWEST_RUNS:
        why = wording.too_few_survivors(tally.survivors, trial.runs, remedy_for_extinction(trial))
        return trial.row_without_means(why, trial.runs, tally.extinct_runs)
    row = _row_of_means(trial, endemic, tally)
    return _with_extinctions(row, tally)


def _row_of_means(trial: Trial, endemic: EndemicState, tally: _Tally) -> EquilibriumRow:
    target = trial.target_equilibrium()
    scale = np.where(target > 0, target, trial.target_peaks())
    # A count might be off by one individual too seldom for these runs to have shown it.
    unseen = np.where(target > 0, RULE_OF_THREE / tally.survivors / POINTS, 0.0)
    gaps = Gaps.of(
        tally.mean - target, tally.offsets.error, unseen, scale=scale, runs=tally.survivors
    )
    cause = trial.structural_cause(tally.centre, target, scale)
    predicted_sd = None if endemic.sd is None else endemic.sd[trial.columns]
    return trial.row_of_means(
        gaps, cause, mean=tally.mean, sd=tally.sd, linear_noise_sd=predicted_sd
    )


def _with_extinctions(row: EquilibriumRow, tally: _Tally) -> EquilibriumRow:
    share = tally.extinct_runs / row.runs
    explanation = row.explanation
    if tally.extinct_runs:
        explanation += " " + wording.counted_until_extinct(share)
    time_without_infection = None
    if tally.extinctions.sources:
        time_without_infection = float(tally.time_without_infection.mean)
    return replace(
        row,
        extinct=share,
        extinct_ci=share_interval(tally.extinct_runs, row.runs),
        time_without_infection=time_without_infection,
        explanation=explanation,
    )


def remedy_for_extinction(trial: Trial) -> str:
    """A sentence with the size at which the infected stand well clear of their own noise."""
    endemic = trial.ode.endemic
    if endemic is None or endemic.sd is None:
        return wording.TAKES_A_LARGER_SIZE
    infected = trial.ode.infected
    # The mean grows as the size does, and the noise as its square root.
    growth = (CLEAR_OF_NOISE * endemic.sd[infected].sum() / endemic.values[infected].sum()) ** 2
    if growth <= 1:
        return wording.TAKES_MORE_RUNS
    return wording.lasts_from_size(growth * trial.size, growth * endemic.events)
