"""The numbers that describe single runs, by which two sets of runs may be told apart.

Each function takes the runs of both sets together, as (runs, times, columns), and is not told which
are whose. That keeps the test exact, though medians and forecasts are taken from the same runs.
"""

from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

MOST_PREDICTORS = 12


class Kind(Enum):
    COUNT = auto()  # at one time
    DISTANCE = auto()  # of a count from the median at that time
    CHANGE = auto()  # in a count since the time before
    DRIFT = auto()  # a run's surprises, added up: it shows a rate that is a little wrong
    NOISE = auto()  # their squares, added up: it shows runs that are too rough or too smooth


def features(counts: np.ndarray) -> Iterator[tuple[Kind, np.ndarray]]:
    """Each kind as (runs, times, columns). Its times are the last so many of those given."""
    yield Kind.COUNT, counts
    yield Kind.DISTANCE, abs(counts - np.quantile(counts, 0.5, axis=0, method="lower"))
    if counts.shape[1] == 1:
        return
    yield Kind.CHANGE, np.diff(counts, axis=1)
    drift = np.zeros_like(counts[:, 0])
    noise = np.zeros_like(drift)
    for step in range(1, counts.shape[1]):
        surprises = _surprises(counts[:, step - 1], counts[:, step])
        drift += surprises
        noise += surprises**2
    yield Kind.DRIFT, drift[:, None]
    yield Kind.NOISE, noise[:, None]


def _surprises(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Each change, less its forecast by least squares from the run's counts before it."""
    most_varied = np.argsort(-before.var(axis=0), kind="stable")[:MOST_PREDICTORS]
    predictors = before[:, most_varied] - before[:, most_varied].mean(axis=0)
    changes = after - before
    surprises = changes - changes.mean(axis=0)
    slopes = np.linalg.lstsq(predictors, surprises, rcond=1e-9)[0]
    # A product of matrices may round a row by where it stands, and so part runs that are tied.
    for predictor, slope in zip(predictors.T, slopes, strict=True):
        surprises -= np.outer(predictor, slope)
    return surprises
