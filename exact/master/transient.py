"""The chance of extinction by each time, by uniformisation (Jensen, 1953).

Only states with a chance worth keeping are followed, and what is dropped is added up as a bound
on the error. The rate of uniformisation is set afresh for each slice of time.
"""

import math

import numpy as np
from scipy import special

from epitwin.base.compiling import kernel
from epitwin.base.errors import Unavailable
from epitwin.exact.master.chain import Chain

NEGLIGIBLE = 1e-20
JUMPS = 300  # expected in a slice
MOST_WORK = 3e8  # states times jumps


@kernel
def _slice(
    moves: tuple[np.ndarray, np.ndarray, np.ndarray],
    leaving: np.ndarray,
    pace: float,
    weights: np.ndarray,
    chances: np.ndarray,
    active: np.ndarray,
    count: int,
    result: np.ndarray,
    gone: np.ndarray,
) -> int:
    """Add weights[k] times the chances after k jumps to `result`, and note in gone[k] the chance
    that jump k made extinct, and that it lost. Returns the work, or -1 if `pace` is too low."""
    (starts, targets, rates), work, per_jump = moves, 0, 1 / pace
    for jump in range(len(weights)):
        now, later = chances[jump % 2], chances[1 - jump % 2]
        here, there = active[jump % 2], active[1 - jump % 2]
        filled, extinct, lost = 0, 0.0, 0.0
        for i in range(count):
            state = here[i]
            chance, now[state] = now[state], 0.0
            if chance < NEGLIGIBLE:
                lost += chance
                continue
            if leaving[state, 0] >= pace:
                return -1
            result[state] += weights[jump] * chance
            share = chance * per_jump
            extinct, lost = extinct + share * leaving[state, 1], lost + share * leaving[state, 2]
            there[filled] = state
            filled += later[state] == 0
            later[state] += share * (pace - leaving[state, 0])
            for k in range(starts[state], starts[state + 1]):
                there[filled] = targets[k]
                filled += later[targets[k]] == 0
                later[targets[k]] += share * rates[k] + 1e-300
        gone[jump, 0], gone[jump, 1], work, count = extinct, lost, work + count, filled
    return work


def extinct_by(chain: Chain, times: np.ndarray, lasting: bool = False) -> tuple[np.ndarray, float]:
    """The chance at each of `times`, and the most by which it can fall short.

    The work left is projected from the last slice. Unless the infection is known to be `lasting`
    that may be far too high, since the work falls as it dies out.
    """
    moves, exits, size = chain.moves, chain.exit_rates, len(chain.cut)
    leaving = np.column_stack([moves.sum(axis=1) + exits + chain.cut, exits, chain.cut])
    alive, curve = chain.at_start(), np.zeros(len(times))
    t = extinct = lost = spent = 0.0
    hope = 5 if lasting else 100
    end = float(times[-1])
    margin = 1.5
    active = np.zeros((2, size + 1), dtype=np.int32)
    while t < end and alive.sum() > 1e-12:
        states = np.flatnonzero(alive > NEGLIGIBLE)
        pace = margin * leaving[states, 0].max() + 1e-9 / end
        span = min(JUMPS / pace, end - t)
        jumps = np.arange(int(pace * span + 9 * math.sqrt(pace * span) + 25))
        weights = np.exp(
            special.xlogy(jumps, pace * span) - pace * span - special.gammaln(jumps + 1)
        )
        chances = np.zeros((2, size))
        later = np.zeros(size)
        gone = np.zeros((len(jumps), 2))
        chances[0, states], active[0, : len(states)] = alive[states], states
        tables = (moves.indptr, moves.indices, moves.data)
        work = _slice(
            tables,
            leaving,
            pace,
            weights / weights.sum(),
            chances,
            active,
            len(states),
            later,
            gone,
        )
        if work < 0:
            margin, spent = 1.5 * margin, spent + size
            continue
        ahead = times > t
        happened = special.pdtrc(jumps, pace * np.minimum(times[ahead] - t, span)[:, None])
        curve[ahead] = extinct + happened @ gone[:, 0]
        fresh = happened[-1] @ gone + [0, alive[alive <= NEGLIGIBLE].sum()]
        t, extinct, lost = end if span == end - t else t + span, extinct + fresh[0], lost + fresh[1]
        change = abs(later / (later.sum() or 1) - alive / alive.sum()).sum()
        if change < max(1e-13, 1e-9 * span / end) and fresh.sum() < 0.5 * alive.sum():
            # The survivors have reached their quasi-stationary state, and now decay at one rate.
            decay = -math.log1p(-fresh.sum() / alive.sum()) / span
            left = -np.expm1(-decay * np.maximum(times - t, 0)) * later.sum()
            split = fresh / (fresh.sum() or 1)
            return np.minimum(curve + split[0] * left, 1), lost + split[1] * left[-1]
        alive, margin, spent = later, max(1.15, margin / 1.1), spent + work + 2 * size + 1e5
        if t < end and (spent > MOST_WORK or work * (end - t) / span > hope * MOST_WORK):
            raise Unavailable(f"following its {size:,} states to t = {end:g} would take too long")
    return np.minimum(curve, 1), lost
