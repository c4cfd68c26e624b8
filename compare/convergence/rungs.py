"""One rung of the ladder: the runs of one engine at one size, set against the ODE."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epitwin.abm.ensemble import blocks
from epitwin.abm.extinctions import Extinctions
from epitwin.abm.summaries import Summariser
from epitwin.abm.workers import Workers
from epitwin.base.errors import Unavailable
from epitwin.base.intervals import mean_interval, share_interval
from epitwin.base.moments import Moments, RatioOfSums
from epitwin.base.names import stem
from epitwin.base.progress import Tick
from epitwin.compare.convergence.reference import BURN_IN, WINDOW, Reference
from epitwin.compare.convergence.result import Bands, EquilibriumRow, PathRow
from epitwin.compare.convergence.verdicts import FEWEST_RUNS, INCONCLUSIVE, Gaps, explain
from epitwin.display.words import figure, moment, percent
from epitwin.engines import Engine
from epitwin.exact.branching import extinction_chances, minor_outbreak_chance
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import why_never_infected
from epitwin.model.trajectories import MOST_LINES
from epitwin.model.variants import well_mixed

KEPT_RUNS = 2000  # whose features are kept, for the test between engines


@dataclass
class Rung:
    own: Reference
    other: Reference  # whose ODE is the standard: `own`, unless another model's was asked for
    engine: Engine
    name: str  # of the engine
    runs: int
    seed: int
    tolerance: float
    features: list[np.ndarray] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.model = self.own.model if self.agents else well_mixed(self.own.model)
        self.size, self.k = round(self.model.size), self.own.system.k
        self.names = [name for name in self.own.names if name in self.other.names]
        self.mine = [self.own.names.index(name) for name in self.names]
        self.theirs = [self.other.names.index(name) for name in self.names]

    @property
    def agents(self) -> bool:
        return self.engine.individuals

    def _by_name(self, values: np.ndarray | None) -> dict[str, float] | None:
        return (
            None
            if values is None
            else dict(zip(self.names, (values / self.k).tolist(), strict=True))
        )

    def _totals(self, values: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The shared compartments, added up over strata if there are many."""
        if len(self.names) <= MOST_LINES:
            return self.names, values
        stems = np.array([stem(name) for name in self.names])
        groups = list(dict.fromkeys(stems.tolist()))
        return groups, values @ (stems[:, None] == np.array(groups)).astype(float)

    def _keep(self, values: np.ndarray, extinction_times: np.ndarray) -> None:
        if sum(map(len, self.features)) < KEPT_RUNS:
            totals = self._totals(values)[1]
            early = totals[:, : totals.shape[1] // 4].mean(axis=1)
            ends = np.where(np.isnan(extinction_times), -1, extinction_times.round(9))
            self.features.append(np.column_stack([totals.mean(axis=1), early, ends]))

    def _other_cause(self, own: np.ndarray, standard: np.ndarray, scale: np.ndarray) -> str | None:
        if (abs(own - standard) > self.tolerance / 2 * scale).any():
            return "the two models' own ODEs are apart, and no size will close that"
        if self.engine.own_rules:
            return f"{self.name} acts on the agents in ways that the ODE knows nothing of"
        features = self.model.agent_features
        if self.own.system.approximations:
            features.append("exact stays")
        return (
            f"the agents have {' and '.join(features)}, unlike the ODE"
            if features and self.agents
            else None
        )

    def _unseen_minor_outbreaks(self) -> float:
        """The share of runs that might die out early although none of these did."""
        with suppress(Unavailable):
            if self.model.infected_names:
                frozen = well_mixed(self.model)
                frozen = frozen.frozen()
                return min(minor_outbreak_chance(frozen, extinction_chances(frozen)), 3 / self.runs)
        return 0.0

    def path(
        self, workers: Workers, tick: Tick, endemic: bool
    ) -> tuple[PathRow | None, EquilibriumRow]:
        """From the model's own start: the whole path, and its end as the equilibrium.

        There is no path to judge if nobody is infected in any run.
        """
        why = why_never_infected(self.model, self.own.fine_times[-1])
        if why and not self.engine.own_rules:  # whose own rules might bring a case
            return None, self.unsettled(f"{why[0].upper()}{why[1:]}.")
        own, times, standard = self.own, self.own.times, self.other.path[:, self.theirs]
        peak = self.other.fine_path[:, self.theirs].max(axis=0)
        peak, even = np.where(peak > 0, peak, 1.0), own.even
        task = self.engine.task(self.model, times, self.seed)
        moments = Moments()
        distances = Moments()
        spread = Summariser()
        ends = Extinctions(task.system, times[-1])
        early, lasts = 0, math.inf if endemic else own.lasts_until
        for batch in blocks(task, self.runs, workers, tick):
            values = task.system.read(batch.states, times)[..., self.mine]
            moments.add(values)
            distances.add(np.sqrt(np.square((values - standard)[:, even] / peak).mean(axis=(1, 2))))
            spread.add(self._totals(values)[1])
            ends.add(batch)
            early += int((batch.extinction_times < lasts).sum())
            self._keep(values, batch.extinction_times)
        if self.model.infected_names and not ends.infected:
            return None, self._uninfected()
        unseen = 3 / self.runs * (standard != standard[0])  # of one individual
        unseen += abs(standard - standard[0]) * (0 if early else self._unseen_minor_outbreaks())
        gap, error = moments.mean - standard, moments.sd / math.sqrt(self.runs)
        cause = self._other_cause(own.path[:, self.mine], standard, peak) or self._path_cause(early)
        gaps = Gaps.of(gap / peak, error / peak, unseen / peak, self.runs)
        when, which = gaps.worst(self.tolerance)
        subject = (
            f"Relative to its peak, mean {self.names[which]} at "
            f"{moment(times[when], self.model.time_unit)}"
        )
        dead, telling = ends.by(times[-1]), ends.telling_time()
        infected = ends.infected or self.runs  # a model need name no infected at all
        sd = None if own.path_sd is None else own.path_sd[:, self.mine]
        groups, curve = self._totals(self.other.fine_path[:, self.theirs])
        path = PathRow(
            engine=self.name,
            size=self.size,
            runs=self.runs,
            rms=float(distances.mean),
            rms_ci=mean_interval(distances),
            gap=float(gaps.gap[when, which]),
            spread=float(np.sqrt(np.square(moments.sd[even] / peak).mean())),
            linear_noise_spread=None
            if sd is None
            else float(np.sqrt(np.square(sd[even] / peak).mean())),
            extinct=dead / infected,
            extinct_ci=share_interval(dead, infected),
            extinct_early=early / infected,
            extinct_by=(telling, ends.by(telling) / infected),
            verdict=gaps.verdict(self.tolerance),
            explanation=explain(gaps, self.tolerance, subject, self.size, self.runs, cause),
            start=self.model.named_whole_start,
            never_infected=1 - infected / self.runs,
            time_without_infection=float(ends.time_without.mean) if ends.sources else None,
            bands=Bands(groups, times, spread.statistics(), self.other.fine_times, curve),
            survival=ends.survival(),
        )
        last = standard[-1]
        scale = np.where(self.other.vanishing[self.theirs] | (last == 0), peak, last)
        gaps = Gaps.of(gap[-1] / scale, error[-1] / scale, unseen[-1] / scale, self.runs)
        final = (moments.mean[-1], moments.sd[-1], None if sd is None else sd[-1])
        end = self._equilibrium_row(gaps, scale, final, cause)
        return path, replace(
            end,
            extinct=path.extinct,
            extinct_ci=path.extinct_ci,
            time_without_infection=path.time_without_infection,
        )

    def _uninfected(self) -> EquilibriumRow:
        return self.unsettled(
            f"At size {self.size:,} nobody was infected in any of {self.runs:,} {self.name} runs. "
            "It takes more runs, a larger size or a later end."
        )

    def _path_cause(self, early: int) -> str | None:
        if early < self.tolerance / 4 * self.runs or not early:
            system = self.own.system
            if system.graph.variables(system.triggers) & set(range(system.n)):
                return (
                    "finite-size bias, or else runs that cross the threshold of a `when` back "
                    "and forth and fire it more often than the ODE, which no size cures"
                )
            infected = list(system.infected)
            whole, exact = system.whole_start[infected].sum(), system.start[infected].sum()
            if abs(whole - exact) > self.tolerance * exact:
                return (
                    f"the runs start with {whole:,.0f} infected, and the ODE with "
                    f"{figure(exact, 3)}. Give both one count with --start"
                )
            return None
        share, trough = percent(early / self.runs), self.own.trough
        if trough and trough.infected < 1:
            return (
                f"the ODE passes through a trough of {figure(trough.infected, 2)} infected, which "
                f"whole individuals cannot, so {share} of runs died out. The trough holds one "
                f"from a size of about {figure(trough.size_for_one, 2)}"
            )
        return f"{share} of runs died out while the ODE's infection goes on"

    def equilibrium(self, workers: Workers, tick: Tick) -> EquilibriumRow:
        """From the endemic equilibrium: the time average of the runs that keep the infection."""
        steady, standard = self.own.steady, self.standard()
        assert steady
        start = self.model.start.copy()
        start[: len(steady.values)] = steady.values
        model = self.model.starting_at(start)
        times = steady.relaxation_time * np.linspace(BURN_IN, BURN_IN + WINDOW, 121)
        means, squares, empty = RatioOfSums(), RatioOfSums(), Moments()
        centre = steady.values[self.mine]
        task = self.engine.task(model, times, self.seed + 1, stop_at_extinction=True)
        if any(why_never_infected(system, times[-1]) for system in (model, staged(model))):
            nobody = f"At size {self.size:,} the equilibrium's infected round to nobody."
            return self.unsettled(f"{nobody} {self.what_it_takes()}")
        ends = Extinctions(task.system, times[-1])
        for batch in blocks(task, self.runs, workers, tick):
            values = task.system.read(batch.states, times)[..., self.mine]
            alive = ~(times >= batch.extinction_times[:, None])  # as are runs that await a case
            offsets = (values - centre) * alive[..., None]
            means.add(offsets.sum(axis=1), alive.sum(axis=1))
            squares.add(np.square(offsets).sum(axis=1), alive.sum(axis=1))
            empty.add(1 - batch.states[..., list(task.system.infected)].any(axis=2).mean(axis=1))
            ends.add(batch)
            self._keep(values, batch.extinction_times)
        if not ends.infected:
            return self._uninfected()
        dead = ends.by(times[-1])
        if means.contributors < FEWEST_RUNS:
            reason = (
                f"{means.contributors} of {self.runs:,} runs kept the infection "
                "through the burn-in, too few to average."
            )
            return self.unsettled(f"{reason} {self.what_it_takes()}", self.runs, dead)
        peak = self.other.fine_path[:, self.theirs].max(axis=0)
        scale = np.where(standard > 0, standard, np.where(peak > 0, peak, 1.0))
        mean, count = centre + means.value, means.contributors
        unseen = 3 / count / len(times) * (standard > 0)
        gaps = Gaps.of((mean - standard) / scale, means.error / scale, unseen / scale, count)
        sd = np.sqrt(np.maximum(squares.value - means.value**2, 0))
        final = (mean, sd, None if steady.sd is None else steady.sd[self.mine])
        cause = self._other_cause(centre, standard, scale)
        row = self._equilibrium_row(gaps, scale, final, cause)
        remark = ""
        if dead:
            remark = f" {percent(dead / self.runs)} of runs died out, and count only until then."
        return replace(
            row,
            extinct=dead / self.runs,
            extinct_ci=share_interval(dead, self.runs),
            time_without_infection=float(empty.mean) if ends.sources else None,
            explanation=row.explanation + remark,
        )

    def standard(self) -> np.ndarray:
        """The ODE's values that the equilibrium question is about."""
        steady = self.own.steady and self.other.steady
        return (steady.values if steady else self.other.path[-1])[self.theirs]

    def what_it_takes(self) -> str:
        """The size at which the infected stand well clear of their own noise."""
        steady, infected = self.own.steady, self.own.infected
        if steady is None or steady.sd is None:
            return "It takes a larger size."
        growth = max((4.5 * steady.sd[infected].sum() / steady.values[infected].sum()) ** 2, 1)
        if growth == 1:
            return "It takes more runs."
        events = growth * steady.events
        return (
            "The infection should last from a size of about "
            f"{figure(growth * self.size, 1)}, at {events:.0e} events a run."
        )

    def unsettled(self, explanation: str, runs: int = 0, dead: int = 0) -> EquilibriumRow:
        return EquilibriumRow(
            engine=self.name,
            size=self.size,
            runs=runs,
            mean=dict.fromkeys(self.names),
            extinct=dead / runs if runs else None,
            extinct_ci=share_interval(dead, runs) if runs else None,
            verdict=INCONCLUSIVE,
            explanation=explanation,
        )

    def _equilibrium_row(
        self,
        gaps: Gaps,
        scale: np.ndarray,
        final: tuple[Any, ...],
        cause: str | None,
    ) -> EquilibriumRow:
        """The means and their verdict, without the share that died out."""
        (mean, sd, linear_sd), half = final, gaps.half * scale
        bounds = np.column_stack([mean - half, mean + half]) / self.k
        subject = f"Mean {self.names[gaps.worst(self.tolerance)[0]]}"
        return EquilibriumRow(
            engine=self.name,
            size=self.size,
            runs=self.runs,
            mean=dict(self._by_name(mean) or {}),
            extinct=None,
            extinct_ci=None,
            verdict=gaps.verdict(self.tolerance),
            explanation=explain(gaps, self.tolerance, subject, self.size, self.runs, cause),
            ci=dict(zip(self.names, map(tuple, bounds.tolist()), strict=True)),
            gap=dict(
                zip(
                    self.names, zip(gaps.gap.tolist(), gaps.half.tolist(), strict=True), strict=True
                )
            ),
            sd=self._by_name(sd),
            linear_noise_sd=self._by_name(linear_sd),
        )
