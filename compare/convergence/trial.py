"""A trial: the runs of one engine at one size, for one question.

path.py and equilibrium.py make the runs. What they share is here.
"""

from dataclasses import dataclass, field

import numpy as np

from epitwin.base.intervals import share_interval
from epitwin.base.names import stem
from epitwin.compare.convergence import wording
from epitwin.compare.convergence.reference import Reference
from epitwin.compare.convergence.result import INCONCLUSIVE, EquilibriumRow
from epitwin.compare.convergence.verdicts import FEWEST_RUNS, Gaps
from epitwin.engines import Engine
from epitwin.model.trajectories import MOST_LINES
from epitwin.model.variants import well_mixed

KEPT_RUNS = 2000  # about how many runs' features are kept, for the test between engines


@dataclass(kw_only=True)
class Trial:
    ode: Reference  # of the model that is run
    target: Reference  # what the runs are held against: `ode`, unless another model's was asked for
    engine: Engine
    from_equilibrium: bool  # if not, the runs go from the model's own start
    runs: int
    work: float  # as a share of the engine's allowance; 0 if it is beyond the budget
    seed: int
    tolerance: float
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

    # The target's values, in the shared compartments

    def target_end(self) -> np.ndarray:
        return self.target.path[-1][self.target_columns]

    def target_equilibrium(self) -> np.ndarray:
        """Its endemic equilibrium or, unless both models have one, the end of its path."""
        if self.ode.endemic and self.target.endemic:
            return self.target.endemic.values[self.target_columns]
        return self.target_end()

    def target_peaks(self) -> np.ndarray:
        """As a scale for gaps, so one individual for a compartment that stays empty."""
        peaks = self.target.fine_path[:, self.target_columns].max(axis=0)
        return np.where(peaks > 0, peaks, 1.0)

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

    def structural_cause(
        self, ode_values: np.ndarray, target_values: np.ndarray, scale: np.ndarray
    ) -> str | None:
        """A cause of gaps that lies in what is compared, and that no size would cure."""
        if (abs(ode_values - target_values) > self.tolerance / 2 * scale).any():
            return wording.ODES_APART
        if self.engine.own_rules:
            return wording.own_rules(self.engine.name)
        if not self.engine.individuals:
            return None
        features = list(self.system.agent_features)
        if self.ode.stages.approximations:
            features.append(wording.EXACT_STAYS)
        return wording.agent_features(features) if features else None

    def explain(self, gaps: Gaps, subject: str, cause: str | None) -> str:
        """`subject` names the worst gap, and `cause` is its cause if one is known."""
        if gaps.runs < FEWEST_RUNS:
            return wording.too_few_runs(gaps.runs, FEWEST_RUNS)
        worst = gaps.worst(self.tolerance)
        return wording.explain_gap(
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
    ) -> EquilibriumRow:
        """The means and their verdict. The caller adds the share that died out."""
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
            explanation=self.explain(gaps, wording.mean_at_equilibrium(self.names[worst]), cause),
            ci={name: (low[name], high[name]) for name in self.names},
            gap=dict(zip(self.names, gaps_and_half_widths, strict=True)),
            sd=self.at_written_size(sd),
            linear_noise_sd=predicted_sd,
        )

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

    def uninfected_row(self) -> EquilibriumRow:
        """For runs that were made, but in none of which anybody was infected."""
        why = wording.nobody_was_infected(self.engine.name, self.size, self.runs)
        return self.row_without_means(why)
