"""The ways by which agents move."""

from dataclasses import dataclass

from epitwin.model.changes import Transition


@dataclass(frozen=True)
class Route:
    """A transition as a hazard that each member of one compartment runs.

    Most transitions have one route, from their source. An infection on a network has one for each
    infectious compartment, whose members run the hazard of making a contact.
    """

    transition: Transition
    compartment: int | None  # whose members run the hazard; None for a birth
    rate: int  # a node of the blueprint's graph
    rate_is_total: bool = True  # if so, the members share it; if not, it is each one's hazard
    contact: bool = False  # whether the member stays, and infects a neighbour on the network
    rate_times_source: int = 0  # for a contact, its rate before it is divided by those at risk
    timed: bool = False  # whether the rate depends on t
    # The two common cases, which have short paths in the event loop:
    same_for_all: bool = False  # whether every member waits alike, and without memory
    only_moves: bool = False  # whether nothing happens but that one agent changes compartment
