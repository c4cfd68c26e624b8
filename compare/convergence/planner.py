"""Which sizes a comparison runs at, and how many runs each engine can afford there."""

import zlib
from dataclasses import dataclass

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.compare.convergence.reference import Reference
from epitwin.compare.convergence.trial import Trial
from epitwin.display.words import plural
from epitwin.engines import Engine
from epitwin.model.stages import staged
from epitwin.model.system import System
from epitwin.model.variants import grown, well_mixed, with_size

GROWTHS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000)  # the default sizes, over the model's own
# Shares of an engine's allowance of work.
FOR_THE_LARGEST_SIZE = 0.5  # the other sizes share the rest equally
MOST_FOR_ONE_SIZE = 0.55  # a size is left out if even the fewest runs would take more


@dataclass(frozen=True)
class References:
    """The ODEs at one size."""

    ode: Reference  # of the model that is run
    target: Reference  # the same, unless another model's was asked for


@dataclass(kw_only=True)
class Planner:
    """Makes the trials of a comparison. It knows each size by an index, 0 for the smallest."""

    system: System
    against: System | None
    given: list[System] | None  # the system at each size that was asked for; None for the default
    t_end: float
    seed: int
    tolerance: float

    def __post_init__(self) -> None:
        if self.against:
            _check_comparable(self.system, self.against)
        self._references: dict[int, References] = {}

    def references(self, index: int) -> References:
        if index not in self._references:
            # By default the whole start grows, so that every size has the same ODE.
            sized = self.given[index] if self.given else grown(self.system, GROWTHS[index])
            ode = Reference(sized, self.t_end)
            self._references[index] = References(ode, self._target(ode))
        return self._references[index]

    def _target(self, ode: Reference) -> Reference:
        """The ODE of `against` at the same size, if there is such a model."""
        if self.against is None:
            return ode
        size = ode.system.size
        if self.given:
            sized = with_size(self.against, round(size))
        elif size and self.against.size:
            sized = grown(self.against, size / self.against.size)
        else:
            sized = grown(self.against, 1)
        return Reference(sized, self.t_end, timed_like=ode)

    def is_endemic(self) -> bool:
        """Whether both ODEs have an endemic equilibrium at every size."""
        distinct_odes = len(self.given) if self.given else 1
        for index in range(distinct_odes):
            references = self.references(index)
            if not references.ode.endemic or not references.target.endemic:
                return False
        return True

    def trials(
        self, engine: Engine, *, from_equilibrium: bool, runs: int | None, obey: bool
    ) -> list[Trial]:
        """One engine's trials of one question, from the smallest size.

        With `obey`, it makes the runs and goes to the sizes that were asked for, at any cost.
        A size that was asked for but is beyond the budget gets a trial with no runs. So does the
        first of the default sizes, if all are.
        """
        costs = [
            self._work_per_run(index, engine, from_equilibrium) / engine.allowance.work
            for index in range(self._number_of_sizes())
        ]
        fewest = _fewest_runs(engine, runs, obey)
        most = runs or engine.allowance.most_runs
        if obey and self.given:
            affordable = list(range(len(costs)))
        else:
            affordable = _affordable_sizes(engine, costs, fewest)
        runs_at = _runs_at_each_size(costs, affordable, fewest, most)

        listed = range(len(costs)) if self.given else (affordable or [0])
        return [
            self._trial(index, engine, from_equilibrium, runs_at.get(index, 0), costs[index])
            for index in listed
        ]

    def _number_of_sizes(self) -> int:
        if self.given:
            return len(self.given)
        can_grow = self.system.size and not self.system.network
        return len(GROWTHS) if can_grow else 1

    def _work_per_run(self, index: int, engine: Engine, from_equilibrium: bool) -> float:
        """At a default size it is scaled from the smallest, which needs no other ODE solved."""
        if self.given:
            ode = self.references(index).ode
            growth = 1
        else:
            ode = self.references(0).ode
            growth = GROWTHS[index]
        events = ode.endemic.events if from_equilibrium and ode.endemic else ode.events
        return engine.work_per_run(staged(ode.system), growth * events, growth)

    def _trial(
        self, index: int, engine: Engine, from_equilibrium: bool, runs: int, cost: float
    ) -> Trial:
        references = self.references(index)
        engine.require(well_mixed(self.system))
        return Trial(
            ode=references.ode,
            target=references.target,
            engine=engine,
            from_equilibrium=from_equilibrium,
            runs=runs,
            work=runs * cost,
            seed=self._seed_for(engine, round(references.ode.system.size)),
            tolerance=self.tolerance,
        )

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


def _fewest_runs(engine: Engine, runs: int | None, obey: bool) -> int:
    """The fewest that are made at any size."""
    if runs is None:
        return engine.allowance.fewest_runs
    return runs if obey else min(runs, engine.allowance.fewest_runs)


def _affordable_sizes(engine: Engine, costs: list[float], fewest: int) -> list[int]:
    """Their indices. Each cost is that of one run, as a share of the engine's allowance."""
    affordable = [index for index, cost in enumerate(costs) if fewest * cost <= MOST_FOR_ONE_SIZE]
    if affordable:
        return affordable
    # Alone, the smallest size may take the whole allowance.
    if min(fewest, engine.allowance.fewest_runs) * costs[0] <= 1:
        return [0]
    return []


def _runs_at_each_size(
    costs: list[float], affordable: list[int], fewest: int, most: int
) -> dict[int, int]:
    """Share the allowance among the affordable sizes."""
    runs_at = {}
    for index in affordable:
        if index == affordable[-1]:
            share = FOR_THE_LARGEST_SIZE
        else:
            share = (1 - FOR_THE_LARGEST_SIZE) / (len(affordable) - 1)
        runs = float(f"{share / costs[index]:.1e}")  # to two significant figures
        runs_at[index] = int(max(min(runs, most), fewest))
    return runs_at
