"""Whether a fitted curve misses the data, and why it may.

The likelihood cannot tell: least squares and the negative binomial take any miss for more noise.
So a miss must be large enough to matter, and be one that independent noise does not explain.
The thresholds were set by simulation; docs/data.md gives their rate of false alarms.
"""

import numpy as np
from scipy import special

from epitwin.display.words import figure, moment, plural
from epitwin.inference.fit.result import Series
from epitwin.model.system import System

MOST_POINTS = 250  # a longer series is averaged in blocks, as the cost grows with the cube
BENDINGS = np.array([0, *np.logspace(-7, 2, 10)])  # a trend's variance beside the noise's


def missed(
    series: list[Series], likelihood: str, slopes: np.ndarray, sd: np.ndarray
) -> list[Series]:
    """The series that the curve misses, and not merely because noise in the others pulls it off.

    `slopes` are those of every fitted point by every free value, in units of the point's `sd`.
    """
    suspects = [i for i, one in enumerate(series) if _misses(one, likelihood)]
    owner = np.repeat(np.arange(len(series)), [len(one.t) for one in series])
    residuals = np.concatenate([one.observed - one.fitted for one in series])
    noise = np.where(np.isin(owner, suspects), 0, residuals / sd)
    pulls = np.linalg.pinv(slopes, rcond=2e-5) * noise  # of each point on each free value
    variance = sd**2 * np.sum((slopes @ (pulls @ pulls.T)) * slopes, axis=1)
    return [
        series[i]
        for i in suspects
        if np.square(residuals[owner == i]).sum() > 3**2 * variance[owner == i].sum()
    ]


def _misses(series: Series, likelihood: str) -> bool:
    seen, fitted = series.observed, series.fitted
    miss, level = _rms(seen - fitted), _rms(seen)
    if miss <= max(0.15 * seen.std(), 0.02 * level, 1e-9):
        return False
    are_counts = not (seen % 1).any()
    if are_counts and miss**2 <= abs(fitted).mean() + 4 / len(seen):  # as Poisson counts would
        return False
    totals = sorted([seen.sum(), fitted.sum()])
    if seen.min() >= 0 and totals[1] > 4 * totals[0] + (10 if are_counts else 0):
        return True
    if len(seen) < 3:
        return False

    blocks = np.array_split(np.arange(len(seen)), min(len(seen), MOST_POINTS))
    t, seen, fitted = (np.array([x[b].mean() for b in blocks]) for x in (series.t, seen, fitted))
    weights = np.ones(len(seen))
    if likelihood != "least-squares":  # judge a fit by what it tried to make small
        weights = 1 / (1 + np.maximum((seen + fitted) / 2, 0))
    chance = _chance_from_noise(t, seen, fitted, weights, are_counts)
    one_sided = _one_sidedness(seen - fitted)
    # The larger the miss, the less evidence it needs; but overdispersed counts often miss by half.
    if miss > 0.5 * level and not are_counts:
        return chance < 0.1 or one_sided > 2.5
    large = 0.15 if likelihood == "least-squares" else 0.25  # the others give the peak less weight
    if miss > large * level:
        return chance < 0.025 or one_sided > 3
    return chance < 0.005 or one_sided > 3.5


def is_absurd(series: Series) -> bool:
    """Whether a flat line would be as near to the data."""
    return bool(_rms(series.observed - series.fitted) >= 0.99 * series.observed.std())


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))


def _one_sidedness(residuals: np.ndarray) -> float:
    """How far near residuals agree in sign, in standard deviations of what random signs give."""
    reach = max(2, round(len(residuals) / 5))
    products = np.concatenate(
        [
            (1 - lag / (reach + 1)) * residuals[lag:] * residuals[:-lag]
            for lag in range(1, reach + 1)
        ]
    )
    return float(products.sum() / (np.linalg.norm(products) + 1e-300))


def _chance_from_noise(
    t: np.ndarray, seen: np.ndarray, fitted: np.ndarray, weights: np.ndarray, are_counts: bool
) -> float:
    """The chance of so large a sum of squares from noise as rough as the data's: an F test.

    The noise is what a smooth trend leaves, in the data or in the residuals. Neither the trend's
    stiffness nor how the noise grows with the level is known, so the chance is averaged over
    several of each, weighted by their restricted likelihood.
    """
    differences = _differences(t, min(3, len(t) - 2))
    freedom = len(differences)
    spectrum, basis = np.linalg.eigh(differences @ differences.T)
    contrasts = basis.T @ differences  # independent of each other, and blind to a polynomial
    variances = np.maximum(spectrum, 1e-12) + BENDINGS[:, None]
    squares = np.sum(weights * (seen - fitted) ** 2)
    floor = min(seen.min(), 0)
    seen, fitted = seen - floor, np.maximum(fitted - floor, 0)
    top = seen.max() or 1.0
    least = 1.0 if are_counts else 1e-3 * top
    evidence, chances = [], []
    # (x + offset) ** power evens out noise that is constant, like Poisson's, or proportional.
    for power, offset in ((1, 0), (0.5, least), (0.01, least), (0.01, top / 100), (0.01, top / 10)):
        evened = (seen + offset) ** power
        slope = power * (seen + offset) ** (power - 1)
        for values in (evened, evened - (fitted + offset) ** power):
            noises = np.mean((contrasts @ values) ** 2 / variances, axis=1) + 1e-30 * top**power
            for noise, variance in zip(noises, variances, strict=True):
                jacobian = freedom * np.log(slope).mean()
                evidence.append(jacobian - np.log(noise * variance).sum() / 2)
                expected = weights * np.maximum(noise / slope**2, 1 / 12 if are_counts else 0)
                shares = expected / expected.sum()
                terms = 1 / np.square(shares).sum()  # Satterthwaite's degrees of freedom
                chances.append(special.fdtrc(terms, freedom, squares / expected.sum()))
    return float(special.softmax(evidence) @ chances)


def _differences(t: np.ndarray, order: int) -> np.ndarray:
    """The matrix that takes divided differences, with rows of length 1."""
    matrix = np.eye(len(t))
    for span in range(1, order + 1):
        matrix = np.diff(matrix, axis=0) / (t[span:] - t[:-span])[:, None]
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def complaint(series: Series, model: System, bounded: list[str]) -> str:
    """The warning for a curve that misses; `bounded` names the values that ended on a bound."""
    worst = int(np.argmax(abs(series.observed - series.fitted)))
    return (
        f"the fit is poor: the curve misses the data for {series.name} by more than noise "
        f"explains, with {figure(series.fitted[worst])} for {figure(series.observed[worst])} at "
        f"{moment(series.t[worst], model.time_unit)}. Do not rely on the fitted values. "
        + _likely_cause(series, model, bounded)
    )


def _likely_cause(series: Series, model: System, bounded: list[str]) -> str:
    seen, fitted = series.observed, series.fitted
    unit = f"the model's unit ({plural(model.time_unit)})"
    never_fall = len(seen) > 3 and (np.diff(seen) >= 0).all() and seen[-1] > seen[0]
    curve_falls = fitted[-1] < 0.9 * fitted.max()
    if never_fall and (curve_falls or seen[-1] - seen[-2] < np.diff(seen).max() / 2):
        if series.kind == "incidence":
            return "The counts never fall, so they may be cumulative: fit their differences."
        if curve_falls:
            return (
                "The counts never fall, so they may be cumulative: fit their differences, "
                "and observe a transition."
            )
    if bounded:
        return f"The cause may be that {bounded[0]} is at one of its bounds."
    if seen.min() >= 0 and seen.any() and fitted.any():
        likeness = seen @ fitted / (np.linalg.norm(seen) * np.linalg.norm(fitted) + 1e-300)
        ratio = seen.sum() / fitted.sum()
        if likeness > 0.8 and not 0.8 < ratio < 1.25:
            return (
                f"The data are about {figure(ratio, 2)} times the curve. Check the size, the "
                f"share of cases that is reported, that the times are in {unit}, "
                f"and that the column is {series.kind}."
            )
    return (
        f"Check the model, its size and start, that the times are in {unit}, and that the column "
        f"is {series.kind}; or free more values."
    )
