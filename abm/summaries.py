"""Statistics over runs, gathered block by block in memory that does not grow with them."""

import numpy as np

from epitwin.base.moments import Moments
from epitwin.model.trajectories import QUANTILES, describe_runs

KEPT_VALUES = 4_000_000  # up to this many are kept, and their quantiles are exact
HISTOGRAM_CELLS = 4_000_000


class Histograms:
    """One for each column, with bins that merge in pairs when a value is beyond them.

    Whole numbers get whole widths, so quantiles are exact while the bins are one wide.
    """

    def __init__(self, first: np.ndarray) -> None:
        columns = first.shape[1]
        self.bins = 2 ** int(np.clip(np.log2(HISTOGRAM_CELLS / columns), 5, 12))
        self.whole = (first % 1 == 0).all(axis=0)
        span = np.maximum(np.ptp(first, axis=0), 1e-9 * abs(first[0]) + 1e-300)
        self.width = 2.0 ** np.ceil(np.log2(1.5 * span / self.bins))
        self.width[self.whole] = np.maximum(self.width[self.whole], 1)
        middle = (first.min(axis=0) + first.max(axis=0)) / 2
        self.low = (np.floor(middle / self.width) - self.bins // 2) * self.width
        self.counts = np.zeros((columns, self.bins), dtype=np.int64)
        self.least, self.most = first.min(axis=0), first.max(axis=0)

    def add(self, values: np.ndarray) -> None:
        self.least = np.minimum(self.least, values.min(axis=0))
        self.most = np.maximum(self.most, values.max(axis=0))
        while (
            outside := (self.least < self.low) | (self.most >= self.low + self.bins * self.width)
        ).any():
            for c in np.flatnonzero(outside):
                halves = [
                    self.counts[c].reshape(-1, 2).sum(axis=1),
                    np.zeros(self.bins // 2, dtype=int),
                ]
                if self.least[c] < self.low[c]:
                    halves, self.low[c] = halves[::-1], self.low[c] - self.bins * self.width[c]
                self.counts[c], self.width[c] = np.concatenate(halves), 2 * self.width[c]
        cells = np.minimum((values - self.low) / self.width, self.bins - 1).astype(np.int64)
        np.add.at(
            self.counts.reshape(-1), (cells + self.bins * np.arange(len(self.low))).ravel(), 1
        )

    def quantile(self, share: float) -> np.ndarray:
        running = self.counts.cumsum(axis=1)
        cell = (running < share * running[:, -1:] * (1 - 1e-15)).sum(axis=1)
        middle = self.low + (cell + 0.5) * self.width
        return np.clip(np.where(self.whole, np.floor(middle), middle), self.least, self.most)


class Summariser:
    def __init__(self) -> None:
        self._moments, self._kept = Moments(), list[np.ndarray]()
        self._histograms: Histograms | None = None

    def add(self, values: np.ndarray) -> None:
        """Take in a block of (runs, times, columns)."""
        self._moments.add(values)
        self._kept.append(values)
        if self._histograms or self._moments.count * values[0].size > KEPT_VALUES:
            flat = [block.reshape(len(block), -1) for block in self._kept]
            self._histograms = self._histograms or Histograms(np.concatenate(flat))
            self._kept = []
            for block in flat:
                self._histograms.add(block)

    def statistics(self) -> dict[str, np.ndarray]:
        if self._histograms is None:
            return describe_runs(np.concatenate(self._kept))
        mean = self._moments.mean
        quantiles = {
            name: self._histograms.quantile(q).reshape(mean.shape) for name, q in QUANTILES.items()
        }
        return {"mean": mean, "sd": self._moments.sd, **quantiles}
