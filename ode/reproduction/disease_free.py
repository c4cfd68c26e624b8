"""Where the population settles without the infection: the state at which R0 is taken."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.model.changes import Transition, movement
from epitwin.model.graph import Graph
from epitwin.model.structure.population import kept_empty
from epitwin.model.structure.routes import Routes
from epitwin.model.structure.seasons import Seasons, averaged
from epitwin.model.system import System
from epitwin.ode.equilibria import FrozenODE, Settling
from epitwin.ode.solver import integrate

NO_REST = "without the infection the population does not come to rest"

LASTING_CHANGE = 1.5  # a group whose size still changes by this factor grows or shrinks for ever

# Finding the state that repeats under forcing.
PERIOD_RTOL = 1e-11  # the solver's, wherever it follows the cycle
BUDGET_PER_PERIOD = 300_000  # evaluations of the rates
MOST_PERIODS = 100
PLAIN_PERIODS = 3  # before the acceleration begins
REMEMBERED_PERIODS = 11
CONVERGED = 1e-9  # the relative change in one period
SMALL_SHARE = 1e-6  # a count below this share of the largest has its change measured against that
RANK_CUTOFF = 1e-10  # for the least squares of the acceleration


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
    all_susceptible = system.starting_at(routes.everyone_susceptible())
    uninfected = kept_empty(all_susceptible, {*absent, *system.infected})
    state, held = _settle(uninfected, routes.groups)

    closed: list[int] = []
    for group in routes.groups:
        if _loses_all_at_risk(uninfected, state, group, at_risk=routes.entries):
            closed += sorted(routes.dead_ends(group))
    if closed:
        uninfected = kept_empty(uninfected, closed)
        state, held = _settle(uninfected, routes.groups)
    return DiseaseFree(uninfected.starting_at(state), held, closed)


def _loses_all_at_risk(
    system: System, state: np.ndarray, group: np.ndarray, at_risk: Collection[int]
) -> bool:
    """Whether a group that has no births ends with nobody at risk, as after a lasting campaign."""
    members_at_risk = [i for i in group if i in at_risk]
    if not system.start[members_at_risk].any() or state[members_at_risk].any():
        return False
    born_into = {
        i
        for transition in system.transitions
        if transition.replace or transition.source is None
        for i in transition.gains
    }
    return born_into.isdisjoint(group)


def _settle(system: System, groups: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The state of rest, and the groups whose size had to be held to reach one."""
    frozen = FrozenODE(system)
    with_none_held = frozen.system
    without_tallies = [np.setdiff1d(group, frozen.tallies) for group in groups]
    not_held = [group for group in without_tallies if system.start[group].any()]
    held: list[np.ndarray] = []
    while True:
        settling = frozen.follow(system.start)
        growing = [group for group in not_held if _grows(group, settling)]
        dying = [group for group in not_held if _dies_out(group, settling)]
        if not held:  # vectors may die out among hosts who live on, and then there is no R0 to have
            dying = [group for group in dying if np.isin(group, system.population).any()]
        to_hold = growing if growing else dying
        if not to_hold:
            break
        held += to_hold
        not_held = [group for group in not_held if not any(group is other for other in held)]
        frozen = FrozenODE(_at_constant_size(with_none_held, held))
    if not settling.at_rest:
        raise Unavailable(NO_REST)
    return settling.last, held


def _grows(group: np.ndarray, settling: Settling) -> bool:
    if settling.at_rest:
        return False
    return bool(settling.last[group].sum() > LASTING_CHANGE * settling.earlier[group].sum())


def _dies_out(group: np.ndarray, settling: Settling) -> bool:
    size = settling.last[group].sum()
    if size == 0:
        return True
    if settling.at_rest:
        return False
    return bool(size < settling.earlier[group].sum() / LASTING_CHANGE)


def _at_constant_size(system: System, groups: list[np.ndarray]) -> System:
    """With each group diluted as fast as it grows, so that only its shares change."""
    graph = system.graph.copy()
    transitions = list(system.transitions)
    for group in groups:
        transitions += _offsetting_transitions(system, graph, group.tolist())
    return replace(system, graph=graph, transitions=tuple(transitions))


def _offsetting_transitions(system: System, graph: Graph, group: list[int]) -> list[Transition]:
    """Departures that match the group's gains, and arrivals that match its losses.

    Each compartment takes a part in proportion to its count. The rates are nodes of `graph`.
    """
    members = set(group)
    gains = []
    losses = []
    for transition in system.transitions:
        net = sum(amount for i, amount in transition.change if i in members)
        if net > 0:
            gains.append(graph.make("mul", graph.const(net), transition.rate))
        elif net < 0:
            losses.append(graph.make("mul", graph.const(-net), transition.rate))
    size = graph.total(map(graph.var, group))
    gain_per_head = graph.make("div", graph.total(gains), size)
    loss_per_head = graph.make("div", graph.total(losses), size)

    def unnamed(per_head: int, i: int, source: int | None, target: int | None) -> Transition:
        rate = graph.make("mul", per_head, graph.var(i))
        change = movement(source, target)
        return Transition(name="", group="", rate=rate, change=change, source=source, target=target)

    departures = [unnamed(gain_per_head, i, source=i, target=None) for i in group]
    arrivals = [unnamed(loss_per_head, i, source=None, target=i) for i in group]
    return departures + arrivals


def disease_free_cycle(seasons: Seasons, absent: Collection[int]) -> DiseaseFree:
    """For a forced system: the state at the start of each period, once it repeats."""
    system = seasons.system
    mean = disease_free(averaged(seasons), absent)
    uninfected = kept_empty(system, {*absent, *system.infected, *mean.closed})
    must_repeat = _must_repeat(uninfected)
    is_compartment = np.arange(len(system.start)) < system.n
    is_tally = is_compartment & ~must_repeat

    def after_one_period(z: np.ndarray) -> np.ndarray:
        times = np.array([0, seasons.period])
        later = integrate(uninfected.starting_at(z), times, PERIOD_RTOL, BUDGET_PER_PERIOD)[-1]
        for group in mean.held:
            later[group] *= mean.state[group].sum() / (later[group].sum() or 1)
        return np.where(is_tally, z, later)

    guess = np.append(mean.state, system.start[system.n :])
    try:
        state = _fixed_point(after_one_period, guess, must_repeat)
    except ModelError:
        raise Unavailable(NO_REST) from None
    return DiseaseFree(uninfected.starting_at(state), mean.held, mean.closed)


def _must_repeat(system: System) -> np.ndarray:
    """A mask of variables. One that only adds to itself, as a tally does, never repeats."""
    event_nodes = [node for event in system.events for node in event.nodes]
    needed = system.graph.variables(system.rates)
    needed |= {i for transition in system.transitions for i, _ in transition.needs}
    needed |= {i for i in system.graph.variables(event_nodes) if i < system.n}
    needed |= {source for event in system.events for source, _, _ in event.moves}
    return np.isin(range(len(system.start)), list(needed))


def _fixed_point(
    step: Callable[[np.ndarray], np.ndarray], z: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """A state that `step` does not change, in the variables of the mask `among`.

    It uses Anderson's acceleration, which mixes past steps and so keeps the conservation laws.
    """
    weights = np.where(among, 1.0, 0.0)
    images: deque[np.ndarray] = deque(maxlen=REMEMBERED_PERIODS)
    residuals: deque[np.ndarray] = deque(maxlen=REMEMBERED_PERIODS)
    for turn in range(MOST_PERIODS):
        image = step(z)
        scale = np.maximum(abs(image), abs(z)) + SMALL_SHARE * abs(image).max() + 1e-300  # never 0
        if (abs(image - z) <= CONVERGED * scale)[among].all():
            return image
        images.append(image)
        residuals.append((image - z) * weights)
        if turn < PLAIN_PERIODS:
            z = image
        else:
            leap = _anderson_leap(np.array(images), np.array(residuals), scale) * weights
            largest_share = (abs(leap) / (abs(image) + CONVERGED * scale)).max()
            z = image + leap / max(1.0, 2 * largest_share)  # no count changes by more than half
    raise Unavailable(NO_REST)


def _anderson_leap(images: np.ndarray, residuals: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """From the last image to the mixture of past images whose residuals best cancel."""
    changes = np.diff(residuals, axis=0).T / scale[:, None]
    mixture = np.linalg.lstsq(changes, residuals[-1] / scale, rcond=RANK_CUTOFF)[0]
    return -mixture @ np.diff(images, axis=0)
