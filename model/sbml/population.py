"""Which species are no individuals. SBML does not say, so it is told from what they do."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from epitwin.model.sbml.probe import Probe
from epitwin.model.sbml.reactions import Reaction
from epitwin.model.structure.infections import reachable

TOTAL = "a total"
TALLY = "a tally"
RESERVOIR = "a reservoir"
PLACEHOLDER = "a placeholder"

# A total may be this far from the sum, since authors often leave the first cases out of one.
_NEARLY = 0.02
_NAME_OF_A_TALLY = re.compile("cum|tot|count|incid", re.IGNORECASE)

Change = Mapping[str, int]


def not_individuals(
    species: Sequence[str], reactions: Sequence[Reaction], probe: Probe
) -> dict[str, str]:
    """Those of the species that hold none, each with what it is instead."""
    roles = _Roles(species, reactions, probe)
    return {name: role for name in species if (role := roles.of(name))}


class _Roles:
    def __init__(self, species: Sequence[str], reactions: Sequence[Reaction], probe: Probe) -> None:
        self._start = probe.start
        self._changes = [reaction.change for reaction in reactions]
        self._changed = {name for change in self._changes for name in change}
        divisors = [divisor for each in reactions for divisor in probe.divisors(each.rate)]
        self._lone_divisors = {name for each in divisors if len(each) == 1 for name in each}
        # Those that a rate adds up in a divisor, as S * I / (S + I + R) does, are individuals.
        summed = {name for divisor in divisors if _is_plain_sum(divisor) for name in divisor}
        self._tallies = _tallies([name for name in species if name not in summed], self._changes)
        self._groups = _groups([_without(change, self._tallies) for change in self._changes])
        self._individuals = summed.union(*self._groups)

    def of(self, name: str) -> str | None:
        """None for individuals."""
        if name in self._individuals:
            return None
        if name not in self._changed:
            return self._of_fixed(name)
        if not self._groups:  # nobody moves, as in a process of births and deaths
            return None
        if self._is_a_sum(name):
            return TOTAL
        if name in self._tallies:
            return TALLY
        losses = [change for change in self._changes if change.get(name, 0) < 0]
        only_decays = bool(losses) and all(len(change) == 1 for change in losses)
        return RESERVOIR if only_decays else None

    def _of_fixed(self, name: str) -> str | None:
        if self._is_a_sum(name) or name in self._lone_divisors:
            return TOTAL
        if self._start[name] == 1 and self._sum(self._changed) > 1:  # as a source of births is
            return PLACEHOLDER
        return None

    def _is_a_sum(self, name: str) -> bool:
        wholes = [*self._groups, self._individuals, self._changed.difference(self._tallies)]
        sums = [self._sum(whole - {name}) for whole in wholes]
        return any(math.isclose(self._start[name], each, rel_tol=_NEARLY) for each in sums if each)

    def _sum(self, names: Collection[str]) -> float:
        return sum(self._start[name] for name in names)


def _is_plain_sum(growth: Mapping[str, float]) -> bool:
    """Whether a divisor grows alike with each of several compartments."""
    steps = list(growth.values())
    return len(steps) > 1 and min(steps) > 0 and math.isclose(min(steps), max(steps), rel_tol=1e-6)


def _tallies(species: Sequence[str], changes: Sequence[Change]) -> set[str]:
    """Those that only ever grow, and that nobody moves into: they are counted beside a flow.

    Of two such products of one reaction, one holds the individuals. Names and order decide which.
    """
    spare = [sum(change.values()) for change in changes]  # products beyond the reactants
    touching: dict[str, list[int]] = {}
    for j, change in enumerate(changes):
        for name in change:
            touching.setdefault(name, []).append(j)
    tallies = set()
    last_first = species[::-1]
    for name in sorted(last_first, key=lambda name: not _NAME_OF_A_TALLY.search(name)):
        amounts = {j: changes[j][name] for j in touching.get(name, ())}
        if amounts and all(0 < amount <= spare[j] for j, amount in amounts.items()):
            tallies.add(name)
            for j, amount in amounts.items():
                spare[j] -= amount
    return tallies


def _groups(changes: Sequence[Change]) -> list[set[str]]:
    """The sets of species between which individuals move, such as hosts and vectors."""
    moves = [change for change in changes if Counter(change.values()) == {-1: 1, 1: 1}]
    links = [(first, second) for first, second in moves]
    links += [(second, first) for first, second in moves]
    groups: list[set[str]] = []
    for name, _ in links:
        if not any(name in group for group in groups):
            groups.append(reachable(links, [name]))
    return groups


def _without(change: Change, names: Collection[str]) -> Change:
    return {name: amount for name, amount in change.items() if name not in names}
