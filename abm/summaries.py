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
        """The bins are centred on `first`, which is (runs, columns). It is not counted yet."""
        columns = first.shape[1]
        self.bins = 2 ** int(np.clip(np.log2(HISTOGRAM_CELLS / columns), 5, 12))
        self.counts = np.zeros((columns, self.bins), dtype=np.int64)
        self.whole = (first % 1 == 0).all(axis=0)
        self.least = first.min(axis=0)
        self.most = first.max(axis=0)
        span = np.maximum(self.most - self.least, 1e-9 * abs(first[0]) + 1e-300)
        self.width = 2.0 ** np.ceil(np.log2(1.5 * span / self.bins))
        self.width[self.whole] = np.maximum(self.width[self.whole], 1)
        middle = (self.least + self.most) / 2
        self.low = (np.floor(middle / self.width) - self.bins // 2) * self.width

    def add(self, values: np.ndarray) -> None:
        self.least = np.minimum(self.least, values.min(axis=0))
        self.most = np.maximum(self.most, values.max(axis=0))
        for column in np.flatnonzero(self._overflowing(slice(None))):
            while self._overflowing(column):
                self._double_width(column)
        bins = np.minimum((values - self.low) / self.width, self.bins - 1).astype(np.int64)
        cells = bins + self.bins * np.arange(len(self.low))
        np.add.at(self.counts.reshape(-1), cells.ravel(), 1)

    def _overflowing(self, columns: np.intp | slice) -> np.ndarray:
        low = self.low[columns]
        high = low + self.bins * self.width[columns]
        return (self.least[columns] < low) | (self.most[columns] >= high)

    def _double_width(self, column: np.intp) -> None:
        """The old bins become one half of the new, and the other half is where room is needed."""
        merged = self.counts[column].reshape(-1, 2).sum(axis=1)
        room = np.zeros_like(merged)
        if self.least[column] < self.low[column]:
            self.counts[column] = np.concatenate([room, merged])
            self.low[column] -= self.bins * self.width[column]
        else:
            self.counts[column] = np.concatenate([merged, room])
        self.width[column] *= 2

    def quantile(self, share: float) -> np.ndarray:
        running = self.counts.cumsum(axis=1)
        wanted = share * running[:, -1:] * (1 - 1e-15)  # less what rounding may have added
        bins_below = (running < wanted).sum(axis=1)
        middle = self.low + (bins_below + 0.5) * self.width
        return np.clip(np.where(self.whole, np.floor(middle), middle), self.least, self.most)


class Summariser:
    """Keeps the runs while they are few, and then only moments and histograms."""

    def __init__(self) -> None:
        self._moments = Moments()
        self._kept: list[np.ndarray] = []
        self._histograms: Histograms | None = None

    def add(self, values: np.ndarray) -> None:
        """Take in a block of (runs, times, columns)."""
        self._moments.add(values)
        self._kept.append(values)
        if self._histograms is None and self._moments.count * values[0].size <= KEPT_VALUES:
            return
        blocks = [block.reshape(len(block), -1) for block in self._kept]
        self._kept = []
        if self._histograms is None:
            self._histograms = Histograms(np.concatenate(blocks))
        for block in blocks:
            self._histograms.add(block)

    def statistics(self) -> dict[str, np.ndarray]:
        if self._histograms is None:
            return describe_runs(np.concatenate(self._kept))
        mean = self._moments.mean
        quantiles = {
            name: self._histograms.quantile(q).reshape(mean.shape) for name, q in QUANTILES.items()
        }
        return {"mean": mean, "sd": self._moments.sd, **quantiles}
