"""The path question: runs go from the model's own start, and are held against the ODE's curve."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from epitwin.base.intervals import mean_interval, share_interval
from epitwin.compare.convergence import explanations
from epitwin.compare.convergence.path_tally import Curve, PathTally
from epitwin.compare.convergence.result import BIAS, TIMING, Bands, EquilibriumRow, PathRow
from epitwin.compare.convergence.trial import Diagnosis, Outcome, Sampling, Trial
from epitwin.compare.convergence.verdicts import Gaps, all_of, on_dying_out
from epitwin.compare.endings import needs_peaks, shares_of
from epitwin.compare.equivalence import DIFFERS, INCONCLUSIVE, RULE_OF_THREE
from epitwin.compare.outbreaks import find_split
from epitwin.model.structure.arrivals import why_never_infected
from epitwin.ode.course import WITH_THE_ODE

MOST_LEFT_ELSEWHERE = 0.75  # of a gap that is due to timing, at any time, once lags are allowed for


@dataclass(frozen=True)
class _Look:
    """The verdicts on the runs so far."""

    path: Gaps
    end: Gaps
    endings: Counter[str]  # how many runs ended in each way
    dying_out: str

    @property
    def against_the_ode(self) -> Counter[str]:
        return Counter({name: runs for name, runs in self.endings.items() if name != WITH_THE_ODE})


def run_path(trial: Trial, endemic: bool, sampling: Sampling) -> Outcome:
    """Judge the whole path, and its end. If `endemic`, other runs answer for the long run."""
    why = why_never_infected(trial.system, trial.ode.solution.t_end)
    if why and not trial.engine.own_rules:  # a user's own rules might bring a case
        row = trial.row_without_means(explanations.no_case_is_possible(why))
        return Outcome(trial=trial, long_run=row, answers_long_run=not endemic)
    if not trial.looks:
        row = trial.row_without_means(trial.why_skipped())
        return Outcome(trial=trial, long_run=row, answers_long_run=not endemic)

    curve = Curve.of(trial)
    peaks = needs_peaks(trial.ode.solution.course)
    task = trial.engine.task(
        trial.system.counting_infections(), curve.times, trial.seed, peaks=peaks
    )
    tally = PathTally(trial, task, curve)
    trial.sample(task, sampling, tally.add, lambda: _is_settled(trial, curve, tally, endemic))
    if trial.system.infected and not tally.extinctions.infected:
        return Outcome(trial=trial, long_run=trial.uninfected_row(), answers_long_run=not endemic)
    return _outcome(trial, curve, tally, endemic)


def _is_settled(trial: Trial, curve: Curve, tally: PathTally, endemic: bool) -> bool:
    if trial.system.infected and not tally.extinctions.infected:
        return False
    look = _look(trial, curve, tally)
    if trial.is_a_check:
        return look.end.verdict(trial.tolerance) != INCONCLUSIVE
    means = [look.path] if endemic else [look.path, look.end]
    verdicts = [gaps.verdict(trial.tolerance) for gaps in means]
    if trial.is_at_own_size:  # then only the verdict on the whole is worth so many runs
        return all_of([*verdicts, look.dying_out]) != INCONCLUSIVE
    return INCONCLUSIVE not in verdicts


def _look(trial: Trial, curve: Curve, tally: PathTally) -> _Look:
    endings: Counter[str] = Counter()
    if tally.outbreaks.ended:
        t_end = float(curve.times[-1])
        split = find_split(trial.system, t_end, trial.minor_chance, tally.outbreaks)
        endings = tally.endings.counts(split)
    lost = endings.total() - endings[WITH_THE_ODE]

    unseen = _unseen(trial, curve, lost)
    weights = curve.long_run_weights
    root_of_runs = math.sqrt(trial.runs)
    path = Gaps.of(
        tally.values.mean - curve.values,
        tally.values.sd / root_of_runs,
        unseen,
        scale=curve.peaks,
        runs=trial.runs,
        caution=trial.caution,
    )
    end = Gaps.of(
        tally.long_run.mean - weights @ curve.values,
        tally.long_run.sd / root_of_runs,
        weights @ unseen,
        scale=trial.target.long_run_scale[trial.target_columns],
        runs=trial.runs,
        caution=trial.caution,
    )
    infected_runs = tally.extinctions.infected or trial.runs  # a model need name no infected at all
    expected = _expected_loss(trial, tally)
    dying_out = on_dying_out(lost, infected_runs, trial.tolerance, trial.caution, expected)
    return _Look(path, end, endings, dying_out)


def _expected_loss(trial: Trial, tally: PathTally) -> float | None:
    """The chance of dying out against the ODE, if theory knows it."""
    if not trial.system.infected or tally.extinctions.sources:
        return 0.0
    size = trial.ode.system.size
    return trial.theory.lost(size) if trial.theory and trial.theory.endings(size) else None


def _unseen(trial: Trial, curve: Curve, lost: int) -> np.ndarray:
    """How far outcomes too rare to be among these runs might move each mean, in individuals."""
    start = curve.values[0]
    rare = RULE_OF_THREE / trial.runs
    # Wherever the ODE has left its start, a rare run might differ from these by one individual.
    unseen = np.where(curve.values != start, rare, 0.0)
    if lost:
        return unseen
    # A rare run might die out, though none of these did. A minor outbreak stays near the start.
    chance = trial.theory.lost(trial.ode.system.size) if trial.theory else None
    if trial.theory and chance is not None:
        shift = trial.ode.growth * abs(trial.theory.shift_by_extinction(trial.ode.system.size))
        return np.asarray(unseen + shift * (rare / chance if chance > rare else 1))
    return np.asarray(unseen + abs(curve.values - start) * min(trial.minor_chance or 0, rare))


def _outcome(trial: Trial, curve: Curve, tally: PathTally, endemic: bool) -> Outcome:
    look = _look(trial, curve, tally)
    apart = trial.odes_are_apart(trial.ode.path[:, trial.columns], curve.values, curve.peaks)
    structure = explanations.ODES_APART if apart else _other_rules(trial)

    when, which = look.path.worst(trial.tolerance)
    on_the_path = Diagnosis(
        cause=_cause(tally, look, np.eye(len(curve.times))[when], which),
        compartment=trial.names[which],
        gap=float(look.path.gap[when, which]),
        mean=float(tally.values.mean[when, which]),
        ode=float(curve.values[when, which]),
        t=float(curve.times[when]),
        structure=structure,
    )
    [which] = look.end.worst(trial.tolerance)
    at_the_end = Diagnosis(
        cause=_cause(tally, look, curve.long_run_weights, which),
        compartment=trial.names[which],
        gap=float(look.end.gap[which]),
        mean=float(tally.long_run.mean[which]),
        ode=float(trial.target_end()[which]),
        t=None,
        structure=structure,
    )
    path = _path_row(trial, curve, tally, look, on_the_path)
    end = _end_row(trial, tally, path, look.end, at_the_end)
    end_decides = not endemic and end.verdict == all_of([path.verdict, end.verdict]) != path.verdict
    return Outcome(
        trial=trial,
        long_run=end,
        answers_long_run=not endemic,
        path=path,
        dying_out=look.dying_out,
        diagnosis=at_the_end if end_decides else on_the_path,
        odes_are_apart=apart and path.verdict == DIFFERS,
    )


def _cause(tally: PathTally, look: _Look, weights: np.ndarray, column: int) -> str:
    """Of the gap in one compartment, at the times that have `weights`.

    It is what takes away over half of it: leaving out the runs that died, or allowing for lags.
    """
    gap = abs(weights @ look.path.gap[:, column])
    lost = look.against_the_ode
    if not tally.lasting_gaps.count:
        return lost.most_common(1)[0][0] if lost else BIAS
    lasting_gap = abs(weights @ tally.lasting_gaps.mean[:, column])
    if lost and lasting_gap < gap / 2:
        return lost.most_common(1)[0][0]
    after_lags = tally.gaps_after_lags.mean[:, column]
    # A lag can also hide a run that never gets going, but only for a while.
    comes_back = abs(after_lags).max() > MOST_LEFT_ELSEWHERE * lasting_gap
    return TIMING if abs(weights @ after_lags) < lasting_gap / 2 and not comes_back else BIAS


def _other_rules(trial: Trial) -> str | None:
    """A way in which the runs may not be following the ODE's rules, or its start."""
    if phrase := trial.what_only_agents_do():
        return phrase
    stages = trial.ode.stages
    if stages.counts_trigger_events:
        return explanations.RECROSSED_THRESHOLD
    infected = list(stages.cases)
    in_runs = stages.whole_start[infected].sum()
    in_ode = stages.start[infected].sum()
    if abs(in_runs - in_ode) > trial.tolerance * in_ode:
        return explanations.rounded_start(in_runs, in_ode)
    return None


def _cause_in_words(diagnosis: Diagnosis, lost_share: float) -> str | None:
    """None if nothing is known but finite-size bias."""
    if diagnosis.structure == explanations.ODES_APART:
        return diagnosis.structure
    if diagnosis.cause not in (BIAS, TIMING):
        return explanations.early_extinctions(lost_share)
    return diagnosis.structure or (explanations.OUT_OF_STEP if diagnosis.cause == TIMING else None)


def _path_row(
    trial: Trial, curve: Curve, tally: PathTally, look: _Look, diagnosis: Diagnosis
) -> PathRow:
    assert diagnosis.t is not None
    time_unit = trial.system.time_unit
    subject = explanations.mean_on_the_path(diagnosis.compartment, diagnosis.t, time_unit)
    extinctions = tally.extinctions
    infected_runs = extinctions.infected or trial.runs
    extinct_runs = extinctions.by(curve.times[-1])
    lost_share = look.against_the_ode.total() / infected_runs
    round_time = extinctions.telling_time()
    time_without = float(extinctions.time_without.mean) if extinctions.sources else None
    noise = trial.ode.noise
    theory = None if trial.what_only_agents_do() else trial.theory
    size = trial.ode.system.size
    endings = shares_of(look.endings, trial.runs, theory.endings(size) if theory else None)
    return PathRow(
        engine=trial.engine.name,
        size=trial.size,
        runs=trial.runs,
        rms=float(tally.distances.mean),
        rms_ci=mean_interval(tally.distances),
        gap=diagnosis.gap,
        gap_half_width=float(look.path.half_width[look.path.worst(trial.tolerance)]),
        predicted_gap=theory.gap(size) if theory else None,
        spread=curve.spread(tally.values.sd),
        linear_noise_spread=curve.spread(noise.sd[:, trial.columns]) if noise else None,
        extinct=extinct_runs / infected_runs,
        extinct_ci=share_interval(extinct_runs, infected_runs),
        extinct_early=lost_share,
        extinct_by=(round_time, extinctions.by(round_time) / infected_runs),
        endings=endings if extinctions.possible else None,
        verdict=look.path.verdict(trial.tolerance),
        explanation=trial.explain(look.path, subject, _cause_in_words(diagnosis, lost_share)),
        start=trial.system.named_whole_start,
        never_infected=1 - infected_runs / trial.runs,
        time_without_infection=time_without,
        bands=_bands(trial, curve, tally),
        survival=extinctions.survival(),
    )


def _bands(trial: Trial, curve: Curve, tally: PathTally) -> Bands:
    assert tally.drawn is not None
    return Bands(
        names=trial.total_names(),
        t=curve.times,
        statistics=tally.totals.statistics(),
        runs=tally.drawn,
        ode_t=trial.target.solution.fine_times,
        ode=trial.totals(trial.target.fine_path[:, trial.target_columns]),
    )


def _end_row(
    trial: Trial, tally: PathTally, path: PathRow, gaps: Gaps, diagnosis: Diagnosis
) -> EquilibriumRow:
    solution = trial.ode.solution
    noise = trial.ode.noise
    # The spread of a mean over a period is not that of the counts at any one time.
    predicted_sd = noise.sd[-1, trial.columns] if noise and not solution.period else None
    bias = None
    if noise and noise.bias is not None and path.extinct_early <= trial.tolerance / 4:
        bias = (solution.long_run_weights @ noise.bias)[trial.columns]
    row = trial.row_of_means(
        gaps,
        _cause_in_words(diagnosis, path.extinct_early),
        mean=tally.long_run.mean,
        sd=tally.long_run.sd,
        linear_noise_sd=predicted_sd,
        ode=trial.ode.long_run[trial.columns],
        bias=bias,
    )
    return replace(
        row,
        extinct=path.extinct,
        extinct_ci=path.extinct_ci,
        time_without_infection=path.time_without_infection,
    )
