"""Each count as the posterior predicts it from the rows before, and whether the data bear that out.

If the model is right, a count's place in its prediction is uniform, and independent of the others
(Dawid, 1984). The parameters were fitted to the same counts, so the tests err towards silence.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from epitwin.abm.streams import generator
from epitwin.base.progress import Tick
from epitwin.inference.fit.result import as_observed
from epitwin.inference.likelihood.stops import Seen
from epitwin.inference.observations.reading import Observations
from epitwin.inference.posterior.plan import PREDICTIONS, Plan
from epitwin.inference.posterior.result import Predicted
from epitwin.inference.posterior.runs import ENDS, count_quantiles, evenly, parts
from epitwin.inference.posterior.target import Target

POINTS = 100
RUNS = 10_000
MOST_VALUES = 20_000_000  # in the hidden states at all the stops
# The most often that each test may give a false alarm. Fitting takes up much of the scatter.
FALSE_ALARM = 0.002
FALSE_ALARM_OF_SCATTER = 0.01
SPELLS = (2, 3, 5, 8, 13, 21, 34)  # how many rows in a row are looked at together
NEARLY_CERTAIN = 0.9  # a count with this chance tells nothing, as do the zeros after an outbreak


class Check(NamedTuple):
    """Of one cell of the data."""

    seen: Seen
    quantiles: np.ndarray  # of its prediction: the ends of the interval, and then the median
    below: float  # the chance of a smaller count
    above: float
    least_chance: float  # that the runs can tell from 0

    @property
    def equal(self) -> float:
        return 1 - self.below - self.above

    @property
    def tail(self) -> float:
        """The chance of a count as far out, on either side, with half of those that equal it."""
        return max(2 * min(self.below, self.above) + self.equal, self.least_chance)

    @property
    def score(self) -> float:
        """It is standard normal if the model is right, or narrower."""
        return math.copysign(special.ndtri(min(self.tail, 1) / 2), self.below - self.above)


def checks_of(target: Target, points: np.ndarray, plan: Plan, tick: Tick) -> list[Check]:
    """For every cell, in order of time. There are none if no filter gets through the data."""
    stops = target.method.stops
    points = points[evenly(len(points), POINTS)]
    values_per_run = len(stops) * len(target.family.stages.names)
    samples = max(1, min(RUNS, MOST_VALUES // values_per_run) // len(points))
    filtering = replace(target, samples=samples, at_every_stop=True)
    found = filtering.evaluate_shared(points, (PREDICTIONS,), plan.workers, lambda _: tick(0))
    is_through = np.isfinite(found.logs)
    if not is_through.any():
        return []
    points, states = points[is_through], found.filtered.states[is_through]

    rng = generator(plan.seed, (PREDICTIONS,))
    cells = [seen for stop in stops for seen in stop.seen]
    runs = len(points) * samples
    counts = np.empty((runs, len(cells)))
    below, above = np.zeros((2, len(cells)))
    for part in parts(target.family, points, target.dispersions(points), samples):
        z, t, cell = None, 0.0, 0
        for k, stop in enumerate(stops):
            there = part.advanced(z, t, np.array([stop.t]), plan, (PREDICTIONS, 2, k))[:, 0]
            for seen in stop.seen:
                law = part.observed(seen.name, seen.likelihood, there, stop.t)
                counts[part.runs, cell] = law.rvs(len(there), random_state=rng)
                below[cell] += law.cdf(seen.value - 1).sum() / runs
                above[cell] += law.sf(seen.high).sum() / runs
                cell += 1
            z, t = states[part.runs // samples, k, part.runs % samples], stop.t
            tick(part.runs[0] / runs + len(part.runs) / runs * (k + 1) / len(stops))
    quantiles = count_quantiles(counts, (*ENDS, 0.5))
    least = 0.1 / runs
    return [Check(*each, least) for each in zip(cells, quantiles, below, above, strict=True)]


def predicted_series(observations: Observations, checks: list[Check]) -> list[Predicted]:
    series = []
    for column in observations.columns:
        quantiles = np.full((len(column.t), 3), np.nan)
        if checks:
            quantiles[:] = [check.quantiles for check in checks if check.seen.name == column.name]
        medians, intervals = quantiles[:, 2], quantiles[:, :2]
        series.append(
            Predicted(
                column.name,
                column.kind,
                column.t,
                *as_observed(column),
                medians,
                intervals,
                column.period,
            )
        )
    return series


def misfit_warning(checks: list[Check]) -> str | None:
    """If one count is far from its prediction, or many are, or they miss in long spells."""
    telling = [check for check in checks if check.equal < NEARLY_CERTAIN]
    if not telling:
        return None
    worst = min(telling, key=lambda check: check.tail)
    by_series: dict[str, list[float]] = {}
    for check in telling:
        by_series.setdefault(check.seen.name, []).append(check.score)
    series = list(by_series.values())
    if worst.tail <= max(FALSE_ALARM / len(telling), worst.least_chance):
        fault = "a count is too far from what the rows before it predict"
    elif min(map(_chance_of_scatter, series)) < FALSE_ALARM_OF_SCATTER / len(series):
        fault = "the counts scatter more than it allows"
    elif min(map(_chance_of_spells, series)) < FALSE_ALARM / len(series):
        fault = "the counts stay above or below its predictions for too long"
    else:
        return None
    low, high, _ = worst.quantiles
    expected = f"{low:,.0f}" if low == high else f"{low:,.0f} to {high:,.0f}"
    return (
        f"the fit is poor, and the model can hardly have made these data: {fault}. The worst is "
        f"{worst.seen.place}, which has {worst.seen.in_words()} where "
        f"{expected} was expected. Do not rely on the fitted values. Check the model, its size and "
        "start, and the reporting; or free more values; or try --likelihood negative-binomial."
    )


def _chance_of_scatter(scores: list[float]) -> float:
    return float(special.chdtrc(len(scores), np.square(scores).sum()))


def _chance_of_spells(scores: list[float]) -> float:
    """A bound on the chance that some spell of rows would lie as far to one side."""
    sums = np.cumsum([0, *scores])
    lengths = [length for length in SPELLS if length <= len(scores)]
    if not lengths:
        return 1.0
    spells = np.concatenate([(sums[n:] - sums[:-n]) / math.sqrt(n) for n in lengths])
    return float(2 * len(spells) * special.ndtr(-abs(spells).max()))
