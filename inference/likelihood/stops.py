"""The data as stops in time, and what both ways to find their likelihood take and give."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.inference.observations.columns import Column
from epitwin.inference.observations.counts import OF_INDIVIDUALS, log_chances
from epitwin.inference.observations.reading import Observations
from epitwin.model.language.observed import chance_column, count_column, counters
from epitwin.model.own_values import Values
from epitwin.model.system import System, rounded_time

SAME_TIME = 1e-9  # as a share of the last time
WHOLE = 1e-9  # a count this near to a whole number is that number
Variables = np.ndarray | dict[int, np.ndarray]  # z[i] has the values of variable i in some states


class Seen(NamedTuple):
    """One cell of the data."""

    name: str  # what is observed
    value: float  # for a range such as 1-4, its lower end
    high: float  # the upper end of a range, and otherwise the value
    likelihood: str
    place: str  # in the table

    def in_words(self) -> str:
        upper_end = f" to {self.high:,.0f}" if self.high > self.value else ""
        return f"{self.value:,.0f}{upper_end} for {self.name}"


class Stop(NamedTuple):
    """A time at which something is seen, or a count of incidence begins."""

    t: float
    seen: tuple[Seen, ...]
    counting: tuple[str, ...]  # the series whose counts of incidence go on across it

    def zeroed(self, system: System) -> list[int]:
        """The counters that go back to 0 after it."""
        kept = [i for name in self.counting for i in counters(system, name)]
        return [i for i in counters(system) if i not in kept]

    def in_words(self) -> str:
        counts = " and ".join(seen.in_words() for seen in self.seen)
        return f"{self.seen[0].place}, which has {counts}" if self.seen else f"t = {self.t:g}"


def stops_of(observations: Observations) -> list[Stop]:
    cells: dict[float, list[Seen]] = {}
    for column in observations.columns:
        ends = zip(column.values.tolist(), column.highs.tolist(), strict=True)
        for t, (value, high), place in zip(column.t, ends, column.places, strict=True):
            seen = Seen(column.name, value, high, observations.likelihood, place)
            cells.setdefault(rounded_time(t), []).append(seen)
    times = np.array([0, *sorted(cells)])
    slack = SAME_TIME * times[-1]
    spans = {each.name: _spans(each, slack) for each in observations.columns if each.period}
    for beginnings, _ in spans.values():
        following = times[np.searchsorted(times, beginnings - slack)]
        for since in beginnings[following > beginnings + slack]:  # those that are no row's time
            cells.setdefault(rounded_time(since), [])

    def counting(t: float) -> Iterator[str]:
        for name, (beginnings, ends) in spans.items():
            row = np.searchsorted(ends, t + slack)
            if row < len(ends) and beginnings[row] < t - slack:
                yield name

    return [Stop(t, tuple(cells[t]), tuple(counting(t))) for t in sorted(cells)]


def _spans(column: Column, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """When each count of incidence begins and ends. They may not overlap."""
    assert column.since is not None
    for row in 1 + np.flatnonzero(column.since[1:] < column.t[:-1] - slack)[:1]:
        raise ModelError(
            f"the count in {column.places[row]} covers some of the time of the one before, so the "
            "same cases would count twice. Give a shorter --period, or leave it out."
        )
    return column.since, column.t


def reported_chance(system: System, name: str, z: Variables, t: float) -> np.ndarray:
    """That each one in a series is counted."""
    node = system.columns[chance_column(name)]
    op, _, value = system.graph[node]
    if op == "const" and 0 <= value <= 1:
        return np.asarray(value)
    [chance] = system.graph.evaluate([node], z, t)
    for wrong in np.extract(~((chance >= 0) & (chance <= 1)), chance)[:1]:
        raise ModelError(f"the reporting of {name} is {wrong:.6g}, but a chance is from 0 to 1.")
    return chance


def true_count(system: System, name: str, likelihood: str, z: Variables, t: float) -> np.ndarray:
    """Of a series, before reporting. One that could not be counted is refused."""
    node = system.columns[count_column(name)]
    if system.graph[node].op == "var":
        return np.asarray(z[system.graph[node].value], dtype=float)
    [count] = system.graph.evaluate([node], z, t)
    if not ((count >= 0) & (count < np.inf)).all():
        raise ModelError(
            f"{name} is negative or not finite at t = {t:g}, so it cannot be counted. "
            "Guard it with max(...)."
        )
    if likelihood in OF_INDIVIDUALS:
        if (abs(count - count.round()) > WHOLE).any():
            raise ModelError(
                f"{likelihood} counts individuals, but {name} is not always a whole number. Give "
                "the share that is counted as --reporting, or use --likelihood poisson."
            )
        return count.round()
    return count


def log_weights(system: System, stop: Stop, z: Variables, dispersion: np.ndarray) -> np.ndarray:
    """The logarithm of the chance of what is seen at a stop, in each state."""
    logs = np.asarray(0.0)
    for seen in stop.seen:
        count = true_count(system, seen.name, seen.likelihood, z, stop.t)
        chance = reported_chance(system, seen.name, z, stop.t)
        own = log_chances(seen.likelihood, seen.value, count, chance, dispersion)
        for value in range(int(seen.value) + 1, int(seen.high) + 1):  # the rest of a range
            own = np.logaddexp(own, log_chances(seen.likelihood, value, count, chance, dispersion))
        logs = logs + own
    return logs


@dataclass(frozen=True)
class Request:
    """Some cases of one system, each with its own values, whose likelihoods are wanted.

    What is found for a case depends on the seed, the branch and its number, and on no other case.
    """

    system: System  # observed, and with hidden stages
    own: Values
    dispersions: np.ndarray
    numbers: np.ndarray
    seed: int
    branch: tuple[int, ...] = ()
    samples: int = 0  # how many hidden states to draw for each case
    at_every_stop: bool = False  # or else only at the last

    @property
    def cases(self) -> int:
        return len(self.numbers)

    def taken(self, rows: np.ndarray) -> "Request":
        own = {name: column[rows] for name, column in self.own.items()}
        return replace(
            self, own=own, dispersions=self.dispersions[rows], numbers=self.numbers[rows]
        )


class Filtered(NamedTuple):
    """Each array has a row for each case."""

    logs: np.ndarray  # the log-likelihood of the stops that were passed
    passed: np.ndarray  # how many. If not all, the next one had no chance.
    states: np.ndarray  # (cases, stops or 1, samples, variables), given the data up to each stop
    work: np.ndarray  # in the units of abm/costs.py

    @classmethod
    def blank(cls, request: Request, stops: int) -> "Filtered":
        cases = request.cases
        shape = (stops if request.at_every_stop else 1, request.samples, len(request.system.names))
        return cls(
            np.zeros(cases), np.zeros(cases, dtype=int), np.zeros((cases, *shape)), np.zeros(cases)
        )

    def put(self, rows: np.ndarray, part: "Filtered") -> None:
        for whole, array in zip(self, part, strict=True):
            whole[rows] = array


class Method(Protocol):
    """A way to find the likelihood."""

    @property
    def stops(self) -> list[Stop]: ...

    def filter(self, request: Request) -> Filtered: ...
