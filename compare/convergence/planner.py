"""The trials of a comparison: the ODE at each size, what a run costs, and how many to make."""

import zlib
from dataclasses import dataclass

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.compare.convergence.reference import Reference, Solution, solution_of
from epitwin.compare.convergence.theory import Theory
from epitwin.compare.convergence.trial import Trial
from epitwin.display.words import plural, rounded
from epitwin.engines import Engine
from epitwin.model.structure.arrivals import why_never_infected
from epitwin.model.system import System
from epitwin.model.variants import grown, well_mixed, with_size

LOOK_GROWTH = 4  # each look at an open question comes after so many times the runs of the last
TALLY_WORK = 2e-6  # of an allowance, for taking in one run, however short


@dataclass(frozen=True)
class Effort:
    """What one trial may spend, in shares of its engine's allowance."""

    first: float  # before the first look at its runs
    most: float  # if the question stays open
    most_runs: int = 1  # as a multiple of the engine's usual number
    fewest_runs: int | None = None  # in place of the engine's usual number


@dataclass(frozen=True)
class References:
    """The ODEs at one size."""

    ode: Reference  # of the model that is run
    target: Reference  # the same, unless another model's was asked for

    @property
    def size(self) -> int:
        return round(self.ode.system.size)


@dataclass(kw_only=True)
class Planner:
    system: System
    against: System | None
    given: list[System] | None  # the system at each size that was asked for; None for the default
    t_end: float
    runs: int | None  # as the user gave them
    seed: int
    tolerance: float

    def __post_init__(self) -> None:
        if self.against:
            _check_comparable(self.system, self.against)
        # Unless some counts hold at any size, every size has the same ODE.
        self.has_one_ode = not self.given or not any(
            system.has_added_counts or system.has_given_start
            for system in (self.system, self.against or self.system)
        )
        self.own = self.solved(self._users_system())
        self.at_given_sizes = [self._at_given(system) for system in self.given or []]
        is_covered = not (self.against or self.system.agent_features) and self.own.size
        self.theory = Theory(self.own.ode, self.tolerance) if is_covered else None

    def _users_system(self) -> System:
        """At the model's own size or, if that is not run, at the smallest that can have a case."""
        if not self.given:
            return self.system
        seeded = [each for each in self.given if not why_never_infected(each, self.t_end)]
        own = [each for each in seeded if each.size == self.system.size]
        return (own or seeded or self.given)[0]

    # The ODEs

    def solved(self, system: System) -> References:
        """With solutions of their own."""
        ode = Reference(system, solution_of(system, self.t_end))
        if self.against is None:
            return References(ode, ode)
        other = self._other_model(system)
        return References(ode, Reference(other, Solution(other, self.t_end, ode.solution)))

    def _other_model(self, system: System) -> System:
        """`against`, at the same size."""
        assert self.against
        if self.given:
            return with_size(self.against, round(system.size))
        if system.size and self.against.size:
            return grown(self.against, system.size / self.against.size)
        return self.against

    def _at_given(self, system: System) -> References:
        if system is self.own.ode.system:
            return self.own
        return self._like_own(system) if self.has_one_ode else self.solved(system)

    def at_size(self, size: float) -> References:
        """With the whole start multiplied."""
        own = self.own.ode.system
        return self.own if size == own.size else self._like_own(grown(own, size / own.size))

    def _like_own(self, system: System) -> References:
        growth = system.size / self.own.ode.system.size
        ode = Reference(system, self.own.ode.solution, growth)
        if self.against is None:
            return References(ode, ode)
        growth = growth if self.against.size else 1
        return References(
            ode, Reference(self._other_model(system), self.own.target.solution, growth)
        )

    def is_endemic(self) -> bool:
        """Whether both ODEs have an endemic equilibrium at every size."""
        distinct = [self.own] if self.has_one_ode else self.at_given_sizes
        return all(each.ode.endemic and each.target.endemic for each in distinct)

    @property
    def smallest(self) -> References:
        return self.at_given_sizes[0] if self.given else self.own

    @property
    def largest_size(self) -> float:
        """The largest at which the counts are still exact in a run."""
        system = self.own.ode.system
        if not system.size or system.network:  # it cannot grow
            return system.size
        most_in_all = self.own.ode.fine_path.sum(axis=1).max()
        return float(system.size * max(limits.COUNT / 2 / most_in_all, 1))

    # Trials

    def cost(
        self, engine: Engine, at: References, from_equilibrium: bool, growth: float = 1
    ) -> float:
        """Of one run, as a share of the engine's allowance, with the counts multiplied."""
        load = at.ode.workload(from_equilibrium).grown(growth)
        work = engine.work_per_run(at.ode.solution.stages, load)
        return work / engine.allowance.work + TALLY_WORK

    def fewest_runs(self, engine: Engine, obey: bool = True) -> int:
        """Unless it is to `obey`, an engine may make fewer than the user asked for."""
        usual = engine.allowance.fewest_runs
        if self.runs is None:
            return usual
        return self.runs if obey else min(self.runs, usual)

    def trial(
        self,
        engine: Engine,
        at: References,
        from_equilibrium: bool,
        effort: Effort | None,
        is_a_check: bool = False,
    ) -> Trial:
        """With no `effort`, it is beyond the budget, and has no runs."""
        engine.require(well_mixed(self.system))
        cost = self.cost(engine, at, from_equilibrium)
        is_covered = at.ode.solution is self.own.ode.solution
        return Trial(
            ode=at.ode,
            target=at.target,
            theory=self.theory if is_covered and not engine.own_rules else None,
            engine=engine,
            from_equilibrium=from_equilibrium,
            is_at_own_size=at == self.own,
            is_a_check=is_a_check,
            looks=self._looks(engine, cost, effort, is_a_check) if effort else [],
            cost=cost,
            seed=self._seed_for(engine, at.size),
            tolerance=self.tolerance,
        )

    def _looks(self, engine: Engine, cost: float, effort: Effort, is_a_check: bool) -> list[int]:
        """How many runs there will have been at each look."""
        fewest = self.fewest_runs(engine, obey=not is_a_check)
        if effort.fewest_runs:
            fewest = min(fewest, effort.fewest_runs)
        usual = engine.allowance.most_runs

        def affordable(share: float, most: int) -> int:
            return int(max(min(rounded(share / cost, 2), most), fewest))

        if self.runs is not None:
            return [affordable(effort.most, self.runs)]
        looks = [affordable(effort.first, usual)]
        last = affordable(effort.most, effort.most_runs * usual)
        while looks[-1] < last:
            is_near_the_last = 1.5 * LOOK_GROWTH * looks[-1] > last
            looks.append(last if is_near_the_last else LOOK_GROWTH * looks[-1])
        return looks

    def _seed_for(self, engine: Engine, size: int) -> int:
        """A trial's seed does not depend on which other engines and sizes are run."""
        key = (size, zlib.crc32(engine.name.encode()))
        [seed] = np.random.SeedSequence(self.seed, spawn_key=key).generate_state(1, np.uint64)
        return int(seed)


def _check_comparable(system: System, against: System) -> None:
    if set(system.compartments).isdisjoint(against.compartments):
        raise ModelError(f"{system.name} and {against.name} share no compartment. Name them alike.")
    if system.time_unit and against.time_unit and system.time_unit != against.time_unit:
        raise ModelError(
            f"{system.name} counts time in {plural(system.time_unit)} and {against.name} in "
            f"{plural(against.time_unit)}. Give them one time_unit."
        )
