"""Rate rules as flows into and out of continuous quantities.

Neither a flow nor a quantity may be negative. So each term of a rule becomes an inflow or an
outflow, and a quantity that might fall below 0 is kept as its gains less its losses.
"""

from typing import NamedTuple

from epitwin.base.errors import located
from epitwin.model.language.syntax import Term, parse
from epitwin.model.sbml.library import Table
from epitwin.model.sbml.probe import Probe
from epitwin.model.sbml.quantities import Quantities
from epitwin.model.sbml.terms import summands, written


class _Flow(NamedTuple):
    rate: str
    term: str  # the part of the rule that it comes from
    is_inflow: bool
    passes_on: bool  # whether it follows one other quantity alone, as sigma * E does in dI/dt


class _Store(NamedTuple):
    """The compartments that hold the quantity of a rate rule."""

    gains: str
    losses: str | None = None  # None if the losses are taken out of the first

    def holding(self, value: float | str) -> dict[str, float | str]:
        if self.losses is None:
            return {self.gains: value}
        return {self.gains: f"max({value}, 0)", self.losses: f"max(-({value}), 0)"}

    def transition(self, flow: _Flow) -> Table:
        if flow.is_inflow:
            return {"to": self.gains, "rate": flow.rate}
        if self.losses is None:
            return {"from": self.gains, "rate": flow.rate}
        return {"to": self.losses, "rate": flow.rate}


class RateRules:
    """Making one replaces, in `quantities`, each such quantity by the compartments that hold it."""

    def __init__(self, quantities: Quantities, probe: Probe) -> None:
        self._quantities = quantities
        self._probe = probe
        self._stores: dict[str, _Store] = {}
        self.transitions: list[Table] = []
        self.ratios: list[str] = []  # the columns that do not scale with the size
        self._no_counts = _no_counts(quantities, probe)
        signed = self._find_signed()
        for name in quantities.slopes:
            self._add_store(name, is_signed=name in signed)
            self._add_transitions(name)

    @property
    def compartments(self) -> list[str]:
        return [name for store in self._stores.values() for name in store if name is not None]

    def stored(self, values: dict[str, str]) -> Table:
        """The new values of an event, with those of these quantities given to their stores."""
        stored: Table = {}
        for name, value in values.items():
            stored |= self._stores.get(name, _Store(name)).holding(value)
        return stored

    def _find_signed(self) -> set[str]:
        """Those that cannot be shown to stay at or above 0. One may drag another with it."""
        signed: set[str] = set()
        while found := [
            name
            for name in self._quantities.slopes
            if name not in signed and not self._stays_above_zero(name)
        ]:
            for name in found:
                signed.add(name)
                self._probe.allow_negative(name)
        return signed

    def _stays_above_zero(self, name: str) -> bool:
        outflows = [flow for flow in self._flows(name) if not flow.is_inflow]
        vanishes = self._probe.vanishes
        stops_at_zero = all(
            vanishes(flow.term, name) or vanishes(flow.rate, name) for flow in outflows
        )
        return stops_at_zero and self._probe.start[name] >= 0

    def _flows(self, name: str) -> list[_Flow]:
        flows = []
        with located(f'the rate rule for "{name}"'):
            for process in summands(parse(self._quantities.slopes[name]), self._has_processes):
                counts = self._counts(process)
                passes_on = len(counts) == 1 and name not in counts
                flows += self._flows_of_term(written(process), passes_on)
        return flows

    def _counts(self, term: Term) -> set[str]:
        return self._probe.counts(written(term)) - self._no_counts

    def _has_processes(self, pieces: list[Term], factors: list[Term]) -> bool:
        """Whether a sum in a product has separate processes, as in k * (E - I) or I * (b*S - g).

        One such as 1 - p or N - I - R only modifies a process, and R0 needs that kept whole.
        """
        with_counts = [piece for piece in pieces if self._counts(piece)]
        if not any(map(self._counts, factors)):
            return bool(with_counts)
        has_gain = any(self._probe.range(written(piece))[0] >= 0 for piece in with_counts)
        steady = [piece for piece in pieces if piece not in with_counts]
        return has_gain and any(self._probe.range(written(piece))[0] < 0 for piece in steady)

    def _flows_of_term(self, term: str, passes_on: bool) -> list[_Flow]:
        low, high = self._probe.range(term)
        if low >= 0 and high > 0:
            return [_Flow(term, term, True, passes_on)]
        if high <= 0 and low < 0:
            return [_Flow(f"-{term}", term, False, passes_on)]
        return [  # it takes either sign, or is 0 until a user sets some parameter
            _Flow(f"max({term}, 0)", term, True, passes_on),
            _Flow(f"max(-{term}, 0)", term, False, passes_on),
        ]

    def _add_store(self, name: str, is_signed: bool) -> None:
        quantities = self._quantities
        is_count = name not in self._no_counts
        if is_signed:
            store = _Store(
                quantities.new_name(f"{name}_gains"), quantities.new_name(f"{name}_losses")
            )
            quantities.derived[name] = f"{store.gains} - {store.losses}"
        elif is_count:
            store = _Store(name)
        else:
            store = _Store(quantities.new_name(f"{name}_scaled"))
            quantities.derived[name] = store.gains
        self._stores[name] = store
        if name in quantities.derived:
            columns = quantities.outputs if is_count else self.ratios
            columns.append(name)
            quantities.compartments |= store.holding(quantities.compartments.pop(name))

    def _add_transitions(self, name: str) -> None:
        for number, flow in enumerate(self._flows(name), 1):
            direction = "in" if flow.is_inflow else "out"
            transition: Table = {"name": self._quantities.new_name(f"{name}_{direction}_{number}")}
            transition |= self._stores[name].transition(flow)
            if flow.passes_on:
                transition["infection"] = False
            self.transitions.append(transition)


def _no_counts(quantities: Quantities, probe: Probe) -> set[str]:
    """The parameters that go their own way, as a falling contact rate does."""
    species = {quantities.names[each.getId()] for each in quantities.model.getListOfSpecies()}
    return {
        name
        for name, slope in quantities.slopes.items()
        if name not in species and probe.counts(slope) <= {name}
    }
