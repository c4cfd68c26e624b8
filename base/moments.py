"""Means and spreads of a stream of values, in memory that does not grow with it."""

import numpy as np


class Moments:
    """The mean and spread of arrays along their first axis (Chan, Golub and LeVeque, 1979)."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: np.ndarray = np.zeros(())
        self._squares: np.ndarray = np.zeros(())  # the sum of squared distances from the mean

    def add(self, values: np.ndarray) -> None:
        """Take in a batch, with one row for each value."""
        added = len(values)
        if added == 0:
            return
        total = self.count + added
        batch_mean = values.mean(axis=0)
        shift = batch_mean - self.mean
        within_batch = np.square(values - batch_mean).sum(axis=0)
        between_batches = shift**2 * (self.count * added / total)
        self._squares = self._squares + within_batch + between_batches
        self.mean = self.mean + shift * (added / total)
        self.count = total

    @property
    def sd(self) -> np.ndarray:
        """The sample standard deviation, which is nan for a single value."""
        degrees_of_freedom = np.nan if self.count == 1 else self.count - 1
        return np.sqrt(self._squares / degrees_of_freedom)


class RatioOfSums:
    """Estimates E[a] / E[n] from independent runs, with the delta method's standard error."""

    def __init__(self) -> None:
        self.contributors = 0  # the runs whose n is not 0
        self._sums = np.zeros((5, 1))  # over the runs, of a, n, a * a, a * n and n * n

    def add(self, a: np.ndarray, n: np.ndarray) -> None:
        """Take in a batch of runs. `a` is (runs, columns), and `n` is (runs,)."""
        self.contributors += int(np.count_nonzero(n))
        n = np.broadcast_to(n[:, None], a.shape)
        self._sums = self._sums + np.sum([a, n, a * a, a * n, n * n], axis=1)

    @property
    def value(self) -> np.ndarray:
        """The ratio, for each column."""
        sum_a, sum_n = self._sums[:2]
        return np.asarray(sum_a / sum_n)

    @property
    def error(self) -> np.ndarray:
        """The standard error of `value`."""
        _, sum_n, sum_aa, sum_an, sum_nn = self._sums
        ratio = self.value
        # The sum of (a - ratio * n)^2, multiplied out. Rounding could take it below 0.
        squares = np.maximum(sum_aa - 2 * ratio * sum_an + ratio**2 * sum_nn, 0)
        return np.asarray(np.sqrt(squares * self.contributors / (self.contributors - 1)) / sum_n)
