"""The equilibrium question: runs start at the ODE's endemic equilibrium, and are averaged."""

from dataclasses import replace

import numpy as np

from epitwin.abm.extinctions import ExtinctionTally
from epitwin.abm.task import Batch, Task
from epitwin.base.intervals import share_interval
from epitwin.base.moments import Moments, RatioOfSums
from epitwin.compare.convergence import explanations
from epitwin.compare.convergence.reference import BURN_IN, WINDOW
from epitwin.compare.convergence.result import BIAS, EquilibriumRow
from epitwin.compare.convergence.trial import Diagnosis, Outcome, Sampling, Trial
from epitwin.compare.convergence.verdicts import Gaps, on_dying_out
from epitwin.compare.equivalence import FEWEST_RUNS, INCONCLUSIVE, RULE_OF_THREE
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import why_never_infected
from epitwin.ode.fate import EndemicState

POINTS = 121  # the even times in the window at which each run is seen
HOPELESS = 0.9  # where a larger share of the runs dies out, more runs are not worth making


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
        has_infected = batch.states[..., list(system.cases)].any(axis=2)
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


def run_equilibrium(trial: Trial, sampling: Sampling) -> Outcome:
    """Hold the time average of the runs that keep the infection against the ODE's equilibrium."""
    endemic = trial.ode.endemic
    assert endemic
    if not trial.looks:
        return _without_runs(trial, endemic, _why_skipped(trial, endemic))
    start = trial.system.start.copy()
    start[: len(endemic.values)] = endemic.values
    system = trial.system.starting_at(start)
    times = endemic.relaxation_time * np.linspace(BURN_IN, BURN_IN + WINDOW, POINTS)
    if why_never_infected(system, times[-1]) or why_never_infected(staged(system), times[-1]):
        why = explanations.equilibrium_rounds_to_nobody(trial.size, _remedy(trial, endemic))
        return _without_runs(trial, endemic, why)

    seed = trial.seed + 1  # the path at this size has `trial.seed`
    task = trial.engine.task(system, times, seed, stop_at_extinction=True)
    tally = _Tally(trial, task, endemic.values[trial.columns])
    trial.sample(task, sampling, tally.add, lambda: _is_settled(trial, endemic, tally))
    return _judge(trial, endemic, tally)


def _is_settled(trial: Trial, endemic: EndemicState, tally: _Tally) -> bool:
    if tally.extinct_runs > HOPELESS * trial.runs:
        return True
    outcome = _judge(trial, endemic, tally)
    decides_own_size = trial.is_at_own_size and not trial.is_a_check
    is_open = decides_own_size and outcome.dying_out == INCONCLUSIVE
    return outcome.long_run.verdict != INCONCLUSIVE and not is_open


def _without_runs(trial: Trial, endemic: EndemicState, why: str) -> Outcome:
    row = replace(trial.row_without_means(why), predicted=_predicted(trial, endemic))
    return Outcome(trial=trial, long_run=row, answers_long_run=True)


def _judge(trial: Trial, endemic: EndemicState, tally: _Tally) -> Outcome:
    if not tally.extinctions.infected:
        return Outcome(trial=trial, long_run=trial.uninfected_row(), answers_long_run=True)
    target = trial.target_equilibrium()
    scale = np.where(target > 0, target, trial.target_peaks())
    apart = trial.odes_are_apart(tally.centre, target, scale)
    diagnosis = None
    if tally.survivors < FEWEST_RUNS:
        why = explanations.too_few_survivors(tally.survivors, trial.runs, _remedy(trial, endemic))
        row = trial.row_without_means(why, trial.runs, tally.extinct_runs)
        row = replace(row, predicted=_predicted(trial, endemic))
    else:
        # A count might be off by one individual too seldom for these runs to have shown it.
        unseen = np.where(target > 0, RULE_OF_THREE / tally.survivors / POINTS, 0.0)
        gaps = Gaps.of(
            tally.mean - target,
            tally.offsets.error,
            unseen,
            scale=scale,
            runs=tally.survivors,
            caution=trial.caution,
        )
        structure = explanations.ODES_APART if apart else trial.what_only_agents_do()
        row = _with_extinctions(_row_of_means(trial, endemic, tally, gaps, structure), tally)
        [worst] = gaps.worst(trial.tolerance)
        diagnosis = Diagnosis(
            cause=BIAS,
            compartment=trial.names[worst],
            gap=float(gaps.gap[worst]),
            mean=float(tally.mean[worst]),
            ode=float(target[worst]),
            t=None,
            structure=structure,
        )
    return Outcome(
        trial=trial,
        long_run=row,
        answers_long_run=True,
        dying_out=_on_dying_out(trial, endemic, tally),
        diagnosis=diagnosis,
        odes_are_apart=apart,
    )


def _on_dying_out(trial: Trial, endemic: EndemicState, tally: _Tally) -> str:
    growth = endemic.growth_to_last(trial.ode.infected)
    should_last = growth is not None and growth <= 1 and not trial.engine.own_rules
    expected = 0.0 if should_last or tally.extinctions.sources else None
    return on_dying_out(tally.extinct_runs, trial.runs, trial.tolerance, trial.caution, expected)


def _bias(trial: Trial, endemic: EndemicState) -> np.ndarray | None:
    if endemic.noise is None or endemic.noise.bias is None:
        return None
    return endemic.noise.bias[trial.columns]


def _predicted(trial: Trial, endemic: EndemicState) -> dict[str, float] | None:
    return trial.corrected(endemic.values[trial.columns], _bias(trial, endemic))


def _row_of_means(
    trial: Trial, endemic: EndemicState, tally: _Tally, gaps: Gaps, cause: str | None
) -> EquilibriumRow:
    return trial.row_of_means(
        gaps,
        cause,
        mean=tally.mean,
        sd=tally.sd,
        linear_noise_sd=endemic.noise.sd[trial.columns] if endemic.noise else None,
        ode=tally.centre,
        bias=_bias(trial, endemic),
    )


def _with_extinctions(row: EquilibriumRow, tally: _Tally) -> EquilibriumRow:
    share = tally.extinct_runs / row.runs
    explanation = row.explanation
    if tally.extinct_runs:
        explanation += " " + explanations.averaged_while_infected(share)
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


def _why_skipped(trial: Trial, endemic: EndemicState) -> str:
    why = trial.why_skipped()
    if trial.engine.individuals:
        return why
    slow = explanations.slow_to_relax(endemic.relaxation_time, trial.system.time_unit)
    return f"{why} {slow}"


def _remedy(trial: Trial, endemic: EndemicState) -> str:
    """A sentence with the size at which the infected stand well clear of their own noise."""
    growth = endemic.growth_to_last(trial.ode.infected)
    if growth is None:
        return explanations.TAKES_A_LARGER_SIZE
    if growth <= 1:
        return explanations.TAKES_MORE_RUNS
    return explanations.lasts_from_size(growth * trial.size)
