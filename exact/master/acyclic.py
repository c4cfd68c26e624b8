"""Chains in which no state comes round again, as in a closed epidemic: one pass solves them."""

import math

import numpy as np
from scipy import special

from epitwin.base.compiling import kernel
from epitwin.base.errors import Unavailable
from epitwin.exact.master.chain import ENDLESS, Chain

MOST_INVERTED_STATES = 2_000_000


@kernel
def _sort(starts: np.ndarray, targets: np.ndarray, waiting: np.ndarray, order: np.ndarray) -> int:
    """Kahn's topological sort from order[0], depth first. Returns how many it placed."""
    placed, top = 0, len(order) - (waiting[order[0]] == 0)  # the stack grows down from the end
    order[-1] = order[0]
    while top < len(order):
        state, top = order[top], top + 1
        order[placed], placed = state, placed + 1
        for k in range(starts[state], starts[state + 1]):
            waiting[targets[k]] -= 1
            if waiting[targets[k]] == 0:
                top -= 1
                order[top] = targets[k]
    return placed


@kernel
def _propagate(
    moves: tuple[np.ndarray, np.ndarray, np.ndarray],
    leaving: np.ndarray,
    order: np.ndarray,
    s: complex,
    times: np.ndarray,
) -> None:
    """Turn starting chances into the time spent in each state, discounted at the rate s."""
    starts, targets, rates = moves
    for state in order:
        kept = abs(times[state].real) + abs(times[state].imag) > 1e-290
        time = times[state] = times[state] / (leaving[state] + s) if kept else 0.0
        for k in range(starts[state], starts[state + 1]):
            times[targets[k]] += time * rates[k]


class Acyclic:
    def __init__(self, chain: Chain, order: np.ndarray) -> None:
        self.chain, self.order, self.exits = chain, order, chain.exit_rates
        self.leaving = chain.moves.sum(axis=1) + self.exits
        if not self.leaving.all():
            raise Unavailable(ENDLESS)

    @classmethod
    def of(cls, chain: Chain) -> "Acyclic | None":
        moves, count = chain.moves, len(chain.cut)
        waiting = np.bincount(moves.indices, minlength=count)
        order = np.full(count, chain.start)
        return (
            cls(chain, order)
            if _sort(moves.indptr, moves.indices, waiting, order) == count
            else None
        )

    def _discounted(self, start: np.ndarray, s: complex) -> np.ndarray:
        moves, times = self.chain.moves, start.astype(type(s))
        _propagate((moves.indptr, moves.indices, moves.data), self.leaving, self.order, s, times)
        return times

    def times(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        """From the distribution `start`: each state's share of the time, and log(mean time)."""
        times = self._discounted(start, 0.0)
        return times / times.sum(), math.log(times.sum())

    def extinct_by(self, t: float) -> float:
        """By Abate and Whitt's (1995) inversion of the Laplace transform, to 1e-8."""
        if len(self.order) > MOST_INVERTED_STATES:
            raise Unavailable(
                f"following its {len(self.order):,} states in time would take too long"
            )
        damping, start, terms = 22.0, self.chain.at_start(), list[float]()
        weights = special.comb(11, range(12)) / 2**11
        exits = np.flatnonzero(self.exits)
        for k in range(120):
            s = complex(damping / 2, math.pi * k) / t
            transform = self._discounted(start, s)[exits] @ self.exits[exits] / s
            terms.append((-1) ** k * transform.real * math.exp(damping / 2) / t / (1 if k else 2))
            estimates = np.convolve(np.cumsum(terms), weights, "valid")[-6:]
            if k > 20 and np.ptp(estimates) < 2e-9:
                if estimates[-1] < 1e-4:
                    raise Unavailable("it is too small to resolve: below 0.0001")
                return min(round(float(estimates[-1]), 8), 1.0)
        raise Unavailable("the inversion of its Laplace transform did not converge")
