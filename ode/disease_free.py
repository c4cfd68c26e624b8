"""Where the population settles without the infection: the state at which R0 is taken."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.model.structure.population import Routes, without
from epitwin.model.structure.seasons import Seasons, averaged
from epitwin.model.system import System, Transition, movement
from epitwin.ode.equilibria import Landscape
from epitwin.ode.solver import integrate

RESTLESS = "without the infection the population does not come to rest"


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    system: System  # with no infection, and starting at that state
    held: list[np.ndarray]  # groups that would grow or shrink for ever, kept at their first size
    closed: list[int]  # compartments that would take every susceptible, and are kept empty

    @property
    def state(self) -> np.ndarray:
        return self.system.start


def disease_free(system: System, absent: Collection[int]) -> DiseaseFree:
    """For a system with constant rules. The `absent` are kept empty, as the infected are."""
    routes = Routes(system)
    first = system.starting_at(routes.everyone_susceptible())
    free = without(first, {*absent, *system.infected})
    state, held = _settle(free, routes.groups)
    closed = [
        i
        for group in routes.groups
        if _used_up(free, state, group, routes.entries)
        for i in sorted(routes.dead_ends(group))
    ]
    if closed:
        free = without(free, closed)
        state, held = _settle(free, routes.groups)
    return DiseaseFree(free.starting_at(state), held, closed)


def _used_up(free: System, state: np.ndarray, group: np.ndarray, at_risk: Collection[int]) -> bool:
    """Whether a group that has no births ends with nobody at risk, as after a lasting campaign."""
    exposed = [i for i in group if i in at_risk]
    newborn = {i for t in free.transitions if t.replace or t.source is None for i in t.gains}
    emptied = free.start[exposed].any() and not state[exposed].any()
    return bool(emptied) and newborn.isdisjoint(group)


def _settle(free: System, groups: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The state of rest, and the groups whose size had to be held to reach one."""
    landscape = Landscape(free)
    counted = [np.setdiff1d(group, landscape.tallies) for group in groups]
    loose = [group for group in counted if free.start[group].any()]
    still, held = landscape.system, list[np.ndarray]()
    while True:
        course = landscape.follow(free.start)
        changes = [
            (group, course.last[group].sum(), course.earlier[group].sum()) for group in loose
        ]
        growing = [group for group, now, before in changes if now > 1.5 * before]
        dying = [group for group, now, before in changes if not now or now < before / 1.5]
        if course.at_rest:
            growing, dying = [], [group for group, now, _ in changes if not now]
        if not held:  # vectors may die out among hosts who live on, and then there is no R0 to have
            dying = [group for group in dying if np.isin(group, free.population).any()]
        if not (growing or dying):
            break
        held += growing or dying
        loose = [group for group in loose if not any(group is other for other in held)]
        landscape = Landscape(_at_constant_size(still, held))
    if not course.at_rest:
        raise Unavailable(RESTLESS)
    return course.last, held


def _at_constant_size(system: System, groups: list[np.ndarray]) -> System:
    """With each group diluted as fast as it grows, so that only its shares change."""
    graph, transitions = system.graph.copy(), list(system.transitions)
    for group in map(np.ndarray.tolist, groups):
        members = set(group)
        total = graph.total(map(graph.var, group))
        nets = [(sum(a for i, a in t.change if i in members), t.rate) for t in system.transitions]
        for sign in (1, -1):
            flows = [graph.make("mul", graph.const(abs(a)), r) for a, r in nets if a * sign > 0]
            per_head = graph.make("div", graph.total(flows), total)
            for i in group:
                ends = (i, None) if sign > 0 else (None, i)
                rate = graph.make("mul", per_head, graph.var(i))
                transitions.append(Transition("", "", rate, movement(*ends), *ends))
    return replace(system, graph=graph, transitions=tuple(transitions))


def disease_free_cycle(forced: Seasons, absent: Collection[int]) -> DiseaseFree:
    """For a forced system: the state at the start of each period, once it repeats."""
    system, mean = forced.system, disease_free(averaged(forced), absent)
    free = without(system, {*absent, *system.infected, *mean.closed})
    read = free.graph.variables(free.rates + [node for e in free.events for node in e.nodes])
    # A count that only adds to itself, as a tally does, never repeats and need not.
    needed = free.graph.variables(free.rates) | {i for t in free.transitions for i, _ in t.needs}
    needed |= {i for i in read if i < free.n} | {i for e in free.events for i, _, _ in e.moves}
    repeats = np.isin(range(len(free.start)), list(needed))

    def one_period(z: np.ndarray) -> np.ndarray:
        ends = np.array([0, forced.period])
        later = integrate(free.starting_at(z), ends, rtol=1e-11, budget=300_000)[-1]
        for group in mean.held:
            later[group] *= mean.state[group].sum() / (later[group].sum() or 1)
        return np.where(repeats | (np.arange(len(z)) >= free.n), later, z)

    try:
        z = _fixed_point(one_period, np.append(mean.state, system.start[system.n :]), repeats)
    except ModelError:
        raise Unavailable(RESTLESS) from None
    return DiseaseFree(free.starting_at(z), mean.held, mean.closed)


def _fixed_point(
    step: Callable[[np.ndarray], np.ndarray], z: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """By Anderson's acceleration, which mixes past steps and so keeps the conservation laws."""
    images: list[np.ndarray] = []
    moves: list[np.ndarray] = []
    for turn in range(100):
        image = step(z)
        scale = np.maximum(abs(image), abs(z)) + 1e-6 * abs(image).max() + 1e-300
        if (abs(image - z) <= 1e-9 * scale)[among].all():
            return image
        images, moves = [*images[-10:], image], [*moves[-10:], (image - z) * among]
        z = image
        if turn > 2:
            changes = np.diff(moves, axis=0).T / scale[:, None]
            weights = np.linalg.lstsq(changes, moves[-1] / scale, rcond=1e-10)[0]
            leap = -weights @ np.diff(images, axis=0) * among
            z = image + leap / max(1.0, 2 * (abs(leap) / (abs(image) + 1e-9 * scale)).max())
    raise Unavailable(RESTLESS)
