"""The distributions that a stay or an individual trait can have.

To add one, write a subclass of `Distribution` and list it in `DISTRIBUTIONS`. It needs `kind`,
`spread_key`, `draw` and `quadrature`, and `from_file` too unless its spread is the sd. No other
file changes: the model file, the agents, the hidden stages and the branching process ask the class.

Its draws must be positive. Any parameter beyond `mean` and `sd` is a field of its own.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from random import Random
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# The grid of log(X) on which a mean is taken.
_LARGEST_STEP = 0.25
_LOWER_TAIL = 1e-14  # the probability left below the grid
_UPPER_TAIL = 1e-16  # and above it
_DEEPEST = 36  # how far the grid may reach below log(mean); exp(-36) is about 2e-16


@dataclass(frozen=True)
class Distribution(ABC):
    """Of a positive quantity, with this mean and standard deviation."""

    kind: ClassVar[str]  # its name in a model file
    spread_key: ClassVar[str | None]  # the key that the file gives beside `mean`, if any

    mean: float
    sd: float

    @classmethod
    def from_file(cls, mean: float, spread: float = 0.0) -> Self:
        """From the values of `mean` and of the `spread_key`, which are both above 0.

        If they can still make no distribution, this raises the ModelError.
        """
        return cls(mean, spread)

    @property
    def shape(self) -> float:
        """The shape of the gamma distribution with this mean and sd, whatever this one's kind."""
        return (self.mean / self.sd) ** 2 if self.sd else math.inf

    @property
    def exact_stages(self) -> int | None:
        """The number of exponential stages that add up to exactly this, if any do."""
        return None

    @property
    def memoryless(self) -> bool:
        """Whether it is exponential, so that beginning a stay again changes nothing."""
        return False

    @abstractmethod
    def draw(self, random: Random) -> float:
        """One value, for an agent."""

    @abstractmethod
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights, such that the mean of f(X) is `weights @ f(points)`."""

    def log_laplace(self, s: np.ndarray) -> np.ndarray:
        """The logarithm of the Laplace transform, which is the mean of exp(-s X)."""
        points, weights = self.quadrature()
        transform_less_one = np.expm1(-np.outer(s, points)) @ weights
        return np.log1p(np.maximum(transform_less_one, -1 + 1e-16))  # never the logarithm of 0


class Gamma(Distribution):
    kind = "gamma"
    spread_key = "shape"

    @classmethod
    def from_file(cls, mean: float, spread: float = 1.0) -> Self:
        return cls(mean, mean / math.sqrt(spread))

    @property
    def exact_stages(self) -> int | None:
        nearest = round(self.shape)
        return nearest if math.isclose(self.shape, nearest) else None

    @property
    def memoryless(self) -> bool:
        return self.shape == 1

    def draw(self, random: Random) -> float:
        return random.gammavariate(self.shape, self.mean / self.shape)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy import stats

        logarithm = stats.loggamma(self.shape, np.log(self.mean / self.shape))
        return _trapezoid_rule(logarithm, self.mean)

    def log_laplace(self, s: np.ndarray) -> np.ndarray:
        return -self.shape * np.log1p(s * self.mean / self.shape)


class Lognormal(Distribution):
    kind = "lognormal"
    spread_key = "sd"

    def _log_moments(self) -> tuple[float, float]:
        """The mean and sd of the logarithm."""
        variance = float(np.log1p(1 / self.shape))
        return float(np.log(self.mean)) - variance / 2, variance**0.5

    def draw(self, random: Random) -> float:
        log_mean, log_sd = self._log_moments()
        return random.lognormvariate(log_mean, log_sd)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy import stats

        log_mean, log_sd = self._log_moments()
        return _trapezoid_rule(stats.norm(log_mean, log_sd), self.mean)


class Fixed(Distribution):
    kind = "fixed"
    spread_key = None

    def draw(self, random: Random) -> float:
        return self.mean

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([self.mean]), np.ones(1)

    def log_laplace(self, s: np.ndarray) -> np.ndarray:
        return -s * self.mean


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    family.kind: family for family in (Gamma, Lognormal, Fixed)
}


def _trapezoid_rule(logarithm: "rv_frozen", mean: float) -> tuple[np.ndarray, np.ndarray]:
    """On even steps of log(X), whose distribution is given. What lies below them is put at 0."""
    step = min(_LARGEST_STEP, logarithm.std() / 2)
    lowest = max(logarithm.ppf(_LOWER_TAIL), np.log(mean) - _DEEPEST)
    highest = logarithm.isf(_UPPER_TAIL)
    grid = np.arange(lowest, highest + step, step)
    weights = step * logarithm.pdf(grid)
    weight_at_zero = max(1 - weights.sum(), 0)
    return np.append(np.exp(grid), 0), np.append(weights, weight_at_zero)
