"""The free values of a fit: how the search sees them, and the model that they make."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..model import arguments
from ..model.definition import Model
from ..model.errors import ModelError, choose, number
from ..model.layout import Layout
from ..model.system import System, Transition
from .fitted import Move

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


def _unknown(model: Model, name: str, bounds: object) -> Unknown:
    known = {**model.start, **model.parameters}
    guess, is_count = known[choose(name, known, "parameter or compartment")], name in model.start
    if np.ndim(guess):
        raise ModelError(
            f"{name} is an array. Write its entries with single parameters, and fit those."
        )
    entry = {"min": 0} if is_count else model._spec["parameters"][name]
    low = entry.get("min", 0 if guess >= 0 else -math.inf)
    high = entry.get("max", math.inf)
    lower, upper = arguments.pair(bounds, f"the bounds of {name}", "a pair, as in (0, 2)")
    if lower is not None:
        low = max(entry.get("min", -math.inf), _bound(lower, f"the lower bound of {name}"))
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

    def __init__(self, model: Model, names: Sequence[str], bounds: Mapping[str, object]) -> None:
        for name in bounds:
            choose(name, names, "free value")
        self.model = model
        self.unknowns = [_unknown(model, name, bounds.get(name, (None, None))) for name in names]
        self.low = np.array([x.coordinate(x.low) for x in self.unknowns])
        self.high = np.array([x.coordinate(x.high) for x in self.unknowns])
        system = model._system
        self.counts = {model.compartments.index(x.name) for x in self.unknowns if x.is_count}
        susceptible = _susceptible(system)
        self.seeded = sorted(self.counts - susceptible)
        self.donors: dict[int, list[int]] = {}
        for i in self.seeded:
            donors = _donors(system, i, susceptible)
            if donors and self.counts.isdisjoint(donors):
                self.donors[i] = donors

    def at(self, u: np.ndarray) -> Model:
        values = {x.name: x.value(c) for x, c in zip(self.unknowns, u, strict=True)}
        parameters = {x.name: values[x.name] for x in self.unknowns if not x.is_count}
        model = self.model._with(parameters=parameters) if parameters else self.model
        if not self.counts:
            return model
        names, before = model.compartments, model._system.start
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
        return _starting_at(model, start, [names[i] for i in self.seeded])

    def moves(self, fitted: Model) -> list[Move]:
        """Whatever differs in the fitted model without being free."""
        given, free = self.model, {x.name for x in self.unknowns}
        defined = "by the model's definition"
        candidates = [
            Move("parameter", name, before, fitted._parameters[name].tolist(), defined)
            for name, before in ((n, v.tolist()) for n, v in given._parameters.items())
            if name not in free
        ]
        before, after = given.start, fitted.start
        for i, name in enumerate(given.compartments):
            if name not in free:
                is_donor = any(i in donors for donors in self.donors.values())
                reason = "to keep the size" if is_donor else defined
                candidates.append(Move("count", name, before[name], after[name], reason))
        candidates += [
            Move("size", "the size", given.size, fitted.size, "with the counts"),
            Move("scaling", "the scaling of the rates", given._system.k, fitted._system.k, defined),
        ]
        return [m for m in candidates if not np.allclose(m.before, m.after, rtol=1e-10, atol=0)]


def _starting_at(model: Model, start: np.ndarray, seeded: list[str]) -> Model:
    """The model with exactly this start, and with its rates scaled as they were.

    The counts in `seeded`, like those that were given before, hold at any later size.
    """
    spec, k = dict(model._spec), model._system.k
    layout = Layout(spec)
    before = model._system.start

    def plain(name: str, counts: np.ndarray) -> float | np.ndarray:
        chosen = counts[layout.places[name]]
        return chosen if name in layout.labels else float(chosen[0])

    def changed(name: str) -> bool:
        return bool((start != before[: len(start)])[layout.places[name]].any())

    # [start] rescales the written counts, so under it none can be left as it was written.
    given = spec.get("start", {})
    spec["compartments"] = {
        name: entry | {"start": plain(name, start / k)} if given or changed(name) else entry
        for name, entry in spec["compartments"].items()
    }
    given = given | {name: plain(name, start) for name in given if changed(name)}
    given = given | {name: plain(name, start) for name in seeded}
    if given:
        spec["start"] = given
    size = float(start[layout.population].sum())
    if k == 1:
        spec.pop("size", None)
    elif not math.isclose(size, spec.get("size", 0), rel_tol=1e-14):
        spec["size"] = size
    return model._changed(spec=spec)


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
