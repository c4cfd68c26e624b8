"""The limits on work and states. Work is counted, and not timed, so that a refusal repeats.

Its unit is an operation: about what it takes to follow one transition out of one state, once.
"""

from epitwin.base.errors import Unavailable

MOST_WORK = 1e10
MOST_SEARCH = 3e9  # of that work, in search of the times at which the rules turn
MOST_STATES = 200_000  # at one time

# To compute one node of the graph:
GENERATED_NODE_WORK = 100  # its value, in generated code
RANGE_NODE_WORK = 500  # its bounds, in generated code
SCALAR_NODE_WORK = 1_200  # its value, by a walk of the graph
ARRAY_NODE_WORK = 2_000  # its values, apart from the length of the arrays


class Budget:
    """Raises Unavailable once a limit is passed."""

    def __init__(self, end: float, most_states: int) -> None:
        self.spent = 0.0
        self._searched = 0.0
        self._end = end
        self._most_states = min(most_states, MOST_STATES)

    def spend(self, work: float) -> None:
        self.spent += work
        self.expect(0)

    def spend_on_search(self, work: float) -> None:
        self._searched += work
        if self._searched > MOST_SEARCH:
            raise Unavailable("finding every time at which its rules turn would take too long")
        self.spend(work)

    def expect(self, work: float) -> None:
        """Refuse now if so much more would be too much."""
        if self.spent + work > MOST_WORK:
            raise Unavailable(f"following its states to t = {self._end:g} would take too long")

    def hold(self, states: int) -> None:
        if states > self._most_states:
            raise Unavailable(
                f"the master equation would have more than {self._most_states:,} states at a time"
            )
