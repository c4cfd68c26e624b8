"""The time that a chain spends in each state before extinction, without a single subtraction.

Mean times reach 1e187 and far beyond, where an ordinary solve returns noise. Elimination in the
manner of Grassmann, Taksar and Heyman (1985) finds each pivot by adding up rates instead, and so
keeps its relative accuracy. Times carry their own scale, since they can pass the largest float.
"""

import math

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from epitwin.base.compiling import kernel
from epitwin.base.errors import Unavailable
from epitwin.exact.master.chain import ENDLESS, Chain

MOST_WORK, MOST_CELLS = 6e10, 2.5e8  # states * bandwidth^2, and numbers stored


@kernel
def _eliminate(
    band: np.ndarray, exits: np.ndarray, pivots: np.ndarray, top: int, bottom: int
) -> None:
    """band[i, b + d] is the rate from i to i + d. Removes states top - 1 down to bottom."""
    b = band.shape[1] // 2
    for k in range(top - 1, bottom - 1, -1):
        down, pivot = band[k, :b], exits[k]
        for j in range(b):
            pivot += down[j]
        pivots[k] = pivot
        for d in range(1, min(b, k) + 1):
            share = band[k - d, b + d] / pivot
            if share > 1e-280:
                row = band[k - d, d : d + b]
                for j in range(b):
                    row[j] += share * down[j]
                exits[k - d] += share * exits[k]


@kernel
def _substitute(
    band: np.ndarray, pivots: np.ndarray, y: np.ndarray, x: np.ndarray, logs: np.ndarray
) -> None:
    """The times, as x * exp(logs), from chances y. y has b spare places in front, x behind."""
    b, count = band.shape[1] // 2, len(pivots)
    for k in range(count - 1, -1, -1):
        share, below, down = y[b + k] / pivots[k], y[k : k + b], band[k, :b]
        for j in range(b if share > 1e-290 else 0):
            below[j] += share * down[j]
    scale = 0.0
    for k in range(count):
        ahead, up = x[k : k + b + 1], band[k, b:]
        if not 1e-100 < ahead[0] < 1e100 or scale < -200:
            largest = math.log(y[b + k]) - scale if y[b + k] > 0 else -math.inf
            biggest = 0.0
            for j in range(b + 1):
                biggest = max(biggest, ahead[j])
            largest = max(largest, math.log(biggest))
            if 200 < abs(largest) < math.inf:
                scale += largest
                for j in range(b + 1):
                    ahead[j] = math.exp(math.log(ahead[j]) - largest)
        arriving = math.exp(math.log(y[b + k]) - scale) if scale else y[b + k]
        time = ahead[0] = (ahead[0] + arriving) / pivots[k]
        logs[k] = scale
        for j in range(1, b + 1):
            ahead[j] += time * up[j]


class Elimination:
    """Goes from the most infected down, so that no pivot is small."""

    def __init__(self, chain: Chain, infected: list[int]) -> None:
        self.order = np.argsort(chain.states[infected].sum(axis=0), kind="stable")
        place = np.argsort(self.order)
        moves = chain.moves.tocoo()
        count = len(self.order)
        rows, offsets = place[moves.row], place[moves.col] - place[moves.row]
        self.b = b = int(abs(offsets).max())
        if count * b * b > MOST_WORK or count * 2 * b > MOST_CELLS:
            raise Unavailable(f"its {count:,} states are too interlinked to eliminate in good time")
        self.band, self.pivots = np.zeros((count, 2 * b + 1)), np.zeros(count)
        self.band[rows, b + offsets] = moves.data
        exits, step = chain.exit_rates[self.order], max(1, int(3e8 / (b + 8) ** 2))
        for top in range(count, 0, -step):  # in steps, so that Ctrl-C is heard
            _eliminate(self.band, exits, self.pivots, top, max(top - step, 0))
        if not (self.pivots > 0).all():
            raise Unavailable(ENDLESS)

    def times(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        """From the distribution `start`: each state's share of the time, and log(mean time)."""
        count = len(start)
        y = np.append(np.zeros(self.b), start[self.order])
        x = np.zeros(count + self.b)
        logs = np.zeros(count)
        _substitute(self.band, self.pivots, y, x, logs)
        with np.errstate(divide="ignore"):
            logs += np.log(x[:count])
        shares = np.empty(count)
        shares[self.order] = np.exp(logs - logs.max())
        return shares / shares.sum(), float(logs.max() + np.log(shares.sum()))

    def quasi_stationary(self, guess: np.ndarray) -> np.ndarray:
        """By inverse iteration, with Arnoldi's method to hurry it where extinction is quick."""
        for step in range(200):
            later, log_time = self.times(guess)
            if abs(later - guess).sum() < 1e-10:
                return later
            guess = later
            if step == 8 and log_time < 200 and len(guess) > 20:
                guess = self._arnoldi(guess)
        raise Unavailable("the quasi-stationary distribution did not converge")

    def _arnoldi(self, guess: np.ndarray) -> np.ndarray:
        def apply(vector: np.ndarray) -> np.ndarray:
            parts = [(sign, np.maximum(sign * vector.ravel(), 0)) for sign in (1, -1)]
            solved = [(sign, *self.times(part)) for sign, part in parts if part.any()]
            return np.sum([sign * shares * math.exp(log) for sign, shares, log in solved], axis=0)

        try:
            operator = LinearOperator((len(guess),) * 2, apply, dtype=float)
            vector = abs(eigs(operator, k=1, v0=guess, tol=1e-12, maxiter=10)[1][:, 0])
        except ArpackError:
            return guess
        return np.asarray(vector / vector.sum())
