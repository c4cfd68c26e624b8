"""Levenberg and Marquardt's method, for equations in hundreds of unknowns.

MINPACK factorises its matrix a column at a time, which takes a second for 900 unknowns. Here each
step is one product and one Cholesky factorisation, which LAPACK makes in a small part of that.
The damping follows Nielsen (1999).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

# The damping is a multiple of the greatest squared length that each column has had.
FIRST_DAMPING = 1e-3
LEAST_DAMPING = 1e-15
MOST_EASING = 10  # after a step that gains just what was foreseen
SETTLED = 1e-14  # a step that changes no unknown by more than this is the last

# The derivative is kept after a step so short that cuts the sum of squares to this share.
SHORT_STEP = 0.02
STEEP_FALL = 0.01

Function = Callable[[np.ndarray], np.ndarray]


def least_squares_from(
    x: np.ndarray, residual: Function, derivative: Function, most_evaluations: int
) -> np.ndarray:
    """Where the sum of the squared residuals is least, as far as it is found. It may be no root."""
    errors = residual(x)
    scales = np.zeros(len(x))
    damping = FIRST_DAMPING
    stiffening = 2.0
    is_outdated = True  # whether the derivative must be taken anew
    for _ in range(most_evaluations):
        if is_outdated:
            jacobian, taken_at = derivative(x), x
            normal = jacobian.T @ jacobian
            scales = np.maximum(scales, np.diag(normal))
        gradient = jacobian.T @ errors
        penalties = damping * np.where(scales > 0, scales, 1.0)
        step = _solved(normal, penalties, -gradient)
        if abs(step).max() <= SETTLED * (1 + abs(x).max()):
            return np.asarray(x + step)

        new_errors = residual(x + step)
        before, after = errors @ errors, new_errors @ new_errors
        if after < before:  # which is false for nan
            share_of_foreseen = (before - after) / (step @ (penalties * step - gradient))
            easing = max(1 / MOST_EASING, 1 - (2 * share_of_foreseen - 1) ** 3)
            damping = max(damping * easing, LEAST_DAMPING)
            stiffening = 2.0
            x, errors = x + step, new_errors
            is_outdated = abs(step).max() > SHORT_STEP or after > STEEP_FALL * before
        else:
            damping *= stiffening
            stiffening *= 2
            is_outdated = taken_at is not x
    return x


def _solved(normal: np.ndarray, penalties: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """nan if rounding has left the matrix singular, which more damping will mend."""
    matrix = normal.copy()
    matrix[np.diag_indices_from(matrix)] += penalties
    try:
        factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    except LinAlgError:
        return np.full(len(right_side), np.nan)
    return np.asarray(cho_solve(factor, right_side, check_finite=False))
