"""Which sizes a comparison runs at, and how many runs each engine can afford there."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.compare.convergence.reference import Reference
from epitwin.compare.convergence.rungs import Rung
from epitwin.display.words import plural
from epitwin.engines import Engine
from epitwin.model.stages import staged
from epitwin.model.system import System
from epitwin.model.variants import grown, well_mixed, with_size

GROWTHS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000)


@dataclass
class Step:
    rung: Rung
    steady: bool  # whether its runs start at the equilibrium
    work: float  # as a share of the engine's allowance; 0 if it is beyond the budget

    @property
    def question(self) -> str:
        return "equilibrium" if self.steady else "path"

    def why_skipped(self) -> str:
        rung, steady = self.rung, self.rung.own.steady if self.steady else None
        events = steady.events if steady else rung.own.events
        sentence = (
            f"The {self.question} at size {rung.size:,} is beyond the budget for {rung.name}, at "
            f"{events:.0e} events a run; --sizes with --engines runs it all the same."
        )
        if steady and not rung.agents:
            slowness = f"{steady.relaxation_time:,.0f} {plural(rung.model.time_unit)}"
            sentence += f" The model takes {slowness} to relax. {rung.what_it_takes()}"
        return sentence


@dataclass
class Ladder:
    model: System
    against: System | None
    given: list[System] | None  # the model at each size that was asked for
    t_end: float
    seed: int
    tolerance: float

    def __post_init__(self) -> None:
        model, against = self.model, self.against
        if against and not set(model.compartments) & set(against.compartments):
            raise ModelError(
                f"{model.name} and {against.name} share no compartment. Name them alike."
            )
        if against and len({model.time_unit, against.time_unit} - {""}) > 1:
            raise ModelError(
                f"{model.name} counts time in {plural(model.time_unit)} and {against.name} in "
                f"{plural(against.time_unit)}. Give them one time_unit."
            )
        self._references: dict[int, tuple[Reference, Reference]] = {}

    def references(self, i: int) -> tuple[Reference, Reference]:
        """The model's own ODE on rung i, and the one that is the standard there."""
        if i not in self._references:
            # On a default ladder the whole start grows, so that every rung has the same ODE.
            model = self.given[i] if self.given else grown(self.model, GROWTHS[i])
            own = other = Reference(model, self.t_end)
            if (rival := self.against) and self.given:
                other = Reference(with_size(rival, round(model.size)), self.t_end, like=own)
            elif rival:
                growth = model.size / rival.size if rival.size and model.size else 1
                other = Reference(grown(rival, growth), self.t_end, like=own)
            self._references[i] = own, other
        return self._references[i]

    def has_equilibrium(self) -> bool:
        """Whether there is an endemic equilibrium to start from."""
        rungs = range(len(self.given or [self.model]))
        return all(reference.steady for i in rungs for reference in self.references(i))

    def _work(self, i: int, engine: Engine, steady: bool) -> float:
        """Of one run. On a default ladder it is the first rung's, scaled."""
        own = self.references(i if self.given else 0)[0]
        growth = 1 if self.given else GROWTHS[i]
        events = own.steady.events if steady and own.steady else own.events
        return engine.work_per_run(staged(own.model), growth * events, growth)

    def _rung(self, i: int, engine: Engine, runs: int) -> Rung:
        (own, other) = self.references(i)
        engine.require(well_mixed(self.model))
        name = engine.name
        key = round(own.model.size), zlib.crc32(name.encode())
        [seed] = np.random.SeedSequence(self.seed, spawn_key=key).generate_state(1, np.uint64)
        return Rung(own, other, engine, name, runs, int(seed), self.tolerance)

    def plan(self, engine: Engine, steady: bool, runs: int | None, wanted: bool) -> list[Step]:
        """The top rung may use half of the allowance, and the others share the rest.

        An engine that is `wanted` makes the runs, and goes to the sizes, that were asked for.
        """
        allowance = engine.allowance
        fewest = runs if runs and wanted else min(runs or math.inf, allowance.fewest_runs)
        scalable = self.model.size and not self.model.network
        rungs = range(len(self.given) if self.given else len(GROWTHS) if scalable else 1)
        shares = [self._work(i, engine, steady) / allowance.work for i in rungs]
        afforded = [i for i in rungs if (wanted and self.given) or fewest * shares[i] <= 0.55]
        if not afforded and min(fewest, allowance.fewest_runs) * shares[0] <= 1:
            afforded = [0]
        steps = []
        for i in rungs if self.given else afforded or [0]:
            count = 0
            if i in afforded:
                part = 0.5 if i == afforded[-1] else 0.5 / (len(afforded) - 1)
                affordable = float(f"{part / shares[i]:.1e}")
                count = int(max(min(affordable, runs or allowance.most_runs), fewest))
            steps.append(Step(self._rung(i, engine, count), steady, count * shares[i]))
        return steps
