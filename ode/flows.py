"""The right-hand side of the ODE, and its derivatives."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from epitwin.base.errors import ModelError
from epitwin.model.codegen import function
from epitwin.model.system import System
from epitwin.ode.rates.ramps import with_ramps
from epitwin.ode.rates.slopes import Differentiator
from epitwin.ode.rates.traces import keeping_traces

# The solution has run away if it has a count and a rate beyond these.
RUNAWAY_COUNT = 1e50
RUNAWAY_RATE = 1e150

MOST_CUTS = 200  # rounds of cutting the outflows of emptied compartments
LEAST_SHORTFALL = 1e-14  # a smaller relative excess of outflow over inflow is not cut
LEAST_SURPLUS = 1e-12  # a smaller share of its inflow does not refill an emptied compartment

MOST_DENSE_ENTRIES = 10_000  # a larger stoichiometry is nearly all zeros

Matrix: TypeAlias = np.ndarray | csr_array


class Flows:
    """A system's rates as the ODE takes them.

    Most outflows fall to zero with their source, as gamma * I does. A compartment with any other
    outflow is `exhaustible`. Once it is emptied, it sends on no more than it receives.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self._graph = system.graph.copy()
        is_compartment = np.arange(len(system.names)) < system.n
        self._floor = np.where(is_compartment, 0.0, -np.inf)

        # The stoichiometry in sparse form: transition j changes variable i by an amount.
        entries = [
            (i, j, amount)
            for j, transition in enumerate(system.transitions)
            for i, amount in transition.change
        ]
        self._rows, self._columns, self._amounts = np.array(entries, dtype=int).reshape(-1, 3).T
        self._entries = entries
        self.exhaustible = _exhaustible(system, entries)

    # Code is generated when it is first needed, since R0 takes only the slopes.

    @cached_property
    def _rate_nodes(self) -> list[int]:
        fading = set(self.system.infected) - set(self.exhaustible)
        ramped = with_ramps(self._graph, self.system, fading)
        return keeping_traces(self._graph, ramped, self.system)

    @cached_property
    def _compiled_drift(self) -> Callable[..., list[float]]:
        graph = self._graph
        terms: list[list[int]] = [[] for _ in self.system.names]
        for i, j, amount in self._entries:
            factor = graph.one if amount == 1 else graph.const(amount)
            terms[i].append(graph.make("mul", factor, self._rate_nodes[j]))
        return function(graph, [graph.total(its_terms) for its_terms in terms])

    @cached_property
    def _compiled_rates(self) -> Callable[..., list[float]]:
        return function(self._graph, self._rate_nodes)

    @cached_property
    def differentiator(self) -> Differentiator:
        return Differentiator(self.system)

    def clamped(self, y: np.ndarray) -> np.ndarray:
        """With no compartment below zero."""
        return np.maximum(y, self._floor)

    def emptied(self, y: np.ndarray) -> list[int]:
        """The exhaustible compartments that have nobody left."""
        return [i for i in self.exhaustible if y[i] <= 0]

    def rates(self, y: np.ndarray, t: float = 0.0) -> np.ndarray:
        """The rates as written, except that an empty source makes an undefined one zero."""
        z = self.clamped(y)
        rates = np.array(self._compiled_rates(z.tolist(), t))
        for j in np.flatnonzero(~np.isfinite(rates)):
            if any(z[i] == 0 for i, _ in self.system.transitions[j].needs):
                rates[j] = 0.0
        return rates

    def actual(self, y: np.ndarray, t: float = 0.0) -> np.ndarray:
        """The rates under the rule that an emptied compartment sends only what it receives."""
        rates = self.rates(y, t)
        if not self.exhaustible:
            return rates
        return rates * self._flowing_shares(rates, self.emptied(y))

    def gross(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each variable's inflow and outflow."""
        moved = self._amounts * rates[self._columns]
        variables = len(self._floor)
        inflow = np.bincount(self._rows, np.maximum(moved, 0), variables)
        outflow = np.bincount(self._rows, np.maximum(-moved, 0), variables)
        return inflow, outflow

    def _flowing_shares(self, rates: np.ndarray, emptied: Sequence[int]) -> np.ndarray:
        """The share of each rate that flows, when the `emptied` send only what they receive."""
        is_emptied = np.zeros(len(self._floor), dtype=bool)
        is_emptied[list(emptied)] = True
        leaving = is_emptied[self._rows] & (self._amounts < 0)
        shares = np.ones(len(rates))
        for _ in range(MOST_CUTS):  # cutting one outflow may starve the next emptied compartment
            inflow, outflow = self.gross(rates * shares)
            short = is_emptied & (outflow > inflow * (1 + LEAST_SHORTFALL))
            if not short.any():
                break
            by_compartment = np.ones(len(is_emptied))
            by_compartment[short] = inflow[short] / outflow[short]
            by_transition = np.ones(len(rates))  # the least that any of its sources can supply
            supplied = by_compartment[self._rows[leaving]]
            np.minimum.at(by_transition, self._columns[leaving], supplied)
            shares *= by_transition
        return shares

    def drift(self, t: float, y: np.ndarray, emptied: Sequence[int] = ()) -> Sequence[float]:
        """dy/dt. It raises a ModelError if a rate is not finite, or the solution has run away."""
        if not emptied:
            drift = self._compiled_drift(np.maximum(y, self._floor).tolist(), t)
            if abs(sum(drift)) < RUNAWAY_RATE:  # which is false for nan too
                return drift
        return self._careful_drift(t, y, emptied)

    def _careful_drift(self, t: float, y: np.ndarray, emptied: Sequence[int]) -> list[float]:
        rates = self.rates(y, t)
        if abs(y).max() > RUNAWAY_COUNT and not abs(rates).max() < RUNAWAY_RATE:
            raise self.runaway_error(y, t)
        if not np.isfinite(rates).all():
            raise self.system.rate_error(self.clamped(y), t, whole=False)
        inflow, outflow = self.gross(rates * self._flowing_shares(rates, emptied))
        net = inflow - outflow
        for i in emptied:
            if net[i] <= LEAST_SURPLUS * inflow[i]:
                net[i] = 0.0
        return list(net)

    def runaway_error(self, y: np.ndarray, t: float) -> ModelError:
        system = self.system
        fastest = system.transitions[int(np.argmax(abs(self.rates(y, t))))]
        return ModelError(
            f'{system.name}, transition "{fastest.name}": the solution runs away or cannot be '
            f"followed past t = {t:.6g}, where {system.describe(y)}. Limit the rate, or end sooner."
        )

    def slopes(self, y: np.ndarray, t: float = 0.0) -> np.ndarray:
        """d rate / d compartment, with a row for each transition."""
        matrix = self.differentiator.slopes(self.clamped(y).tolist(), t)
        emptied = self.emptied(y)
        if emptied:
            matrix *= self._flowing_shares(self.rates(y, t), emptied)[:, None]
        return matrix

    def jacobian(self, y: np.ndarray, t: float = 0.0) -> np.ndarray:
        return np.asarray(self._changes @ self.slopes(y, t))

    @cached_property
    def _changes(self) -> Matrix:
        return for_products(self.system.stoichiometry[: self.system.n])


def for_products(changes: np.ndarray) -> Matrix:
    """A part of the stoichiometry, in the form that is quickest to multiply by."""
    return csr_array(changes) if changes.size > MOST_DENSE_ENTRIES else changes


def _exhaustible(system: System, entries: list[tuple[int, int, int]]) -> list[int]:
    """The compartments with an outflow that does not stop by itself when they are empty."""
    graph = system.graph
    factors = graph.factors(system.rates)
    outflows = [(i, j) for i, j, amount in entries if amount < 0]
    return sorted(
        {i for i, j in outflows if i not in factors[j] and not graph.is_zero(system.rates[j])}
    )
