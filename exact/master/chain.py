"""The Markov chain on every state that still carries the infection, built from the transitions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import breadth_first_order

from epitwin.base import limits
from epitwin.base.errors import Unavailable
from epitwin.model.system import ROUNDING, System

TOO_MANY = f"the master equation would have more than {limits.MASTER_STATES:,} states"
ENDLESS = "the infection may never die out, so the mean time is infinite"


@dataclass(frozen=True, eq=False)
class Chain:
    states: np.ndarray  # (variable, state)
    tracked: np.ndarray  # the variables that the states follow; the others stay at their start
    start: int
    moves: sparse.csr_array  # rates between states
    exits: list[tuple[int, np.ndarray, np.ndarray]]  # (transition, states, rates) to extinction
    cut: np.ndarray  # each state's rate of moves that truncation forbids

    def at_start(self) -> np.ndarray:
        return 1.0 * (np.arange(len(self.cut)) == self.start)

    @property
    def exit_rates(self) -> np.ndarray:
        total = np.zeros(len(self.cut))
        for _, states, rates in self.exits:
            total[states] += rates
        return total


class Lattice:
    """The states that the transitions' changes could reach, whatever their rates."""

    def __init__(self, system: System) -> None:
        if len(system.names) > 64:
            raise Unavailable(TOO_MANY)
        self.system, self.origin = system, system.whole_start
        tops = system.graph.ranges(system.rates, lambda i: (0.0, 1e30))
        self.active = [j for j, (low, top) in enumerate(tops) if low or top]
        self.change = system.stoichiometry[:, self.active]
        self.low, self.high = (self._extreme(sign) for sign in (1, -1))
        read = system.graph.variables(system.rates[j] for j in self.active) | {*system.infected}
        read |= {i for j in self.active for i, _ in system.transitions[j].needs}
        # A count that only piles up, and that nothing reads, need not be followed.
        self.tracked = np.array([i in read or top < np.inf for i, top in enumerate(self.high)])
        self.open = bool(np.isinf(self.high[self.tracked]).any())

    def _extreme(self, sign: int) -> np.ndarray:
        ends = self.origin.copy()
        for i in np.flatnonzero(self.change.any(axis=1)):
            best = linprog(sign * self.change[i], A_ub=-self.change, b_ub=self.origin)
            ends[i] += sign * np.ceil(best.fun - 1e-6) if best.success else -sign * np.inf
        return np.maximum(ends, 0)

    def chain(self, caps: np.ndarray) -> Chain:
        """With unbounded counts cut off at `caps`."""
        low = np.where(self.tracked, self.low, self.origin)
        high = np.where(self.tracked, np.where(np.isinf(self.high), caps, self.high), self.origin)
        change, free = self.change * self.tracked[:, None], list[int]()
        for i in np.flatnonzero(high > low).tolist():
            if np.linalg.matrix_rank(change[[*free, i]]) > len(free):
                free.append(i)
        sizes = [int(high[i] - low[i]) + 1 for i in free]
        if math.prod(sizes) > 2**62:
            raise Unavailable(TOO_MANY)
        states = self._enumerate(change, free, low, high)
        states = states[:, states[list(self.system.infected)].any(axis=0)]
        strides = np.array([math.prod(sizes[k + 1 :]) for k in range(len(free))], dtype=np.int64)
        keys = sum(
            (states[i] - int(low[i])) * stride for i, stride in zip(free, strides, strict=True)
        )
        keys = np.broadcast_to(keys, states.shape[1])
        start = int(np.searchsorted(keys, (self.origin - low)[free].astype(np.int64) @ strides))
        steps = strides @ change[free].astype(np.int64)
        return self._connect(states, keys, steps, change, high, start)

    def _enumerate(
        self, change: np.ndarray, free: list[int], low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """In order of the free variables, which fix the others through the conservation laws."""
        follow = (change @ np.linalg.pinv(change[free])).round(10)  # d variable / d free variable
        ends = follow * (low - self.origin)[free], follow * (high - self.origin)[free]
        states = self.origin[:, None]
        for k, i in enumerate(free):
            least = np.minimum(*ends)[:, k + 1 :].sum(axis=1)
            most = np.maximum(*ends)[:, k + 1 :].sum(axis=1)
            first, last = np.full((2, states.shape[1]), [[low[i]], [high[i]]]) - self.origin[i]
            for d in np.flatnonzero(follow[:, k]).tolist():
                room = np.array([low[d] - most[d], high[d] - least[d]])[:, None] - states[d]
                bottom, top = (room / follow[d, k])[:: 1 if follow[d, k] > 0 else -1]
                first = np.maximum(first, np.ceil(bottom - 1e-6))
                last = np.minimum(last, np.floor(top + 1e-6))
            counts = np.maximum(last - first + 1, 0)
            if counts.sum() > limits.MASTER_STATES:
                raise Unavailable(TOO_MANY)
            counts = counts.astype(np.int64)
            offsets = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
            states = np.repeat(states, counts, axis=1)
            for d in np.flatnonzero(follow[:, k]).tolist():
                states[d] += follow[d, k] * offsets
        if (follow % 1).any():
            states = states[:, (abs(states - states.round()) < 1e-3).all(axis=0)].round()
        return states.astype(np.int32 if high.max() < 2**30 else np.int64)

    def _connect(
        self,
        states: np.ndarray,
        keys: np.ndarray,
        steps: np.ndarray,
        change: np.ndarray,
        high: np.ndarray,
        start: int,
    ) -> Chain:
        system, count = self.system, states.shape[1]
        infected = list(system.infected)
        ill = states[infected].sum(axis=0)
        cut = np.zeros(count)
        bad = np.zeros(count, dtype=bool)
        exits: list[tuple[int, np.ndarray, np.ndarray]] = []
        moves = sparse.csr_array((count, count))
        for k, j in enumerate(self.active):
            rates = np.broadcast_to(system.graph.evaluate([system.rates[j]], states)[0], count)
            possible = np.ones(count, dtype=bool)
            for i, least in system.transitions[j].needs:
                possible &= states[i] >= least
            bad |= possible & ~((rates >= -ROUNDING) & (rates < np.inf))
            possible &= (rates > 0) & (rates < np.inf) & change[:, k].any()
            ending = possible & (ill == -change[infected, k].sum())
            exits.append((j, np.flatnonzero(ending), rates[ending]))
            possible &= ~ending
            for i in np.flatnonzero(change[:, k] > 0).tolist():
                over = possible & (states[i] > high[i] - change[i, k])
                cut[over] += rates[over]
                possible &= ~over
            targets = np.searchsorted(keys, keys[possible] + steps[k]).astype(np.int32)
            starts = np.concatenate([[0], possible.cumsum()]).astype(np.int32)
            moves += sparse.csr_array(
                (rates[possible], np.minimum(targets, count - 1), starts), moves.shape
            )
        reached = np.zeros(count, dtype=bool)
        reached[breadth_first_order(moves, start, return_predecessors=False)] = True
        if (bad & reached).any():
            where = system.describe(states[:, np.argmax(bad & reached)])
            raise Unavailable(f"a rate is negative or not finite at {where}, which can be reached")
        if not reached.all():
            number = (reached.cumsum() - 1).astype(np.int32)
            rows = moves[reached]
            moves = sparse.csr_array(
                (rows.data, number[rows.indices], rows.indptr), (rows.shape[0],) * 2
            )
            exits = [(j, number[s[reached[s]]], rates[reached[s]]) for j, s, rates in exits]
            states, cut, start = states[:, reached], cut[reached], int(number[start])
        return Chain(states, self.tracked, start, moves, exits, cut)
