"""The warning for a curve that misses the data, with its likely cause."""

import numpy as np

from epitwin.display.words import figure, moment, plural
from epitwin.inference.fit.quality import TINY
from epitwin.inference.fit.result import Series
from epitwin.inference.observations.columns import INCIDENCE

FEWEST_CUMULATIVE = 4  # rows that never fall, to suggest cumulative counts
FALLEN = 0.9  # a curve that ends below this share of its peak has fallen
SAME_SHAPE = 0.8  # the least cosine between the data and a curve of the same shape
SAME_SCALE = (0.8, 1.25)  # the ratios of totals that count as none


def poor_fit_warning(series: Series, time_unit: str, at_bounds: list[str]) -> str:
    """`at_bounds` names the fitted values that ended on a bound."""
    worst = int(np.argmax(abs(series.observed - series.fitted)))
    return (
        f"the fit is poor: the curve misses the data for {series.name} by more than noise "
        f"explains, with {figure(series.fitted[worst])} for {figure(series.observed[worst])} at "
        f"{moment(series.t[worst], time_unit)}. Do not rely on the fitted values. "
        + _likely_cause(series, time_unit, at_bounds)
    )


def _likely_cause(series: Series, time_unit: str, at_bounds: list[str]) -> str:
    if _looks_cumulative(series):
        advice = "The counts never fall, so they may be cumulative: give --cumulative"
        if series.kind == INCIDENCE:
            return f"{advice}."
        return f"{advice}, and observe a transition."
    if at_bounds:
        return f"The cause may be that {at_bounds[0]} is at one of its bounds."
    unit = f"the model's unit ({plural(time_unit)})"
    ratio = _wrong_scale(series)
    if ratio is not None:
        return (
            f"The data are about {figure(ratio, 2)} times the curve. Check the size, the "
            f"share of cases that is reported, that the times are in {unit}, "
            f"and that the column is {series.kind}."
        )
    return (
        f"Check the model, its size and start, that the times are in {unit}, and that the column "
        f"is {series.kind}; or free more values."
    )


def _looks_cumulative(series: Series) -> bool:
    """Whether the data only rise, while the curve falls or, for incidence, they level off."""
    observed = series.observed
    if len(observed) < FEWEST_CUMULATIVE:
        return False
    rises = np.diff(observed)
    only_rises = (rises >= 0).all() and observed[-1] > observed[0]
    if not only_rises:
        return False
    if series.fitted[-1] < FALLEN * series.fitted.max():
        return True
    levels_off = rises[-1] < rises.max() / 2
    return series.kind == INCIDENCE and bool(levels_off)


def _wrong_scale(series: Series) -> float | None:
    """How many times the curve the data are, if they have its shape and not its scale."""
    observed = series.observed
    fitted = series.fitted
    if observed.min() < 0 or not observed.any() or not fitted.any():
        return None
    cosine = observed @ fitted / (np.linalg.norm(observed) * np.linalg.norm(fitted) + TINY)
    ratio = observed.sum() / fitted.sum()
    has_same_scale = SAME_SCALE[0] < ratio < SAME_SCALE[1]
    return ratio if cosine > SAME_SHAPE and not has_same_scale else None
