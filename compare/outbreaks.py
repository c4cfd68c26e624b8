"""Whether outbreaks fall into two kinds, minor and major, and where the line between them is.

An outbreak's size is its number of infections after the start. A minor one has at most `threshold`.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from epitwin.abm.task import Batch
from epitwin.base.errors import ModelError, Unavailable
from epitwin.base.intervals import Interval, share_interval
from epitwin.display.words import figure, percent
from epitwin.model.stages import staged
from epitwin.model.structure.population import at_risk, minor_threshold
from epitwin.model.system import System
from epitwin.ode.solver import integrate

MISFIT = 0.03  # how far a share of minor outbreaks may be from branching's and raise no doubt

# A threshold lies in a gap if few outbreaks are near it, and yet some are beyond it.
NEAR = 1.5  # within this factor
MOST_NEAR_A_GAP = 0.01  # of the runs, for a threshold that is sought among their sizes
MOST_NEAR_THE_USUAL = 0.05  # of the runs, for the usual threshold to be kept
MOST_BELOW_A_GAP = 0.98  # of the runs
FEWEST_RUNS = 100  # in whose sizes a gap can be believed
# The thresholds that are tried are spread evenly in their logarithm, up to the largest outbreak.
LEAST_CANDIDATE = 4
CANDIDATES = 60

HORIZONS = 20.0 ** np.arange(5)  # how far the ODE's outbreak is followed, as multiples of t_end
OUTBREAK_OVER = 1e-6  # the infected that it has left by then


@dataclass(frozen=True)
class Outbreaks:
    """How many runs had an outbreak of each size."""

    ended: Counter[int] = field(default_factory=Counter)
    unfinished: Counter[int] = field(default_factory=Counter)  # at t_end, by its size so far

    def add(self, batch: Batch) -> None:
        """The runs' last variable counts infections."""
        infections = batch.states[:, -1, -1].astype(int)
        self.ended.update(infections[np.isfinite(batch.extinction_times)].tolist())
        self.unfinished.update(infections[np.isinf(batch.extinction_times)].tolist())

    @property
    def all(self) -> Counter[int]:
        return self.ended + self.unfinished

    def minor_interval(self, threshold: int) -> Interval:
        """For the share that are minor, wide enough for the unfinished to go either way."""
        sizes = self.all
        low, _ = share_interval(up_to(threshold, self.ended), sizes.total())
        _, high = share_interval(up_to(threshold, sizes), sizes.total())
        return low, high


@dataclass(frozen=True)
class Split:
    threshold: int
    why_not: str | None = None  # why it does not divide two kinds of outbreak, if it does not


def up_to(size: float, outbreaks: Counter[int]) -> int:
    """How many of the outbreaks have at most so many infections."""
    return sum(count for infections, count in outbreaks.items() if infections <= size)


def find_split(
    system: System, t_end: float, branching: float | None, outbreaks: Outbreaks
) -> Split:
    """`branching` is the chance of a minor outbreak by the branching process, if it is known."""
    why_not = _why_no_split(system, t_end, can_take_off=branching != 1)
    usual = Split(minor_threshold(system), why_not)
    if branching is None:
        return usual
    if not system.susceptible:
        return Split(usual.threshold, f"{why_not}. {_by_branching(branching)}")
    if len(system.susceptible) == 1 or branching == 1:
        return usual
    # With vectors or unequal groups, the number at risk says little of how large either kind is.
    return _split_by_the_runs(usual, branching, outbreaks)


def _by_branching(chance: float) -> str:
    return f"By branching, {percent(chance)} of outbreaks die out in the end"


def _split_by_the_runs(usual: Split, branching: float, outbreaks: Outbreaks) -> Split:
    """The usual one if it fits the branching process, or else the emptiest gap that does."""

    def fits(threshold: int) -> bool:
        low, high = outbreaks.minor_interval(threshold)
        return low - MISFIT <= branching <= high + MISFIT

    if not usual.why_not and fits(usual.threshold):
        return usual
    sizes = outbreaks.all
    gaps = [gap for gap in _gaps(sizes) if fits(gap)]
    if gaps:
        return Split(min(gaps, key=lambda gap: _near(gap, sizes)))

    runs = sizes.total()
    some_are_beyond = up_to(usual.threshold, outbreaks.ended) <= MOST_BELOW_A_GAP * runs
    few_are_near = _near(usual.threshold, outbreaks.ended) <= MOST_NEAR_THE_USUAL * runs
    if usual.why_not or (some_are_beyond and few_are_near):
        return usual
    no_gap = "the sizes of the runs show no gap between minor and major ones"
    return Split(usual.threshold, f"{no_gap}. {_by_branching(branching)}")


def _near(threshold: int, sizes: Counter[int]) -> int:
    return up_to(NEAR * threshold, sizes) - up_to(threshold / NEAR, sizes)


def _gaps(sizes: Counter[int]) -> list[int]:
    """Thresholds that hardly any outbreak comes near, though some pass."""
    runs = sizes.total()
    if runs < FEWEST_RUNS:
        return []
    spread = np.geomspace(LEAST_CANDIDATE, max(*sizes, LEAST_CANDIDATE), CANDIDATES)
    candidates = np.unique(spread.round()).astype(int).tolist()
    return [
        threshold
        for threshold in candidates
        if _near(threshold, sizes) <= MOST_NEAR_A_GAP * runs
        and up_to(threshold, sizes) <= MOST_BELOW_A_GAP * runs
    ]


def _why_no_split(system: System, t_end: float, can_take_off: bool) -> str | None:
    """Why the usual threshold does not lie in a gap between two kinds of outbreak, if it does not.

    Among n susceptibles, chance alone takes a critical outbreak to about n^(2/3) cases
    (Martin-Löf, 1998), so a major one stands apart only if it is well beyond that.
    """
    n = at_risk(system)
    if not n:
        return "no compartment at the start holds those at risk, whose number sets the line"
    clearly_major = 2 * n ** (2 / 3)
    if n < clearly_major:
        return f"with {n:,.0f} at risk, outbreaks do not fall into minor and major ones"
    expected = _infections_in_the_ode(system, t_end, enough=clearly_major)
    if expected >= clearly_major and can_take_off:
        return None
    if expected <= minor_threshold(system) / 10:
        return None  # nearly all are minor, wherever the line is drawn
    if not can_take_off:
        return "no outbreak can take off, so they do not fall into minor and major ones"
    return (
        f"the ODE's outbreak, of {figure(expected, 3)} infections, is too small to be told from "
        "a minor one"
    )


def _infections_in_the_ode(system: System, t_end: float, enough: float) -> float:
    """From the runs' start, followed past `t_end` until there are enough or no more."""
    counting = staged(system).counting_infections()
    counting = counting.starting_at(counting.whole_start)
    infections = 0.0
    for horizon in max(t_end, system.t_end) * HORIZONS:
        try:
            end = integrate(counting, np.array([0, horizon]), rtol=1e-6, budget=50_000)[-1]
        except (ModelError, Unavailable):
            # An ODE that cannot be followed is no evidence against a split.
            return infections if infections else enough
        infections = float(end[-1])  # the counter is the last variable
        if infections >= enough or end[list(counting.cases)].sum() < OUTBREAK_OVER:
            break
    return infections
