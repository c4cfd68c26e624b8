"""Following the infected through a trough that is far deeper than the smallest float.

While the infected are very few, their equations are linear. So the solver can hold them near a
fixed level, with their true scale kept apart as a logarithm.
"""

import math

import numpy as np

HELD_LEVEL = 1e-150  # a smaller total of the infected is scaled up to this
LOWEST_HELD = HELD_LEVEL * 1e-70  # outside these two, the total is scaled anew
HIGHEST_HELD = HELD_LEVEL * 1e70
LOG_GONE = -7000.0  # about 1e-3040, below which the infection is taken to be gone
SEEDED = 1e-30  # far above any held total, so only an event's new cases can reach it


class InfectedScale:
    """The true number of infected is `factor` times the number in the solver's state."""

    def __init__(self, infected: np.ndarray) -> None:
        self._infected = infected
        self._log_factor = 0.0

    @property
    def factor(self) -> float:
        return math.exp(self._log_factor)

    def rescale(self, y: np.ndarray, importing: bool) -> None:
        """Choose the factor for a new segment, and change the infected in y to match.

        Imported cases are not in proportion to the infected, so with them the factor must be 1.
        """
        total = y[self._infected].sum()
        is_scaled = self._log_factor != 0
        if not (total > 0 and (total < HELD_LEVEL or is_scaled)):
            return
        log_true_total = math.log(total) + self._log_factor
        if importing:
            self._log_factor = 0.0
        else:
            self._log_factor = min(0.0, log_true_total - math.log(HELD_LEVEL))
        is_left = log_true_total > LOG_GONE
        new_total = math.exp(log_true_total - self._log_factor) if is_left else 0.0
        y[self._infected] /= total
        y[self._infected] *= new_total

    def reset_if_seeded(self, y: np.ndarray) -> None:
        """The cases that an event brings are true counts."""
        if y[self._infected].sum() > SEEDED:
            self._log_factor = 0.0

    def out_of_range(self, y: np.ndarray) -> bool:
        """Whether it is time to rescale."""
        total = y[self._infected].sum()
        return bool(0 < total < LOWEST_HELD or (self._log_factor != 0 and total > HIGHEST_HELD))
