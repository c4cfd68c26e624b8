"""Means and spreads of a stream of values, in memory that does not grow with it."""

import numpy as np


class Moments:
    """The mean and spread of arrays along their first axis (Chan, Golub and LeVeque, 1979)."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: np.ndarray = np.zeros(())
        self._squares: np.ndarray = np.zeros(())

    def add(self, values: np.ndarray) -> None:
        if count := len(values):
            mean, total = values.mean(axis=0), self.count + count
            shift = mean - self.mean
            own = np.square(values - mean).sum(axis=0)
            self._squares = self._squares + own + shift**2 * (self.count * count / total)
            self.mean, self.count = self.mean + shift * (count / total), total

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self._squares / (self.count - 1 or np.nan))


class RatioOfSums:
    """Estimates E[a] / E[n] from independent runs, with the delta method's standard error."""

    def __init__(self) -> None:
        self.contributors = 0
        self._sums = np.zeros((5, 1))

    def add(self, a: np.ndarray, n: np.ndarray) -> None:
        """`a` is (runs, columns), and `n` is (runs,)."""
        weight = np.broadcast_to(n[:, None], a.shape)
        self._sums = self._sums + np.sum([a, weight, a * a, a * weight, weight * weight], axis=1)
        self.contributors += int(np.count_nonzero(n))

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self._sums[0] / self._sums[1])

    @property
    def error(self) -> np.ndarray:
        _, n, aa, an, nn = self._sums
        squares = np.maximum(aa - 2 * self.value * an + self.value**2 * nn, 0)
        return np.asarray(np.sqrt(squares * self.contributors / (self.contributors - 1)) / n)
