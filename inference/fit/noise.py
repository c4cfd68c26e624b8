"""Whether noise as rough as the data's could explain a fit's residuals: an F test.

The noise is what a smooth trend leaves, in the data or in the residuals.
Neither the trend's stiffness nor how the noise grows with the level is known.
So the chance is averaged over several of each, weighted by their restricted likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

TREND_VARIANCES = np.array([0, *np.logspace(-7, 2, 10)])  # each beside the noise's
DIFFERENCE_ORDER = 3  # which removes a quadratic
LEAST_EIGENVALUE = 1e-12
LEAST_NOISE = 1e-30  # in proportion to the data, so that its logarithm is finite
ROUNDING_VARIANCE = 1 / 12  # the least that whole counts can have
NEARLY_LOG = 0.01  # a power that acts like the logarithm


class _Transform(NamedTuple):
    """(x + offset) ** power, which evens out noise that grows with x in one way."""

    power: float
    offset: float

    def of(self, x: np.ndarray) -> np.ndarray:
        return (x + self.offset) ** self.power

    def slope(self, x: np.ndarray) -> np.ndarray:
        return self.power * (x + self.offset) ** (self.power - 1)


def chance_from_noise(
    t: np.ndarray, observed: np.ndarray, fitted: np.ndarray, weights: np.ndarray, are_counts: bool
) -> float:
    """The chance of so large a weighted sum of squares."""
    contrasts, contrast_variances = _contrasts(t)
    freedom = len(contrasts)
    squares = np.sum(weights * (observed - fitted) ** 2)
    least_variance = ROUNDING_VARIANCE if are_counts else 0

    # The transforms need values that are not negative.
    floor = min(observed.min(), 0)
    observed = observed - floor
    fitted = np.maximum(fitted - floor, 0)
    top = observed.max() if observed.any() else 1.0

    log_likelihoods = []
    chances = []
    for transform in _transforms(top, are_counts):
        slope = transform.slope(observed)
        log_jacobian = freedom * np.log(slope).mean()
        evened_data = transform.of(observed)
        evened_residuals = evened_data - transform.of(fitted)
        for values in (evened_data, evened_residuals):
            noises = np.mean((contrasts @ values) ** 2 / contrast_variances, axis=1)
            noises += LEAST_NOISE * top**transform.power
            for noise, variances in zip(noises, contrast_variances, strict=True):
                log_likelihoods.append(log_jacobian - np.log(noise * variances).sum() / 2)
                expected_squares = weights * np.maximum(noise / slope**2, least_variance)
                chances.append(_f_test(squares, expected_squares, freedom))
    return float(special.softmax(log_likelihoods) @ chances)


def _transforms(top: float, are_counts: bool) -> list[_Transform]:
    """For data from 0 to `top`."""
    small = 1.0 if are_counts else 1e-3 * top
    return [
        _Transform(1, 0),  # constant noise
        _Transform(0.5, small),  # noise like Poisson's
        _Transform(NEARLY_LOG, small),  # proportional noise, above each of three levels
        _Transform(NEARLY_LOG, top / 100),
        _Transform(NEARLY_LOG, top / 10),
    ]


def _contrasts(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sums of a series that are independent of each other, and blind to a polynomial.

    Returns a row of weights for each sum.
    With them come the sums' variances under noise of variance 1, in a row for each trend.
    """
    differences = _divided_differences(t, min(DIFFERENCE_ORDER, len(t) - 2))
    eigenvalues, basis = np.linalg.eigh(differences @ differences.T)
    variances = np.maximum(eigenvalues, LEAST_EIGENVALUE) + TREND_VARIANCES[:, None]
    return basis.T @ differences, variances


def _divided_differences(t: np.ndarray, order: int) -> np.ndarray:
    """The matrix that takes them, with rows of length 1."""
    matrix = np.eye(len(t))
    for span in range(1, order + 1):
        matrix = np.diff(matrix, axis=0) / (t[span:] - t[:-span])[:, None]
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _f_test(squares: float, expected_squares: np.ndarray, noise_freedom: int) -> float:
    """The chance of so large a sum, from terms with these means."""
    expected_sum = expected_squares.sum()
    shares = expected_squares / expected_sum
    sum_freedom = 1 / np.square(shares).sum()  # Satterthwaite's
    return special.fdtrc(sum_freedom, noise_freedom, squares / expected_sum)
