"""The chance of extinction by each time, by uniformisation (Jensen, 1953).

The chain is made to jump at one `pace`, above the rate of leaving any state that it is likely to
be in; a spare jump leaves it where it is. So the number of jumps in a span of time is Poisson.
The pace is set afresh for each slice of time.
Only states with a chance worth keeping are followed. What is dropped is added up as `lost`, which
bounds the error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from epitwin.base.compiling import kernel
from epitwin.base.errors import Unavailable
from epitwin.exact.master.chain import Chain

NEGLIGIBLE = 1e-20  # a state with less chance than this is dropped
TRACE = 1e-300  # added to a chance, since a state whose chance is 0 counts as not yet listed
ALL_OVER = 1e-12  # with less chance than this of any infection, there is nothing left to follow
SWEPT_SHARE = 0.25  # if more of the states than this have a chance, they are not listed
JUMPS = 300  # expected in a slice
FEWEST_JUMPS = 1e-9  # expected over the whole time, so that the pace is never 0

# The pace is a margin times the fastest rate at the start of a slice.
FIRST_MARGIN = 1.5
MARGIN_RISE = 1.5  # after a slice that met a faster state, and must be tried again
MARGIN_FALL = 1.1  # after any other
LEAST_MARGIN = 1.15

# The survivors have settled if their distribution changes by less than either of these.
SETTLED_IN_A_SLICE = 1e-13
SETTLED_OVER_ALL = 1e-9  # were the change to go on for the whole time

MOST_WORK = 3e8  # states times jumps
SLICE_WORK = 1e5  # what a slice costs, however few its states
# The work left is projected from the last slice, and may be so many times MOST_WORK. Unless the
# infection is known to last, it may be far too high, since the work falls as it dies out.
PROJECTION_IF_LASTING = 5
PROJECTION_OTHERWISE = 100

PACE_TOO_LOW = -1
TOTAL, TO_EXTINCTION, TO_CUT = range(3)  # the columns of _Rates.leaving
EXTINCT, LOST = range(2)  # the columns of _Slice.gone


class Curve(NamedTuple):
    chances: np.ndarray  # of extinction by each time
    lost: float  # the most by which they can fall short


class _Rates(NamedTuple):
    """A chain as the kernel reads it. The moves are compressed sparse rows."""

    row_starts: np.ndarray
    targets: np.ndarray
    of_moves: np.ndarray
    leaving: np.ndarray  # a row for each state


@kernel
def _jump(
    rates: _Rates,
    pace: float,
    weights: np.ndarray,
    chances: np.ndarray,
    listed: np.ndarray,
    count: int,
    mixture: np.ndarray,
    gone: np.ndarray,
) -> int:
    """Make a jump for each of `weights`. Returns the work done, or PACE_TOO_LOW.

    `chances` and `listed` have two rows, which take turns as before and after a jump.
    At first, row 0 of `listed` begins with the `count` states that have any chance.
    weights[k] times the chances after k jumps is added to `mixture`.
    gone[k] is given the chance that the next jump made extinct, and the chance that it lost.
    """
    row_starts, targets, move_rates, leaving = rates
    per_jump = 1 / pace
    work = 0
    for jump in range(len(weights)):
        before = chances[jump % 2]
        after = chances[1 - jump % 2]
        listed_before = listed[jump % 2]
        listed_after = listed[1 - jump % 2]
        count_after = 0
        extinct = 0.0
        lost = 0.0
        for i in range(count):
            state = listed_before[i]
            chance = before[state]
            before[state] = 0.0
            if chance < NEGLIGIBLE:
                lost += chance
                continue
            if leaving[state, TOTAL] >= pace:
                return PACE_TOO_LOW
            mixture[state] += weights[jump] * chance
            per_rate = chance * per_jump
            extinct += per_rate * leaving[state, TO_EXTINCTION]
            lost += per_rate * leaving[state, TO_CUT]
            # A state is always written down, and counted only if new. That needs no branch.
            listed_after[count_after] = state
            count_after += 1 if after[state] == 0 else 0
            after[state] += per_rate * (pace - leaving[state, TOTAL])
            for move in range(row_starts[state], row_starts[state + 1]):
                target = targets[move]
                listed_after[count_after] = target
                count_after += 1 if after[target] == 0 else 0
                after[target] += per_rate * move_rates[move] + TRACE
        gone[jump, EXTINCT] = extinct
        gone[jump, LOST] = lost
        work += count
        count = count_after
    return work


@kernel
def _sweep(
    rates: _Rates,
    pace: float,
    weights: np.ndarray,
    chances: np.ndarray,
    mixture: np.ndarray,
    gone: np.ndarray,
) -> int:
    """As `_jump`, but through all the states in order, which is quicker if many have a chance."""
    row_starts, targets, move_rates, leaving = rates
    per_jump = 1 / pace
    work = 0
    for jump in range(len(weights)):
        before = chances[jump % 2]
        after = chances[1 - jump % 2]
        weight = weights[jump]
        extinct = 0.0
        lost = 0.0
        for state in range(len(before)):
            chance = before[state]
            before[state] = 0.0
            work += chance != 0
            if chance < NEGLIGIBLE:
                lost += chance
                continue
            if leaving[state, TOTAL] >= pace:
                return PACE_TOO_LOW
            mixture[state] += weight * chance
            per_rate = chance * per_jump
            extinct += per_rate * leaving[state, TO_EXTINCTION]
            lost += per_rate * leaving[state, TO_CUT]
            after[state] += per_rate * (pace - leaving[state, TOTAL])
            for move in range(row_starts[state], row_starts[state + 1]):
                after[targets[move]] += per_rate * move_rates[move]
        gone[jump, EXTINCT] = extinct
        gone[jump, LOST] = lost
    return work


@dataclass(frozen=True)
class _Slice:
    """What happened in one span of time."""

    pace: float
    span: float
    before: np.ndarray  # the chance of each state at its start
    after: np.ndarray  # and at its end
    gone: np.ndarray  # a row for each jump
    work: int

    def jumps_made(self, elapsed: np.ndarray) -> np.ndarray:
        """The chance that each jump (columns) was made, by each time since the start (rows)."""
        expected = self.pace * elapsed
        return special.pdtrc(np.arange(len(self.gone)), expected[:, None])

    def has_settled(self, end: float) -> bool:
        """Whether the survivors are spread over the states as they were at its start."""
        after = self.after / (self.after.sum() or 1)
        change = abs(after - self.before / self.before.sum()).sum()
        return change < max(SETTLED_IN_A_SLICE, SETTLED_OVER_ALL * self.span / end)


class _Uniformisation:
    """The chain as far as it has been followed, which is to the time `t`."""

    def __init__(self, chain: Chain, times: np.ndarray) -> None:
        moves = chain.moves
        exit_rates = chain.exit_rates
        total_rates = moves.sum(axis=1) + exit_rates + chain.cut_rates
        leaving = np.column_stack([total_rates, exit_rates, chain.cut_rates])
        # Without a sign, an index need not be tested for counting from the end.
        row_starts, targets = moves.indptr.astype(np.uint32), moves.indices.astype(np.uint32)
        self._rates = _Rates(row_starts, targets, moves.data, leaving)
        self._listed = np.zeros((2, chain.size + 1), dtype=np.uint32)
        self._times = times
        self.end = float(times[-1])
        self.t = 0.0
        self.alive = chain.at_start()  # the chance of each state
        self._extinct = 0.0
        self._lost = 0.0
        self._curve = np.zeros(len(times))

    def next_slice(self, margin: float) -> _Slice | None:
        """None if it comes to a state that is left faster than the margin allows for."""
        states = np.flatnonzero(self.alive > NEGLIGIBLE)
        pace = margin * self._rates.leaving[states, TOTAL].max() + FEWEST_JUMPS / self.end
        span = min(JUMPS / pace, self.end - self.t)
        weights = _poisson_weights(pace * span)
        chances = np.zeros((2, len(self.alive)))
        chances[0, states] = self.alive[states]
        after = np.zeros(len(self.alive))
        gone = np.zeros((len(weights), 2))
        if len(states) > SWEPT_SHARE * len(self.alive):
            work = _sweep(self._rates, pace, weights, chances, after, gone)
        else:
            listed = self._listed
            listed[0, : len(states)] = states
            work = _jump(self._rates, pace, weights, chances, listed, len(states), after, gone)
        if work == PACE_TOO_LOW:
            return None
        return _Slice(pace=pace, span=span, before=self.alive, after=after, gone=gone, work=work)

    def advance(self, step: _Slice) -> tuple[float, float]:
        """Move to the end of a slice. Returns the chances that it made extinct, and lost."""
        elapsed = self._times - self.t
        within = (elapsed > 0) & (elapsed < step.span)
        made = step.jumps_made(np.append(elapsed[within], step.span))
        extinct, lost = made[-1] @ step.gone
        self._curve[within] = self._extinct + made[:-1] @ step.gone[:, EXTINCT]
        self._curve[elapsed >= step.span] = self._extinct + extinct
        lost += step.before[step.before <= NEGLIGIBLE].sum()
        self._extinct += extinct
        self._lost += lost
        is_last = step.span == self.end - self.t
        self.t = self.end if is_last else self.t + step.span
        self.alive = step.after
        return extinct, lost

    def curve(self) -> Curve:
        return Curve(np.minimum(self._curve, 1), self._lost)

    def decayed_curve(self, last: _Slice, extinct: float, lost: float) -> Curve:
        """Survivors in their quasi-stationary state go on decaying as in the last slice."""
        gone = extinct + lost
        if gone == 0:
            return self.curve()
        decay_rate = -math.log1p(-gone / last.before.sum()) / last.span
        time_left = np.maximum(self._times - self.t, 0)
        gone_later = -np.expm1(-decay_rate * time_left) * self.alive.sum()
        return Curve(
            chances=np.minimum(self._curve + extinct / gone * gone_later, 1),
            lost=self._lost + lost / gone * gone_later[-1],
        )


def _poisson_weights(mean: float) -> np.ndarray:
    """The chance of 0, 1, 2, ... jumps, up to 9 standard deviations and 25 above the mean."""
    jumps = np.arange(int(mean + 9 * math.sqrt(mean) + 25))
    weights = np.exp(special.xlogy(jumps, mean) - mean - special.gammaln(jumps + 1))
    return weights / weights.sum()


def looks_affordable(chain: Chain, end: float) -> bool:
    """Whether the work would fit if every state were followed at the fastest one's rate."""
    fastest = (chain.moves.sum(axis=1) + chain.exit_rates).max()
    return bool(chain.size * fastest * end <= MOST_WORK)


def _is_hopeless(projected_work: float, lasts: Callable[[], bool]) -> bool:
    if projected_work > PROJECTION_OTHERWISE * MOST_WORK:
        return True
    return projected_work > PROJECTION_IF_LASTING * MOST_WORK and lasts()


def extinct_by(chain: Chain, times: np.ndarray, lasts: Callable[[], bool]) -> Curve:
    """The chance at each of `times`.

    It gives up sooner if the infection `lasts`, which may be slow to tell and is asked only then.
    """
    followed = _Uniformisation(chain, times)
    end = followed.end
    margin = FIRST_MARGIN
    spent = 0.0
    while followed.t < end and followed.alive.sum() > ALL_OVER:
        step = followed.next_slice(margin)
        if step is None:
            margin *= MARGIN_RISE
            spent += chain.size
            continue
        extinct, lost = followed.advance(step)
        if step.has_settled(end) and extinct + lost < step.before.sum() / 2:
            return followed.decayed_curve(step, extinct, lost)
        margin = max(LEAST_MARGIN, margin / MARGIN_FALL)
        spent += step.work + 2 * chain.size + SLICE_WORK
        projected = step.work * (end - followed.t) / step.span
        if followed.t < end and (spent > MOST_WORK or _is_hopeless(projected, lasts)):
            raise Unavailable(
                f"following its {chain.size:,} states to t = {end:g} would take too long"
            )
    return followed.curve()
