"""R0: how many new cases a case makes, where the population has settled without infection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.model.structure.seasons import Seasons, seasons
from epitwin.model.system import System
from epitwin.ode.disease_free import DiseaseFree, disease_free, disease_free_cycle
from epitwin.ode.generations import Generations, spectral_radius
from epitwin.ode.periodic import periodic_number
from epitwin.ode.timetable import with_every


@dataclass(frozen=True, eq=False)
class Threshold:
    """R0 with what it rests on. What could not be had is None, and `reason` says why."""

    R0: float | None = None
    reason: str | None = None
    forced: Seasons | None = None
    settled: DiseaseFree | None = None
    growth: float | None = None  # of a trace, on average over the period of a forced model


def threshold(system: System, chosen: Sequence[int]) -> Threshold:
    """For the chosen compartments, which are usually the infected."""
    found = Threshold()
    try:
        forced = seasons(with_every(system))
        found = replace(found, forced=forced)
        if forced:
            settled = disease_free_cycle(forced, chosen)
            found = replace(found, settled=settled)
            _require_whole_cycle(system, chosen)
            R0, growth = periodic_number(forced, settled, chosen)
            return replace(found, R0=R0, growth=growth)
        settled = disease_free(system.frozen(), chosen)
        found = replace(found, settled=settled)
        return replace(found, R0=reproduction_number(system, settled.state, chosen))
    except Unavailable as why:
        return replace(found, reason=str(why))


def reproduction_number(system: System, x: np.ndarray, chosen: Sequence[int]) -> float:
    """At the counts x with the chosen emptied, and with the rules of t = 0."""
    _require_whole_cycle(system, chosen)
    x = x[: system.n].copy()
    x[list(chosen)] = 0
    return spectral_radius(*Generations(system.frozen(), chosen).matrices(x))


def _require_whole_cycle(system: System, chosen: Sequence[int]) -> None:
    if not chosen:
        raise Unavailable("the model names no `infected` compartments (see --infected)")
    if system.carriers and set(chosen) & set(system.infected):
        raise Unavailable(system.carriers)
