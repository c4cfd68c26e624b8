"""Keeping the record of a run: each agent's moves, and each case with its source."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

import mesa


class Entry(NamedTuple):
    """A line of an agent's history.

    Attributes
    ----------
    t : float
        When it happened.
    agent : int
        The agent's `unique_id`.
    event : str
        The name of the transition or event. It is "start" for an agent's place at t = 0, and
        "move" for `AgentModel.move`.
    source : str or None
        The compartment that it left. A birth has none.
    target : str or None
        The compartment that it entered. A death has none.
    infector : int or None
        For an infection, the `unique_id` of the agent that caused it, if one did.
    """

    t: float
    agent: int
    event: str
    source: str | None
    target: str | None
    infector: int | None = None


@dataclass
class Case:
    """One infection of one agent. Its fields are the columns of `History.infections`."""

    case: int
    t: float
    agent: int
    compartment: str | None
    infector: int | None
    source_case: int | None = None
    generation: int = 0
    generation_time: float | None = None
    secondary_cases: int = 0
    over: bool = False


class _Infectors:
    """The members of one infected compartment, from which to draw an infector."""

    def __init__(self) -> None:
        self._members: list[mesa.Agent] = []
        self._index: dict[mesa.Agent, int] = {}  # of each in `_members`
        self._highest = 0.0  # the highest infectiousness that any member has had

    def add(self, agent: mesa.Agent) -> None:
        self._index[agent] = len(self._members)
        self._members.append(agent)
        self._highest = max(self._highest, agent.infectiousness)

    def remove(self, agent: mesa.Agent) -> None:
        """The last member fills the gap, so that no other need shift."""
        gap = self._index.pop(agent)
        last = self._members.pop()
        if last is not agent:
            self._members[gap] = last
            self._index[last] = gap

    def draw(self, random: Random) -> mesa.Agent:
        """One in proportion to its infectiousness, by rejection."""
        while True:
            agent = random.choice(self._members)
            if random.random() * self._highest <= agent.infectiousness:
                return agent


class Logbook:
    """What a recording world writes in. Users read it through `History` and `Individual`."""

    def __init__(self, infected: Sequence[str], seed: int) -> None:
        self.entries: dict[int, list[Entry]] = {}  # by the agent's unique_id
        self.infectees: dict[int, list[mesa.Agent]] = {}  # likewise
        self.cases: list[Case] = []
        self._latest_case: dict[int, Case] = {}  # by the agent's unique_id
        self._infectors = {compartment: _Infectors() for compartment in infected}
        self._random = Random(seed)  # its own, so that recording does not change the run

    def note(self, entry: Entry, agent: mesa.Agent, infection: bool) -> None:
        """Record a move that has just been made, which is by an `infection` or not."""
        self.entries.setdefault(entry.agent, []).append(entry)
        if entry.source in self._infectors:
            self._infectors[entry.source].remove(agent)
        if entry.target in self._infectors:
            self._infectors[entry.target].add(agent)

        is_infected = entry.target in self._infectors
        latest = self._latest_case.get(entry.agent)
        if latest and (infection or not is_infected):
            latest.over = True
        # One who comes to be infected in some other way, as at the start, is a case too.
        has_open_case = latest is not None and not latest.over
        if infection or (is_infected and not has_open_case):
            self._open_case(entry, agent)

    def _open_case(self, entry: Entry, agent: mesa.Agent) -> None:
        case = Case(len(self.cases), entry.t, entry.agent, entry.target, entry.infector)
        if entry.infector is not None:
            source = self._latest_case[entry.infector]
            source.secondary_cases += 1
            case.source_case = source.case
            case.generation = source.generation + 1
            case.generation_time = entry.t - source.t
            self.infectees.setdefault(source.agent, []).append(agent)
        self._latest_case[entry.agent] = case
        self.cases.append(case)

    def draw_infector(self, shares: dict[str | None, float]) -> mesa.Agent | None:
        """Choose a compartment by its share of an infection's rate, and then one of its members.

        The share of None is that of the outside, for which there is no infector.
        """
        if not shares:
            return None
        [compartment] = self._random.choices(list(shares), list(shares.values()))
        if compartment is None:
            return None
        return self._infectors[compartment].draw(self._random)
