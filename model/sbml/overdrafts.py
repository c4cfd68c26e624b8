"""Stopping a run in which reactions would take a species below 0.

SBML lets an amount go negative, but our outflows stop when their source is empty. From then on
the two would differ, without a sign.
"""

from collections.abc import Sequence

from epitwin.model.sbml.library import Table
from epitwin.model.sbml.probe import Probe
from epitwin.model.sbml.reactions import Reaction
from epitwin.model.system import ROUNDING


def overdraft_events(reactions: Sequence[Reaction], probe: Probe) -> list[Table]:
    """One that gives such a species an impossible count, which every engine reports; or none."""
    exhaustible = dict.fromkeys(
        name
        for reaction in reactions
        for name, amount in reaction.change.items()
        if amount < 0 and not probe.vanishes(reaction.rate, name)
    )
    if not exhaustible:
        return []
    overdrawn = {name: _is_overdrawn(name, reactions) for name in exhaustible}
    return [
        {
            "name": f"reactions take {' or '.join(exhaustible)} below 0",
            "when": " or ".join(overdrawn.values()),
            # It is tested again, since one of the file's events may have stopped the outflow.
            "set": {name: f"where({test}, -1, {name})" for name, test in overdrawn.items()},
        }
    ]


def _is_overdrawn(name: str, reactions: Sequence[Reaction]) -> str:
    def total(sign: int) -> str:
        amounts = [(sign * each.change.get(name, 0), each.rate) for each in reactions]
        return " + ".join(f"{amount} * {rate}" for amount, rate in amounts if amount > 0) or "0"

    return f"({name} <= 0 and {total(-1)} > ({total(1)}) * {1 + ROUNDING} + {ROUNDING})"
