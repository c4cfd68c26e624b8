"""The two ways in which the state of a `System` changes: transitions and events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from epitwin.base import limits
from epitwin.model.distributions import Distribution
from epitwin.model.graph import Graph

Change = tuple[tuple[int, int], ...]  # pairs of (variable, amount added to it)
Assignment = tuple[int, int]  # (variable, node of its new value)
Route = tuple[int, int | None]  # (source, target), where a target of None is out of the model


@dataclass(frozen=True)
class Transition:
    """One way for the state to change, in one stratum."""

    name: str  # with its stratum, as in infection[town]; empty for a hidden stage's progress
    group: str  # the name in the model file
    rate: int  # a node of the graph
    change: Change
    source: int | None = None  # None for a birth, and for one that is written with `change`
    target: int | None = None  # None for a death, and for one that is written with `change`
    infection: bool = False
    replace: bool = False  # whether the individual dies, and a newborn takes its place in `target`
    dwell: Distribution | None = None  # a stay, which takes the place of the rate
    changing_mean: int | None = None  # its mean's node, if events set it or runs have their own
    restarts: bool = True  # whether the stay begins again in another stratum

    @property
    def gains(self) -> list[int]:
        """The variables that it adds to. One who is replaced leaves, and another arrives."""
        added = [i for i, amount in self.change if amount > 0]
        if self.replace and self.source == self.target and self.target is not None:
            added.append(self.target)
        return added

    @property
    def needs(self) -> tuple[tuple[int, int], ...]:
        """(compartment, the least count at which the transition can happen)."""
        if self.source is not None:
            return ((self.source, 1),)
        return tuple((i, -amount) for i, amount in self.change if amount < 0)


class Transfer(NamedTuple):
    """What a move does in one stratum: it takes a fraction or a count out of one compartment."""

    routes: tuple[Route, ...]  # one, or else one from each of the compartment's hidden stages
    amount: int  # a node
    by_count: bool = False  # if so, it takes so many at random, or all that there are

    @property
    def most(self) -> float:
        """The largest amount that makes sense."""
        return limits.COUNT if self.by_count else 1.0

    def fraction(self, graph: Graph, count_of: Callable[[int], int]) -> int:
        """The node of the share that it takes on average, given the node of each source."""
        if not self.by_count:
            return self.amount
        present = graph.total(count_of(source) for source, _ in self.routes)
        return graph.make("div", graph.make("min", self.amount, present), present)


@dataclass(frozen=True)
class Event:
    """Assignments, all made from the state before them, and then transfers, in order."""

    name: str
    at: tuple[float, ...] = ()  # with `every`, the first time
    every: float | None = None
    when: int | None = None  # the node of its trigger
    sets: tuple[Assignment, ...] = ()
    transfers: tuple[Transfer, ...] = ()
    together: bool = False  # those whom a move brings are not moved on by a later one

    @property
    def moves(self) -> list[tuple[int, int | None, int]]:
        """(source, target, the node of the fraction or the count) for every route."""
        return [(*route, each.amount) for each in self.transfers for route in each.routes]

    @property
    def nodes(self) -> list[int]:
        """The new values, and then the amount of each transfer."""
        return [node for _, node in self.sets] + [each.amount for each in self.transfers]

    def with_nodes(self, nodes: Sequence[int]) -> "Event":
        """With these in place of `nodes`."""
        values = zip(self.sets, nodes, strict=False)
        amounts = zip(self.transfers, nodes[len(self.sets) :], strict=True)
        return replace(
            self,
            sets=tuple((i, node) for (i, _), node in values),
            transfers=tuple(each._replace(amount=node) for each, node in amounts),
        )


def movement(source: int | None, target: int | None) -> Change:
    """The change made by one individual going from `source` to `target`."""
    if source == target:
        return ()
    return tuple((i, amount) for i, amount in ((source, -1), (target, 1)) if i is not None)
