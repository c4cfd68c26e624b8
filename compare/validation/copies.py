"""Runs that are copies of each other, as when a seed is used twice. The test needs none.

Honest runs repeat too, as when an outbreak ends at once, so the exact runs show what chance can do.
"""

import math
from dataclasses import dataclass

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.compare.validation.law import log_fisher

SUSPICIOUS = 1e-4  # a p-value for the number of distinct runs


@dataclass(frozen=True)
class Repeats:
    """The table has many more repeated runs than chance gives."""

    distinct: int
    exact_distinct: int  # among as many exact runs


def excess_repeats(theirs: np.ndarray, exact: np.ndarray, labels: list[str]) -> Repeats | None:
    """Refuse runs that can only be copies, and report a surplus that may have another cause.

    Runs that are all the same are not refused, since a simulator without chance makes such runs.
    """
    runs = len(theirs)
    originals = _originals(theirs)
    copies = np.flatnonzero(originals != np.arange(runs))
    if len(copies) == 0:
        return None
    distinct = runs - len(copies)
    # To stay together for twice as long has about the square of the chance.
    beyond_chance = 2 * _longest_shared_history(exact) + 2
    certain = copies[_moves(theirs[copies]).sum(axis=1) > beyond_chance]
    if len(certain) > 0 and distinct > 1:
        copy = certain[0]
        raise ModelError(
            f"run {brief(labels[copy])} is a copy of run {brief(labels[originals[copy]])}, and "
            f"only {distinct:,} of the {runs:,} runs are distinct. The test needs independent "
            "runs: give each a seed of its own."
        )
    exact_distinct = len(np.unique(_originals(exact[:runs])))
    log_p = log_fisher(distinct, distinct + exact_distinct, runs, 2 * runs)
    is_surplus = distinct < exact_distinct and log_p < math.log(SUSPICIOUS)
    return Repeats(distinct, exact_distinct) if is_surplus or len(certain) > 0 else None


def _originals(counts: np.ndarray) -> np.ndarray:
    """For each run, the first that is the same as it."""
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(run.tobytes(), i) for i, run in enumerate(counts)])


def _moves(counts: np.ndarray) -> np.ndarray:
    """For each run and time, whether it has changed. The first time counts as a change."""
    return (np.diff(counts, axis=1, prepend=-1) != 0).any(axis=2)


def _longest_shared_history(counts: np.ndarray) -> int:
    """The most changes that any two runs make together before they part."""
    order = sorted(range(len(counts)), key=lambda run: counts[run].tobytes())
    ordered = counts[order]  # the run that shares the most with each is now beside it
    together = np.logical_and.accumulate((ordered[1:] == ordered[:-1]).all(axis=2), axis=1)
    return int((together & _moves(ordered[1:])).sum(axis=1).max())
