"""A trial: the runs of one engine at one size, for one question.

path.py and equilibrium.py make the runs. What they share is here.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epitwin.abm.ensemble import blocks
from epitwin.abm.task import Batch, Task
from epitwin.abm.workers import Workers
from epitwin.base.errors import Unavailable
from epitwin.base.intervals import share_interval
from epitwin.base.names import stem
from epitwin.base.progress import Stage, Tick
from epitwin.compare.convergence import explanations
from epitwin.compare.convergence.reference import Reference
from epitwin.compare.convergence.result import EquilibriumRow, PathRow
from epitwin.compare.convergence.theory import Theory
from epitwin.compare.convergence.verdicts import Gaps
from epitwin.compare.equivalence import AGREES, DIFFERS, FEWEST_RUNS, INCONCLUSIVE
from epitwin.engines import Engine
from epitwin.exact.branching import minor_chance
from epitwin.model.trajectories import MOST_LINES
from epitwin.model.variants import well_mixed

KEPT_RUNS = 2000  # about how many runs' features are kept, for the test between engines
EARLY_LOOKS = 0.2  # the share of the 5% chance of missing that all looks but the last divide
MOST_CORRECTION = 0.5  # of a count, beyond which its 1/N correction means nothing


@dataclass
class Sampling:
    """Who makes the runs, and the progress bar, on which each search has a weight of 1."""

    workers: Workers
    stage: Stage
    _left: float = 1.0  # of the present search's weight

    def announce(self, trial: "Trial", runs: int) -> Tick:
        """How much is to come is not known, so each step takes a share of what is left."""
        weight = self._left * min(2 * runs * trial.cost, 0.6)
        self._left -= weight
        return self.stage(
            f"{trial.engine.name}, size {trial.size:,}, {trial.question}", weight, runs
        )

    def end_search(self) -> None:
        self.stage("", self._left, 1)
        self._left = 1.0


@dataclass(kw_only=True)
class Trial:
    ode: Reference  # of the model that is run
    target: Reference  # what the runs are held against: `ode`, unless another model's was asked for
    theory: Theory | None  # if it covers these runs
    engine: Engine
    from_equilibrium: bool  # if not, the runs go from the model's own start
    is_at_own_size: bool
    is_a_check: bool  # on another engine, so that only the long run is worth more of its runs
    looks: list[int]  # how many runs there will have been at each; none if it is beyond the budget
    cost: float  # of one run, as a share of the engine's allowance
    seed: int
    tolerance: float
    runs: int = 0  # made so far
    caution: float = 1  # what divides the chance of missing at the present look
    features: list[np.ndarray] = field(default_factory=list)  # filled by `keep_features`

    def __post_init__(self) -> None:
        as_written = self.ode.system
        self.system = as_written if self.engine.individuals else well_mixed(as_written)
        self.size = round(self.system.size)
        # Only the compartments that the two models share are compared.
        self.names = [name for name in self.ode.names if name in self.target.names]
        self.columns = [self.ode.names.index(name) for name in self.names]
        self.target_columns = [self.target.names.index(name) for name in self.names]

    @property
    def question(self) -> str:
        return "equilibrium" if self.from_equilibrium else "path"

    @cached_property
    def minor_chance(self) -> float | None:
        """Of a minor outbreak by branching, with the rules of t = 0."""
        if not self.system.infected:
            return None
        try:
            return minor_chance(well_mixed(self.system).frozen()).overall
        except Unavailable:
            return None

    def sample(
        self,
        task: Task,
        sampling: Sampling,
        add: Callable[[Batch], None],
        is_settled: Callable[[], bool],
    ) -> None:
        """Make runs until a look at them settles the question, or the last look is reached.

        The looks divide the 5% chance of missing among them, so that stopping early adds no error.
        """
        early_looks = len(self.looks) - 1
        for look, total in enumerate(self.looks):
            more = total - self.runs
            # The other question has the seeds in between.
            further = replace(task, seed=task.seed + 2 * look)
            for batch in blocks(further, more, sampling.workers, sampling.announce(self, more)):
                add(batch)
            self.runs = total
            if look < early_looks:
                self.caution = early_looks / EARLY_LOOKS
                if is_settled():
                    return
            elif early_looks:
                self.caution = 1 / (1 - EARLY_LOOKS)

    # The target's values, in the shared compartments

    def target_end(self) -> np.ndarray:
        return self.target.long_run[self.target_columns]

    def target_equilibrium(self) -> np.ndarray:
        """Its endemic equilibrium or, unless both models have one, the end of its path."""
        if self.ode.endemic and self.target.endemic:
            return self.target.endemic.values[self.target_columns]
        return self.target_end()

    def target_peaks(self) -> np.ndarray:
        return self.target.peaks[self.target_columns]

    # Other views of values in the shared compartments

    def at_written_size(self, values: np.ndarray) -> dict[str, float]:
        scaled = values / self.ode.stages.k
        return dict(zip(self.names, scaled.tolist(), strict=True))

    def total_names(self) -> list[str]:
        """The names of the columns of `totals`."""
        if len(self.names) <= MOST_LINES:
            return self.names
        return list(dict.fromkeys(stem(name) for name in self.names))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The values, added up over strata if there are many."""
        if len(self.names) <= MOST_LINES:
            return values
        stems = np.array([stem(name) for name in self.names])
        membership = stems[:, None] == np.array(self.total_names())
        return values @ membership.astype(float)

    def keep_features(self, values: np.ndarray, extinction_times: np.ndarray) -> None:
        """Keep a row of numbers about each run of a batch, for the test between engines.

        They are its means over time, its means over the first quarter of the times, and the time
        at which it died out, which is -1 if it was never infected.
        """
        if sum(len(batch) for batch in self.features) >= KEPT_RUNS:
            return
        totals = self.totals(values)
        first_quarter = totals[:, : totals.shape[1] // 4]
        died_out = np.where(np.isnan(extinction_times), -1, extinction_times.round(9))
        features = [totals.mean(axis=1), first_quarter.mean(axis=1), died_out]
        self.features.append(np.column_stack(features))

    # Explanations

    def odes_are_apart(self, ode: np.ndarray, target: np.ndarray, scale: np.ndarray) -> bool:
        return bool((abs(ode - target) > self.tolerance / 2 * scale).any())

    def what_only_agents_do(self) -> str | None:
        """A cause of gaps that no size would cure."""
        if self.engine.own_rules:
            return explanations.own_rules(self.engine.name)
        if not self.engine.individuals:
            return None
        features = list(self.system.agent_features)
        if self.ode.stages.approximations:
            features.append(explanations.EXACT_STAYS)
        return explanations.agent_features(features) if features else None

    def explain(self, gaps: Gaps, subject: str, cause: str | None) -> str:
        """`subject` names the worst gap, and `cause` is its cause if one is known."""
        if gaps.runs < FEWEST_RUNS:
            return explanations.too_few_runs(gaps.runs, FEWEST_RUNS)
        worst = gaps.worst(self.tolerance)
        return explanations.explain_gap(
            subject=subject,
            gap=float(gaps.gap[worst]),
            half_width=float(gaps.half_width[worst]),
            verdict=gaps.verdict(self.tolerance),
            cause=cause,
            tolerance=self.tolerance,
            size=self.size,
            runs=self.runs,
        )

    # Rows of the equilibrium question

    def row_of_means(
        self,
        gaps: Gaps,
        cause: str | None,
        *,
        mean: np.ndarray,
        sd: np.ndarray,
        linear_noise_sd: np.ndarray | None,
        ode: np.ndarray,
        bias: np.ndarray | None,
    ) -> EquilibriumRow:
        """The means and their verdict. The caller adds the share that died out.

        `ode` and `bias` are those of the model that is run.
        """
        half_width = gaps.half_width * gaps.scale
        low = self.at_written_size(mean - half_width)
        high = self.at_written_size(mean + half_width)
        gaps_and_half_widths = zip(gaps.gap.tolist(), gaps.half_width.tolist(), strict=True)
        predicted_sd = None if linear_noise_sd is None else self.at_written_size(linear_noise_sd)
        [worst] = gaps.worst(self.tolerance)
        return EquilibriumRow(
            engine=self.engine.name,
            size=self.size,
            runs=self.runs,
            mean=dict(self.at_written_size(mean)),
            extinct=None,
            extinct_ci=None,
            verdict=gaps.verdict(self.tolerance),
            explanation=self.explain(
                gaps, explanations.mean_at_equilibrium(self.names[worst]), cause
            ),
            ci={name: (low[name], high[name]) for name in self.names},
            gap=dict(zip(self.names, gaps_and_half_widths, strict=True)),
            sd=self.at_written_size(sd),
            linear_noise_sd=predicted_sd,
            predicted=self.corrected(ode, bias),
        )

    def corrected(self, ode: np.ndarray, bias: np.ndarray | None) -> dict[str, float] | None:
        """The ODE's values with their 1/N correction, if that is small enough to mean anything."""
        if bias is None or self.what_only_agents_do():
            return None
        scale = np.where(self.ode.solution.vanishing, self.ode.peaks, 0)[self.columns]
        if not (abs(bias) <= MOST_CORRECTION * np.maximum(ode, scale) + 1e-9).all():
            return None
        return self.at_written_size(np.maximum(ode + bias, 0))

    def row_without_means(
        self, explanation: str, runs: int = 0, extinct_runs: int = 0
    ) -> EquilibriumRow:
        return EquilibriumRow(
            engine=self.engine.name,
            size=self.size,
            runs=runs,
            mean=dict.fromkeys(self.names),
            extinct=extinct_runs / runs if runs else None,
            extinct_ci=share_interval(extinct_runs, runs) if runs else None,
            verdict=INCONCLUSIVE,
            explanation=explanation,
        )

    def why_skipped(self) -> str:
        events = self.ode.workload(self.from_equilibrium).all_events
        return explanations.beyond_the_budget(self.question, self.engine.title, self.size, events)

    def uninfected_row(self) -> EquilibriumRow:
        """For runs that were made, but in none of which anybody was infected."""
        why = explanations.nobody_was_infected(self.engine.name, self.size, self.runs)
        return self.row_without_means(why)


@dataclass(frozen=True)
class Diagnosis:
    """What the runs show about the cause of the gap that decides a verdict."""

    cause: str  # an ending, bias or timing: what it is, unless `structure` explains it
    compartment: str
    gap: float  # relative, as the tolerance is
    mean: float  # in individuals
    ode: float
    t: float | None  # None for the long run
    structure: str | None  # a phrase, if the runs and the ODE may follow different rules


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What a trial found."""

    trial: Trial
    long_run: EquilibriumRow  # from runs that went from the start, it is about where they end
    answers_long_run: bool  # if not, runs from the equilibrium do
    path: PathRow | None = None  # None too if nobody is infected in any run; `long_run` says why
    dying_out: str = INCONCLUSIVE  # the verdict on the share of runs that does, against the ODE
    diagnosis: Diagnosis | None = None
    odes_are_apart: bool = False

    @property
    def long_run_holds(self) -> bool:
        """The mean of a few survivors may agree, but that is no ground for trusting the ODE."""
        row = self.long_run
        few_survive = self.trial.from_equilibrium and (row.extinct or 0) > self.trial.tolerance
        return row.verdict == AGREES and not few_survive

    @property
    def rules_out_own_size(self) -> bool:
        verdicts = (self.dying_out, self.path.verdict if self.path else None)
        return self.trial.is_at_own_size and DIFFERS in verdicts

    @property
    def holds(self) -> bool:
        """Whether the means agree, in all that the trial was to answer."""
        path_holds = self.trial.from_equilibrium or bool(self.path and self.path.verdict == AGREES)
        return path_holds and (self.long_run_holds or not self.answers_long_run)
