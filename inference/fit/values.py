"""The free values of a fit: how the search sees them, and the model that they make."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epitwin.base import arguments
from epitwin.base.errors import ModelError, choose, number
from epitwin.inference.fit.result import Move
from epitwin.model.system import Bounds, System, Transition
from epitwin.model.variants import with_exact_start, with_keys

# The logarithm of the most that a guess may be multiplied by. A search that runs off beyond it
# meets a plateau, and not rates so large that the ODE crawls.
FURTHEST = 30


@dataclass(frozen=True)
class Unknown:
    """A fitted value, which the search sees as its logarithm if it is positive.

    Its coordinate is 1 at the guess, so that one step size suits all.
    """

    name: str
    is_count: bool
    guess: float
    low: float
    high: float

    @property
    def logged(self) -> bool:
        return self.low >= 0 and self.guess > 0

    def coordinate(self, value: float) -> float:
        if self.logged:
            return math.log(value / self.guess) + 1 if value > 0 else -math.inf
        return (value - self.guess) / (abs(self.guess) or 1) + 1

    def value(self, u: float) -> float:
        if self.logged:
            value = self.guess * math.exp(min(u - 1, FURTHEST))
        else:
            value = self.guess + (u - 1) * (abs(self.guess) or 1)
        return float(min(max(value, self.low), self.high))


def _unknown(model: System, name: str, bounds: object) -> Unknown:
    known = {**model.named_start, **model.parameter_values}
    guess, is_count = (
        known[choose(name, known, "parameter or compartment")],
        name in model.named_start,
    )
    if np.ndim(guess):
        raise ModelError(
            f"{name} is an array. Write its entries with single parameters, and fit those."
        )
    allowed = Bounds(0, None) if is_count else model.bounds(name)
    low, high = allowed.search_range(float(guess))
    lower, upper = arguments.pair(bounds, f"the bounds of {name}", "a pair, as in (0, 2)")
    if lower is not None:
        low = max(
            -math.inf if allowed.low is None else allowed.low,
            _bound(lower, f"the lower bound of {name}"),
        )
    if upper is not None:
        high = min(high, _bound(upper, f"the upper bound of {name}"))
    if low >= high:
        raise ModelError(f"the bounds of {name} leave no room: {low:g} to {high:g}. Widen them.")
    if not low < guess < high and guess:
        guess = (
            (low + high) / 2
            if math.isfinite(low + high)
            else 1.1 * float(np.clip(guess, low, high))
        )
    return Unknown(name, is_count, float(np.clip(guess, low, high)), low, high)


def _bound(value: object, what: str) -> float:
    if isinstance(value, float | np.floating) and math.isinf(value):
        return float(value)
    return number(value, what)


class FreeValues:
    """Makes the model for any coordinates of the search.

    A free count moves no other, unless it is not susceptible and its susceptibles are not free:
    then they make up the difference, so that the size is kept.
    """

    def __init__(self, model: System, names: Sequence[str], bounds: Mapping[str, object]) -> None:
        for name in bounds:
            choose(name, names, "free value")
        self.model = model
        self.unknowns = [_unknown(model, name, bounds.get(name, (None, None))) for name in names]
        self.low = np.array([x.coordinate(x.low) for x in self.unknowns])
        self.high = np.array([x.coordinate(x.high) for x in self.unknowns])
        system = model
        self.counts = {model.compartments.index(x.name) for x in self.unknowns if x.is_count}
        susceptible = _susceptible(system)
        self.seeded = sorted(self.counts - susceptible)
        self.donors: dict[int, list[int]] = {}
        for i in self.seeded:
            donors = _donors(system, i, susceptible)
            if donors and self.counts.isdisjoint(donors):
                self.donors[i] = donors

    def at(self, u: np.ndarray) -> System:
        values = {x.name: x.value(c) for x, c in zip(self.unknowns, u, strict=True)}
        parameters = {x.name: values[x.name] for x in self.unknowns if not x.is_count}
        model = with_keys(self.model, parameters=parameters) if parameters else self.model
        if not self.counts:
            return model
        names, before = model.compartments, model.start
        start = before[: len(names)].copy()
        for i in self.counts:
            start[i] = values[names[i]]
        for i, donors in self.donors.items():
            available = before[donors].sum()
            shares = before[donors] / available if available else 1 / len(donors)
            start[donors] -= shares * (start[i] - before[i])
        if start.min() < 0:
            short = names[int(start.argmin())]
            raise ModelError(
                f"{model.name}: the free counts need more individuals than {short} has. "
                f"Free {short} too, or give a larger --size."
            )
        return with_exact_start(model, start, [names[i] for i in self.seeded])

    def moves(self, fitted: System) -> list[Move]:
        """Whatever differs in the fitted model without being free."""
        given, free = self.model, {x.name for x in self.unknowns}
        defined = "by the model's definition"
        candidates = [
            Move("parameter", name, before, fitted.parameters[name].tolist(), defined)
            for name, before in ((n, v.tolist()) for n, v in given.parameters.items())
            if name not in free
        ]
        before, after = given.named_start, fitted.named_start
        for i, name in enumerate(given.compartments):
            if name not in free:
                is_donor = any(i in donors for donors in self.donors.values())
                reason = "to keep the size" if is_donor else defined
                candidates.append(Move("count", name, before[name], after[name], reason))
        candidates += [
            Move("size", "the size", given.size, fitted.size, "with the counts"),
            Move("scaling", "the scaling of the rates", given.k, fitted.k, defined),
        ]
        return [m for m in candidates if not np.allclose(m.before, m.after, rtol=1e-10, atol=0)]


def _infections(system: System) -> list[Transition]:
    """In a model that names none, they are the moves that another compartment drives."""
    if marked := [t for t in system.transitions if t.infection]:
        return marked
    compartments = set(range(system.n))
    return [
        t
        for t, read in zip(system.transitions, system.graph.reads(system.rates), strict=True)
        if t.source is not None and t.target is not None and (read & compartments) - {t.source}
    ]


def _susceptible(system: System) -> set[int]:
    return {i for t in _infections(system) for i, _ in t.needs} - set(system.infected)


def _donors(system: System, compartment: int, susceptible: set[int]) -> list[int]:
    """The susceptibles nearest upstream of a compartment, in its own stratum if it has any."""
    population = set(system.population)
    if compartment not in population:
        return []
    feeders: dict[int, set[int]] = {i: set() for i in range(system.n)}
    for transition in system.transitions:
        for i, amount in transition.change:
            if amount > 0 and not transition.replace:
                feeders[i].update(source for source, _ in transition.needs)
    distance: dict[int, int] = {}
    upstream, steps = {compartment}, 0
    while upstream:
        distance |= dict.fromkeys(upstream, steps)
        upstream = {source for i in upstream for source in feeders[i]} - distance.keys()
        steps += 1

    def remoteness(i: int) -> tuple[bool, float]:
        labels = {system.names[j].partition("[")[2] for j in (i, compartment)} - {""}
        return len(labels) > 1, distance.get(i, math.inf)

    candidates = sorted(susceptible & population)
    least = min(map(remoteness, candidates), default=None)
    nearest = [i for i in candidates if remoteness(i) == least]

    def is_recovered(i: int) -> bool:
        """As R is where there is reinfection; the S of SIS with a vaccine feeds V, so is not."""
        return not feeders[i].isdisjoint(system.infected) and all(
            i not in feeders[other] for other in nearest
        )

    naive = [i for i in nearest if not is_recovered(i)]
    return naive if system.start[naive].any() else nearest
