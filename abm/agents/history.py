"""What happened to each agent, and who infected whom, as tables and as a tree."""

from dataclasses import fields
from typing import TYPE_CHECKING

from epitwin.abm.agents.logbook import Case, Entry, Logbook

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


class History:
    """The record of a run so far, which is `world.history` if the world has ``record=True``.

    A case is one infection of one agent. An agent that is infected again is a new case.

    Notes
    -----
    On a network, the infector is the neighbour that made the contact. In a mixed population it is
    drawn: first a compartment, by its share of the infection's rate, and then one of its members,
    in proportion to infectiousness. The draws have their own generator, so recording does not
    change the run.

    Examples
    --------
    >>> import epitwin as et
    >>> world = et.AgentModel(et.load("sir").with_size(200), rng=1, record=True)
    >>> world.run_model()
    >>> len(world.history.infections()) == 200 - world.counts["S"]
    True
    """

    def __init__(self, logbook: Logbook) -> None:
        self._logbook = logbook

    def events(self) -> "pd.DataFrame":
        """Everything that has happened to every agent, in order of time.

        Returns
        -------
        pandas.DataFrame
            A row for each move, with these columns.

            - `t`: when it happened.
            - `agent`: the agent's `unique_id`.
            - `event`: the name of the transition or event, or else "start" or "move".
            - `source`, `target`: the compartments left and entered. A birth has no source, and a
              death no target.
            - `infector`: for an infection, the `unique_id` of the agent that caused it, if any.

        Examples
        --------
        >>> import epitwin as et
        >>> world = et.AgentModel(et.load("sir").with_size(200), rng=1, record=True)
        >>> world.history.events()["event"].unique().tolist()
        ['start']
        """
        import pandas as pd

        entries = [entry for own in self._logbook.entries.values() for entry in own]
        frame = pd.DataFrame(entries, columns=list(Entry._fields))
        frame = frame.astype({"infector": "Int64"})
        return frame.sort_values("t", kind="stable", ignore_index=True)

    def infections(self) -> "pd.DataFrame":
        """Every case, in the order in which they began.

        Returns
        -------
        pandas.DataFrame
            A row for each case, with these columns.

            - `case`: its number, from 0.
            - `t`, `agent`, `compartment`: when it began, in which agent, and where that went.
            - `infector`, `source_case`: the agent and the case that caused it, if any.
            - `generation`: 0 without a source case, and otherwise one more than that one's.
            - `generation_time`: the time since the source case began.
            - `secondary_cases`: how many cases it has caused. This may grow until it is over.
            - `over`: whether the agent has since ceased to be infected, or been infected anew.

        Examples
        --------
        >>> import epitwin as et
        >>> world = et.AgentModel(et.load("sir").with_start(I=3), rng=1, record=True)
        >>> world.run_model()
        >>> int((world.history.infections()["generation"] == 0).sum())
        3
        """
        import pandas as pd

        rows = [vars(case) for case in self._logbook.cases]
        frame = pd.DataFrame(rows, columns=[field.name for field in fields(Case)])
        return frame.astype({"infector": "Int64", "source_case": "Int64", "generation_time": float})

    def tree(self) -> "nx.DiGraph":
        """Who infected whom.

        Returns
        -------
        networkx.DiGraph
            A node for each case, by its number, with an edge to each case that it caused. A node's
            attributes are the columns of `infections`.

        Examples
        --------
        >>> import epitwin as et
        >>> world = et.AgentModel(et.load("sir").with_start(I=3), rng=1, record=True)
        >>> world.run_model()
        >>> tree = world.history.tree()
        >>> [case for case, sources in tree.in_degree if sources == 0]
        [0, 1, 2]
        """
        import networkx as nx

        cases = self._logbook.cases
        tree = nx.DiGraph()
        tree.add_nodes_from((case.case, vars(case)) for case in cases)
        tree.add_edges_from(
            (case.source_case, case.case) for case in cases if case.source_case is not None
        )
        return tree
