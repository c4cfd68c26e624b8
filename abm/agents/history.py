"""What happened to each agent, and who infected whom."""

from random import Random
from typing import TYPE_CHECKING, Any

from epitwin.abm.agents.individual import Entry, Individual

if TYPE_CHECKING:
    import pandas as pd


class History:
    """A case is one infection of one agent; an agent that is infected again is a new case."""

    def __init__(self, compartments: int, seed: int) -> None:
        self._random = Random(seed)  # its own, so that recording does not change the run
        self._entries: dict[int, list[Entry]] = {}
        self._members: list[list[Individual]] = [[] for _ in range(compartments)]
        self._most_infectious = [0.0] * compartments
        self._cases: list[dict[str, Any]] = []
        self._current: dict[int, int] = {}  # agent to its latest case
        self._infectees: dict[int, list[Individual]] = {}

    def _of(self, agent: int) -> list[Entry]:
        return list(self._entries.get(agent, ()))

    def events(self) -> "pd.DataFrame":
        """Every agent's events, in order of time."""
        import pandas as pd

        entries = [entry for entries in self._entries.values() for entry in entries]
        frame = pd.DataFrame(entries, columns=Entry._fields).astype({"infector": "Int64"})
        return frame.sort_values("t", kind="stable", ignore_index=True)

    def infections(self) -> "pd.DataFrame":
        """One row for each case. Until it is `over`, its secondary cases may still grow."""
        import pandas as pd

        columns = "case t agent compartment infector source_case generation generation_time"
        frame = pd.DataFrame(self._cases, columns=[*columns.split(), "secondary_cases", "over"])
        return frame.astype({"infector": "Int64", "source_case": "Int64", "generation_time": float})

    def tree(self) -> Any:
        """A NetworkX DiGraph of the cases, with an edge from each to those that it caused."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from((case["case"], case) for case in self._cases)
        sourced = (case for case in self._cases if case["source_case"] is not None)
        graph.add_edges_from((case["source_case"], case["case"]) for case in sourced)
        return graph

    def _note(self, entry: Entry, agent: Individual, left: int, infection: bool, ill: bool) -> None:
        self._entries.setdefault(entry.agent, []).append(entry)
        if left >= 0:
            members = self._members[left]
            members[agent._seat] = last = members[-1]
            last._seat = agent._seat
            members.pop()
        if (place := agent._place) >= 0:
            agent._seat = len(self._members[place])
            self._members[place].append(agent)
            self._most_infectious[place] = max(self._most_infectious[place], agent._infectiousness)
        current = self._cases[self._current[entry.agent]] if entry.agent in self._current else None
        opening = infection or (ill and (current is None or current["over"]))
        if current and (opening or not ill):
            current["over"] = True
        if opening:
            self._open_case(entry, agent)

    def _open_case(self, entry: Entry, agent: Individual) -> None:
        source = None if entry.infector is None else self._cases[self._current[entry.infector]]
        if source:
            source["secondary_cases"] += 1
            self._infectees.setdefault(source["agent"], []).append(agent)
        self._current[entry.agent] = len(self._cases)
        self._cases.append(
            {
                "case": len(self._cases),
                "t": entry.t,
                "agent": entry.agent,
                "compartment": entry.target,
                "infector": entry.infector,
                "source_case": source["case"] if source else None,
                "generation": source["generation"] + 1 if source else 0,
                "generation_time": entry.t - source["t"] if source else None,
                "secondary_cases": 0,
                "over": False,
            }
        )

    def _blame(self, shares: dict[int | None, float]) -> Individual | None:
        """An infector, in proportion to its compartment's share and its own infectiousness."""
        [place] = self._random.choices(list(shares), list(shares.values())) if shares else [None]
        while place is not None:
            agent = self._random.choice(self._members[place])
            if self._random.random() * self._most_infectious[place] <= agent._infectiousness:
                return agent
        return None
