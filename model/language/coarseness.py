"""Compartments that look like concentrations, though a run would round them to whole units."""

from collections.abc import Iterator

import numpy as np

from epitwin.base.names import stem
from epitwin.model.structure.infections import all_passages, reservoirs
from epitwin.model.system import System

# A unit that causes c infections makes them come in clumps. That raises the chance of a minor
# outbreak by about c / 4 when R0 is 2.
MOST_INFECTIONS_PER_UNIT = 0.2
FEW_UNITS = 10  # rounding a start below this changes it by a share that matters


def coarse_compartments(system: System) -> Iterator[str]:
    """A sentence for each, unless its author has said whether it is continuous."""
    spec = system.spec
    undeclared = {name for name, entry in spec.compartments.items() if entry.continuous is None}
    with_individuals = {i for link in all_passages(system) for i in link}
    suspects = [
        i
        for i in range(system.n)
        if i not in with_individuals and stem(system.names[i]) in undeclared
    ]
    if not suspects or not with_individuals:
        return
    infectious = reservoirs(system).intersection(suspects)
    read = system.graph.variables(system.rates)
    signs = {}
    for i in suspects:
        written = system.start[i] / system.k
        if i in infectious and _infections_per_unit(system, i) > MOST_INFECTIONS_PER_UNIT:
            signs[stem(system.names[i])] = "one unit of it is enough to matter"
        elif i in read and written < FEW_UNITS and round(written, 9) % 1 and not spec.start:
            signs[stem(system.names[i])] = "its start is no whole number"
    for name, sign in signs.items():
        yield (
            f"stochastic runs count {name} in whole units, but {sign}. If it is a concentration "
            f"or the like, add continuous = true, as in {name} = {{ start = 0, continuous = true "
            "}. If it counts individuals, add continuous = false"
        )


def _infections_per_unit(system: System, reservoir: int) -> float:
    """That a single unit would cause among the start's susceptibles, before it decays."""
    infections = [each.rate for each in system.transitions if each.infection]
    decays = [each.rate for each in system.transitions if (reservoir, 1) in each.needs]
    states = np.column_stack([system.without_infected(system.start)] * 2)
    states[reservoir, 1] = 1

    def gain(rates: list[int]) -> float:
        without, with_one = sum(system.graph.evaluate(rates, states), np.zeros(2))
        return float(with_one - without)

    decay = gain(decays)
    return gain(infections) / decay if decay > 0 else 0.0
