"""The sentences that say what an analysis assumed or left out."""

from collections.abc import Iterator, Sequence

from epitwin.base.errors import brief
from epitwin.base.names import visible
from epitwin.display.words import figure, plural
from epitwin.model.graph import TIME
from epitwin.model.structure.arrivals import imports
from epitwin.model.structure.routes import Routes
from epitwin.model.structure.seasons import Seasons
from epitwin.model.system import HUGE, System
from epitwin.ode.equilibria import FrozenODE
from epitwin.ode.reproduction.number import R0Finding

LONGEST_LIST = 200  # in characters


def notes(stages: System, frozen: FrozenODE, found: R0Finding, R_start: float | None) -> list[str]:
    return [
        *_on_the_start(found.R0, R_start),
        *_on_time(stages, found.seasons),
        *_on_events_left_out(stages, found.seasons),
        *stages.approximations,
        *_on_imports(stages, found),
        *_on_the_disease_free_state(stages, found),
        *_on_equilibria(frozen, found.seasons),
    ]


def _on_the_start(R0: float | None, R_start: float | None) -> Iterator[str]:
    if R0 is not None and R_start is not None and R0 < 1 < R_start:
        yield (
            "R0 is below 1 only in the long run. At the start a case makes more than one, so "
            "there can be a large outbreak first."
        )


def _on_time(system: System, seasons: Seasons | None) -> Iterator[str]:
    if seasons:
        yield (
            f"This is the periodic R0, over {figure(seasons.period, 7)} "
            f"{plural(system.time_unit)}. The number at the starting state has the rates of t = 0."
        )
        has_trend = seasons.trend
    else:
        has_trend = TIME in system.graph.variables(system.rates)
    if has_trend:
        yield (
            "Rates that depend on t but do not repeat are taken at t = 0. If they stand for a "
            "season, give its `period`."
        )


def _on_events_left_out(system: System, seasons: Seasons | None) -> Iterator[str]:
    counted = {event.name for event in seasons.system.events} if seasons else set()
    left_out = [event for event in system.events if event.name not in counted]
    if not left_out:
        return
    names = brief(", ".join(event.name for event in left_out), LONGEST_LIST)
    note = (
        f"R0 and the equilibria leave out these events: {names}. "
        "Only those that repeat at fixed times are counted."
    )
    if not system.period and any(len(event.at) > 1 for event in left_out):
        note += " If a list of times stands for a season, give its `period`."
    yield note


def _on_imports(system: System, found: R0Finding) -> Iterator[str]:
    if found.R0 is None:
        return
    sources = imports(system, system.start, 0.0, HUGE)
    if sources:
        yield f"R0 leaves out the cases that {' and '.join(sources)} can bring from outside."


def _on_the_disease_free_state(system: System, found: R0Finding) -> Iterator[str]:
    settled = found.disease_free
    if settled is None:
        return
    routes = Routes(system.frozen())
    for first, later in sorted(routes.guesses()):
        yield (
            f"Either of {first} and {later} could be the fully susceptible. They are told apart by "
            "their order in the file; check the state at which R0 is taken."
        )
    at_first = routes.everyone_susceptible()
    emptied = [i for i in system.susceptible if at_first[i] and not settled.state[i]]
    if emptied and found.R0 is not None:
        yield (
            f"Without the infection, nobody is left in {_listed(system, emptied)} in the end, and "
            "R0 is taken then. For an outbreak before that, read the number at the starting state."
        )
    held = [i for group in settled.held for i in group]
    if held:
        yield (
            f"Without the infection, the total of {_listed(system, held)} grows or shrinks for "
            "ever. R0 is taken with each separate group at its starting size, "
            "and with the shares to which it settles within each."
        )
    if settled.closed:
        closed = _listed(system, settled.closed)
        yield (
            f"Without the infection, every susceptible would end in {closed}. "
            "R0 is taken with everyone susceptible, which is not an equilibrium."
        )


def _on_equilibria(frozen: FrozenODE, seasons: Seasons | None) -> Iterator[str]:
    if seasons:
        yield (
            "Under forcing, an infection that persists follows a cycle. Only the disease-free "
            "state is listed, with the mean growth rate of a few cases as its eigenvalue."
        )
        return
    system = frozen.system
    if frozen.tallies:
        tallies = _listed(system, frozen.tallies)
        yield f"Counts that only pile up ({tallies}) have no equilibrium, and are left out."
    if frozen.vacant:
        empty = _listed(system, frozen.vacant)
        yield f"Nobody is in {empty}, and nobody can come, so they are held empty."
    usable = {visible(name) for i, name in enumerate(system.names) if i not in frozen.vacant}
    if len(frozen.blocks) < len(usable):
        yield "Equilibria in which only some strata are occupied were not searched for."


def _listed(system: System, variables: Sequence[int]) -> str:
    names = dict.fromkeys(visible(system.names[i]) for i in variables)
    return brief(", ".join(names), LONGEST_LIST)
