"""Measures of fit, each as residuals whose sum of squares is least at the best fit."""

import numpy as np
from scipy import special
from scipy.optimize import minimize_scalar

KINDS = ("least-squares", "poisson", "negative-binomial")
LARGEST_DISPERSION = 1e6  # beyond which the negative binomial is Poisson for any purpose


def residuals(kind: str, seen: np.ndarray, mean: np.ndarray, dispersion: float) -> np.ndarray:
    """Plain differences, or deviance residuals for counts."""
    if kind == "least-squares":
        return np.asarray(mean - seen)
    mean = np.maximum(mean, 1e-12)
    rest = mean - seen
    if kind == "negative-binomial":
        rest = (seen + dispersion) * np.log1p(rest / (seen + dispersion))
    deviance = 2 * (special.xlogy(seen, seen / mean) + rest)
    return np.asarray(np.sign(mean - seen) * np.sqrt(np.maximum(deviance, 0)))


def variance(kind: str, mean: np.ndarray, dispersion: float) -> np.ndarray:
    """Of each observation, up to a common factor for least squares."""
    if kind == "least-squares":
        return np.ones(len(mean))
    mean = np.maximum(mean, 1e-12)
    return np.asarray(mean + (mean**2 / dispersion if kind == "negative-binomial" else 0))


def best_dispersion(seen: np.ndarray, mean: np.ndarray) -> tuple[float, float]:
    """The negative binomial's k of greatest likelihood, and -2 log likelihood up to a constant."""
    mean = np.maximum(mean, 1e-12)

    def cost(log_k: float) -> float:
        k = np.exp(log_k)
        shape = special.gammaln(seen + k) - special.gammaln(k)
        return float(-2 * np.sum(shape - k * np.log1p(mean / k) + seen * np.log(mean / (mean + k))))

    best = minimize_scalar(cost, bounds=(-5, np.log(LARGEST_DISPERSION)), method="bounded")
    return float(np.exp(best.x)), float(best.fun)
