"""The test of whether two sets of runs have one law.

Each feature is cut at some quantiles of all the runs together. If there is one law, the user's runs
are a random choice of them, so the number that lie below a cut is hypergeometric, whatever the ties
and however few the runs. That is Fisher's exact test. Bonferroni's bound joins the tests, with an
equal share of the false alarms for each kind of feature.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from epitwin.compare.validation.features import Kind, features

FALSE_ALARM = 0.001
LOW_QUANTILES = (0.001, 0.01, 0.1, 0.3, 0.5)  # each is taken from the top as well
CANDIDATES = 20  # of each kind, the cuts that get an exact p-value. More could only lower ours


@dataclass(frozen=True)
class Split:
    """A cut through one feature, and the shares of the two sets that are at or below it."""

    p_value: float  # adjusted for every cut of every feature
    kind: Kind
    time: int  # a position among the times that were tested
    column: int
    cut: float
    share: float
    exact_share: float


def sharpest_splits(theirs: np.ndarray, exact: np.ndarray) -> list[Split]:
    """For each kind of feature that varies, the cut that best tells the sets apart.

    Both are (runs, times, columns). The least of the p-values is that of the whole test.
    """
    counts = np.concatenate([theirs, exact])
    found = (
        _sharpest(kind, values, len(theirs), counts.shape[1]) for kind, values in features(counts)
    )
    return [split for split in found if split]


def _sharpest(kind: Kind, values: np.ndarray, runs: int, times: int) -> Split | None:
    """The first `runs` of `values` are the user's."""
    total = len(values)
    flat = values.reshape(total, -1)
    tables = [_cuts(flat[:, feature], runs) for feature in range(flat.shape[1])]
    feature_of_cut = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    if len(feature_of_cut) == 0:
        return None
    cuts, below, theirs_below = np.concatenate(tables).T

    evidence = _likelihood_ratio(theirs_below, below, runs, total)
    candidates = np.argsort(-evidence, kind="stable")[:CANDIDATES]
    logs = [log_fisher(int(theirs_below[i]), int(below[i]), runs, total) for i in candidates]
    best = candidates[np.argmin(logs)]
    step, column = divmod(int(feature_of_cut[best]), values.shape[2])
    return Split(
        p_value=min(float(np.exp(min(logs))) * len(cuts) * len(Kind), 1.0),
        kind=kind,
        time=times - values.shape[1] + step,
        column=column,
        cut=float(cuts[best]),
        share=float(theirs_below[best] / runs),
        exact_share=float((below[best] - theirs_below[best]) / (total - runs)),
    )


def _cuts(values: np.ndarray, runs: int) -> np.ndarray:
    """A row for each distinct cut: its value, and how many of all and of theirs are not above it.

    Values tied with a quantile go with the nearer end, so that runs at 0 are cut from the rest.
    """
    ordered = np.sort(values)
    ranks = (np.array(LOW_QUANTILES) * len(ordered)).astype(int)
    from_below = np.searchsorted(ordered, ordered[ranks], side="right")
    from_above = np.searchsorted(ordered, ordered[-1 - ranks], side="left")
    below = np.union1d(from_below, from_above[:-1])  # the median is cut once
    below = below[(below > 0) & (below < len(ordered))]
    cuts = ordered[below - 1]
    theirs_below = np.searchsorted(np.sort(values[:runs]), cuts, side="right")
    return np.column_stack([cuts, below, theirs_below])


def _likelihood_ratio(hits: np.ndarray, all_hits: np.ndarray, runs: int, total: int) -> np.ndarray:
    """Its logarithm for each two-by-two table, which ranks them nearly as Fisher's test does."""
    share = all_hits / total
    evidence = np.zeros(len(hits))
    for observed, size in ((hits, runs), (all_hits - hits, total - runs)):
        evidence += special.rel_entr(observed, size * share)
        evidence += special.rel_entr(size - observed, size * (1 - share))
    return evidence


def log_fisher(hits: int, all_hits: int, runs: int, total: int) -> float:
    """The logarithm of twice the lesser tail, for `hits` among `runs` drawn from `total`."""
    possible = np.arange(max(0, runs + all_hits - total), min(runs, all_hits) + 1)
    ways = _log_choose(all_hits, possible) + _log_choose(total - all_hits, runs - possible)
    lower = np.logaddexp.reduce(ways[possible <= hits])
    upper = np.logaddexp.reduce(ways[possible >= hits])
    return float(np.log(2) + min(lower, upper) - _log_choose(total, runs))


def _log_choose(n: int, k: np.ndarray | int) -> np.ndarray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
