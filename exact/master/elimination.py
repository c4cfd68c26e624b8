"""The time that a chain spends in each state before extinction, without a single subtraction.

Mean times reach 1e187 and far beyond, where an ordinary solve returns noise. Elimination in the
manner of Grassmann, Taksar and Heyman (1985) finds each pivot by adding up rates instead, and so
keeps its relative accuracy. Times carry their own scale, since they can pass the largest float.

The states are put in order of how many are infected, so that each move stays within some `width`
of its source. The rates are held as a band: band[i, width + d] is the rate from state i to i + d.
"""

import math

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from epitwin.base.compiling import helper, kernel
from epitwin.base.errors import Unavailable
from epitwin.exact.master.chain import ENDLESS, Chain, Occupancy

MOST_WORK = 6e10  # states * width^2
MOST_CELLS = 2.5e8  # numbers stored in the band
WORK_PER_CALL = 3e8  # the kernel returns after so much, so that Ctrl-C is heard
STATE_OVERHEAD = 8  # added to the width in reckoning that work

NEGLIGIBLE_RATIO = 1e-280  # of a rate to a pivot
NEGLIGIBLE_TIME = 1e-290
USUAL_TIMES = (1e-100, 1e100)  # outside these, the scale is looked at again
LOG_RESCALED = 200  # the scale changes if the largest value is this far from 1, as a logarithm

# The quasi-stationary distribution:
MOST_ITERATIONS = 200
SETTLED = 1e-10  # the total change in one iteration
ARNOLDI_ITERATION = 8  # after which Arnoldi's method is tried, once
ARNOLDI_LOG_TIME = 200  # it works without a scale, so the mean time must be below exp of this
ARNOLDI_STATES = 20  # and there must be more states than this


@kernel
def _eliminate(
    band: np.ndarray, exit_rates: np.ndarray, pivots: np.ndarray, top: int, bottom: int
) -> None:
    """Remove states top - 1 down to bottom. A move into one goes on to wherever that one leads."""
    width = band.shape[1] // 2
    for state in range(top - 1, bottom - 1, -1):
        down = band[state, :width]
        pivot = exit_rates[state]
        for j in range(width):
            pivot += down[j]
        pivots[state] = pivot
        for distance in range(1, min(width, state) + 1):
            source = state - distance
            ratio = band[source, width + distance] / pivot
            if ratio > NEGLIGIBLE_RATIO:
                from_source = band[source, distance : distance + width]
                for j in range(width):
                    from_source[j] += ratio * down[j]
                exit_rates[source] += ratio * exit_rates[state]


@kernel
def _substitute_down(band: np.ndarray, pivots: np.ndarray, chances: np.ndarray) -> None:
    """Pass each state's chance on to the states below. `chances` has `width` spares in front."""
    width = band.shape[1] // 2
    for state in range(len(pivots) - 1, -1, -1):
        time = chances[width + state] / pivots[state]
        if time > NEGLIGIBLE_TIME:
            below = chances[state : state + width]
            down = band[state, :width]
            for j in range(width):
                below[j] += time * down[j]


@kernel
def _substitute_up(
    band: np.ndarray,
    pivots: np.ndarray,
    chances: np.ndarray,
    times: np.ndarray,
    log_scales: np.ndarray,
) -> None:
    """Find the time in each state, as times * exp(log_scales). `times` has `width` spares behind.

    Until a state's turn comes, its entry in `times` adds up the flow from the states below.
    """
    width = band.shape[1] // 2
    log_scale = 0.0
    for state in range(len(pivots)):
        ahead = times[state : state + width + 1]
        chance = chances[state]
        is_usual = USUAL_TIMES[0] < ahead[0] < USUAL_TIMES[1]
        if not is_usual or log_scale < -LOG_RESCALED:
            log_scale = _rescale(ahead, chance, log_scale)
        if log_scale != 0:
            chance = math.exp(math.log(chance) - log_scale)
        time = (ahead[0] + chance) / pivots[state]
        ahead[0] = time
        log_scales[state] = log_scale
        up = band[state, width:]
        for j in range(1, width + 1):
            ahead[j] += time * up[j]


@helper
def _rescale(flows: np.ndarray, chance: float, log_scale: float) -> float:
    """Bring the largest of the flows and the chance to 1, if it is far off. Returns the scale.

    The flows are on the old scale, and are changed in place. The chance is on no scale.
    """
    log_chance = math.log(chance) - log_scale if chance > 0 else -math.inf
    largest_flow = 0.0
    for j in range(len(flows)):
        largest_flow = max(largest_flow, flows[j])
    log_largest = max(log_chance, math.log(largest_flow))
    if not LOG_RESCALED < abs(log_largest) < math.inf:
        return log_scale
    for j in range(len(flows)):
        flows[j] = math.exp(math.log(flows[j]) - log_largest)
    return log_scale + log_largest


class Elimination:
    """A chain with its states eliminated from the most infected down, so that no pivot is small."""

    def __init__(self, chain: Chain, infected: list[int]) -> None:
        self._order = np.argsort(chain.counts[infected].sum(axis=0), kind="stable")
        self._band = _band(chain, self._order)
        self._width = self._band.shape[1] // 2
        self._pivots = np.zeros(chain.size)
        exit_rates = chain.exit_rates[self._order]
        per_call = max(1, int(WORK_PER_CALL / (self._width + STATE_OVERHEAD) ** 2))
        for top in range(chain.size, 0, -per_call):
            _eliminate(self._band, exit_rates, self._pivots, top, max(top - per_call, 0))
        if not (self._pivots > 0).all():
            raise Unavailable(ENDLESS)

    def occupancy(self, start: np.ndarray) -> Occupancy:
        """From these chances of starting in each state."""
        size = len(start)
        chances = np.append(np.zeros(self._width), start[self._order])
        _substitute_down(self._band, self._pivots, chances)
        times = np.zeros(size + self._width)
        log_scales = np.zeros(size)
        _substitute_up(self._band, self._pivots, chances[self._width :], times, log_scales)
        with np.errstate(divide="ignore"):
            log_times = log_scales + np.log(times[:size])
        log_longest = log_times.max()
        relative = np.empty(size)
        relative[self._order] = np.exp(log_times - log_longest)
        total = relative.sum()
        return Occupancy(relative / total, float(log_longest + np.log(total)))

    def quasi_stationary(self, guess: np.ndarray) -> np.ndarray:
        """By inverse iteration, with Arnoldi's method to hurry it where extinction is quick."""
        for iteration in range(MOST_ITERATIONS):
            shares, log_time = self.occupancy(guess)
            if abs(shares - guess).sum() < SETTLED:
                return shares
            guess = shares
            suits_arnoldi = log_time < ARNOLDI_LOG_TIME and len(guess) > ARNOLDI_STATES
            if iteration == ARNOLDI_ITERATION and suits_arnoldi:
                guess = self._arnoldi(guess)
        raise Unavailable("the quasi-stationary distribution did not converge")

    def _arnoldi(self, guess: np.ndarray) -> np.ndarray:
        """The leading eigenvector of `_signed_times`, or the guess again if the method fails."""
        size = len(guess)
        try:
            operator = LinearOperator((size, size), self._signed_times, dtype=float)
            _, vectors = eigs(operator, k=1, v0=guess, tol=1e-12, maxiter=10)
        except ArpackError:
            return guess
        leading = abs(vectors[:, 0])
        return np.asarray(leading / leading.sum())

    def _signed_times(self, start: np.ndarray) -> np.ndarray:
        """The times from a start of any signs. The kernels take logarithms, so need each apart."""
        parts = []
        for sign in (1, -1):
            part = np.maximum(sign * start.ravel(), 0)
            if part.any():
                shares, log_time = self.occupancy(part)
                parts.append(sign * shares * math.exp(log_time))
        return np.sum(parts, axis=0)


def _band(chain: Chain, order: np.ndarray) -> np.ndarray:
    """The rates of the moves, with the states in this order."""
    place = np.argsort(order)
    moves = chain.moves.tocoo()
    sources = place[moves.row]
    distances = place[moves.col] - sources
    width = int(abs(distances).max())
    if chain.size * width * width > MOST_WORK or chain.size * 2 * width > MOST_CELLS:
        raise Unavailable(
            f"its {chain.size:,} states are too interlinked to eliminate in good time"
        )
    band = np.zeros((chain.size, 2 * width + 1))
    band[sources, width + distances] = moves.data
    return band
