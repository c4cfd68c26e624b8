"""The chance of a minor outbreak, from the multitype branching process (Whittle, 1955).

q[i] is the chance that the chain started by one case of type i dies out.
Under constant rules it is the least fixed point of the offspring generating function. With
seasons or timed events it is found backward in time, amid a population that has no other case.
"""

import math
from typing import NamedTuple

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, Unavailable
from epitwin.base.names import visible
from epitwin.exact.assumptions import require_autonomous
from epitwin.exact.lineages import Lineages, require_lineages
from epitwin.exact.offspring import Offspring, start_without_cases
from epitwin.model.stages import staged
from epitwin.model.structure.population import kept_empty
from epitwin.model.system import HUGE, System
from epitwin.ode.reproduction.generations import Generations, in_circulation
from epitwin.ode.solver import integrate

PLAIN_STEPS = 200  # of the iteration q -> f(q)
NEWTON_STEPS = 60  # which follow, if those have not settled
SETTLED = 1e-14  # the largest difference between q and f(q) at a fixed point
DIFFERENCE_STEP = 1e-8  # for the slopes in Newton's method
NEARLY_CERTAIN = 1 - 1e-6  # a chance above this is given as 1

STAYS_TO_DECIDE = 50  # after so many stays, a chain has died out or taken off
SLOWEST_DECAY = 1e-12  # any slower rate counts as no decay
FIRST_HORIZON = 1 / 8  # of the time to decide; it doubles until the chance holds still
MOST_DOUBLINGS = 9
HOLDS_STILL = 1e-6
MOST_LOST_LATER = 0.05  # of the outbreaks, after they have taken off
DECAY_TIMES = 5  # for so many, each a fall by a factor of e, the first cases are taken to last


class MinorChance(NamedTuple):
    overall: float  # that no first case starts a major outbreak
    by_compartment: dict[str, float] | None  # for one case in each that holds individuals, at t = 0


def minor_chance_in_time(system: System, t_end: float, takes_off_at: float) -> MinorChance:
    """With seasons and timed events. The first cases may come by an event, up to `t_end`.

    `takes_off_at` is when the ODE's outbreak, at this size, has become a major one.
    """
    found = _chance_of_ever_dying_out(system, t_end)
    if takes_off_at < math.inf:
        stages = staged(system)
        lineages = Lineages(stages, kept_empty(stages, stages.infected), takes_off_at)
        cases = stages.whole_start[list(stages.infected)]
        by_then = math.exp(lineages.over(0.0, takes_off_at).log_chance(cases))
        if found.overall - by_then > MOST_LOST_LATER:
            raise Unavailable("the changing rules end many outbreaks that have already taken off")
    return found


def _chance_of_ever_dying_out(system: System, t_end: float) -> MinorChance:
    require_lineages(system)
    stages = staged(system)
    if stages.counts_trigger_events:
        raise Unavailable("the branching process cannot follow events that the counts trigger")
    uninfected = kept_empty(stages, stages.infected)
    last_arrival = max(Lineages(stages, uninfected, t_end).arrivals, default=0.0)
    cases = stages.whole_start[list(stages.infected)]
    span = FIRST_HORIZON * time_to_decide(stages)
    chance = math.nan
    for _ in range(MOST_DOUBLINGS):
        horizon = last_arrival + span
        found = Lineages(stages, uninfected, horizon).over(0.0, horizon)
        earlier_chance, chance = chance, math.exp(found.log_chance(cases))
        if abs(chance - earlier_chance) < HOLDS_STILL:
            q = np.exp(found.log_none)
            by_compartment = _by_compartment(stages, q) if cases.any() else None
            return MinorChance(1.0 if chance > NEARLY_CERTAIN else chance, by_compartment)
        span *= 2
    raise Unavailable("the first cases take too long to die out or take off")


def minor_chance(system: System) -> MinorChance:
    """Under constant rules."""
    _require_branching(system)
    if any(system.continued(t.source, t.target) for t in system.transitions):
        # Only hidden stages can carry a stay on from one stratum to the next.
        system = staged(system)
        if system.approximations:
            raise Unavailable("the branching process cannot follow this stay among strata")
    offspring = Offspring(system)
    q = _least_fixed_point(offspring, len(system.infected))
    q = np.where(q > NEARLY_CERTAIN, 1.0, q)
    overall = offspring.all_die_out(q, system.whole_start[list(system.infected)])
    return MinorChance(overall, _by_compartment(system, q))


def _by_compartment(system: System, q: np.ndarray) -> dict[str, float]:
    chances: dict[str, float] = {}
    for i, chance in zip(system.infected, q.tolist(), strict=True):
        name = visible(system.names[i])
        if i in system.cases and name not in chances:  # a case begins in the first hidden stage
            chances[name] = 1.0 if chance > NEARLY_CERTAIN else chance
    return chances


def _require_branching(system: System) -> None:
    require_autonomous(system, "the branching process")
    if system.carriers:
        raise Unavailable(system.carriers)
    if system.network:
        raise Unavailable("the branching process assumes even mixing, but this model has a network")
    if system.n > limits.ANALYSED_COMPARTMENTS:
        raise Unavailable(f"there are more than {limits.ANALYSED_COMPARTMENTS:,} compartments")
    # F and V are Unavailable unless infection is linear in the first few cases.
    stages = staged(system)
    Generations(stages, stages.infected).matrices(start_without_cases(stages))


def _least_fixed_point(offspring: Offspring, types: int) -> np.ndarray:
    """Iteration from 0 climbs to it, but crawls near R0 = 1. Newton's method climbs too."""
    q = np.zeros(types)
    for step in range(PLAIN_STEPS + NEWTON_STEPS):
        image = offspring.generating_function(q)
        if abs(image - q).max() < SETTLED:
            break
        if step >= PLAIN_STEPS:
            image = _newton_step(offspring, q, image)
        q = np.clip(image, 0, 1)
    return q


def _newton_step(offspring: Offspring, q: np.ndarray, image: np.ndarray) -> np.ndarray:
    """The next q, where `image` is the generating function at this one."""
    identity = np.eye(len(q))
    nudges = DIFFERENCE_STEP * identity
    differences = [offspring.generating_function(q + nudge) - image for nudge in nudges]
    slopes = np.array(differences).T / DIFFERENCE_STEP
    return q + np.linalg.lstsq(identity - slopes, image - q)[0]


def time_to_decide(system: System) -> float:
    """By when a chain has died out or taken off: many times the longest stay of the infected."""
    if system.n > limits.ANALYSED_COMPARTMENTS:
        return HUGE
    _, V = Generations(system, system.infected).matrices(start_without_cases(system))
    slowest_rate = float(np.linalg.eigvals(V).real.min())
    return STAYS_TO_DECIDE / max(slowest_rate, 1 / HUGE)


def require_staying_subcritical(system: System) -> None:
    """Check a verdict that no major outbreak can happen.

    The process holds the susceptibles fixed. So they must not recover or move so fast that the
    infection turns to growth while its first cases last.
    """
    generations = Generations(system, system.infected)
    start = start_without_cases(system)
    first_growth = _growth_rate(generations, start)
    if not -np.inf < first_growth < -SLOWEST_DECAY:
        return
    uninfected = kept_empty(system, system.infected).starting_at(start)
    times = np.linspace(0, -DECAY_TIMES / first_growth, DECAY_TIMES + 1)
    try:
        _, *later_states = integrate(uninfected, times, rtol=1e-6, budget=50_000)
    except (ModelError, Unavailable):
        return
    if any(_growth_rate(generations, state) > 0 for state in later_states):
        raise Unavailable(
            "the branching process holds the susceptibles fixed, but here they change enough to "
            "let the first cases take off"
        )


def _growth_rate(generations: Generations, state: np.ndarray) -> float:
    """Of a few cases in this state. It is -inf if no type of case is in circulation."""
    F, V = generations.matrices(state)
    types = in_circulation(F, V)
    jacobian = (F - V)[np.ix_(types, types)]
    return float(np.linalg.eigvals(jacobian).real.max(initial=-np.inf))
