"""How the runs' infections end: by fizzle, burn-out or fade-out, or with the ODE's own."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epitwin.abm.task import Batch
from epitwin.base.intervals import Interval, share_interval
from epitwin.compare.outbreaks import Split
from epitwin.model.structure.population import is_closed, minor_threshold
from epitwin.ode.course import BURN_OUT, ENDINGS, FADE_OUT, FIZZLE, WITH_THE_ODE, Course

VERBS = {
    FIZZLE: "fizzle",
    BURN_OUT: "burn out",
    FADE_OUT: "fade out",
    WITH_THE_ODE: "end with the ODE",
}
KEY = (
    "An outbreak fizzles before it takes off, burns out in the trough after a wave, fades out from "
    "the endemic state, or ends as the ODE's own infection does."
)


@dataclass(frozen=True)
class Ending:
    """The chance that the infection has ended in one way by the end of the runs.

    Attributes
    ----------
    simulated : float
        The share of all runs.
    ci : tuple of float
        Its 95% interval.
    approximate : float or None
        The chance by branching along the ODE's path, where that theory holds.
    """

    simulated: float
    ci: Interval
    approximate: float | None = None


@dataclass(frozen=True)
class Endings:
    """The four ways in which an infection ends. Only the first three count against the ODE.

    Attributes
    ----------
    fizzle : Ending
        Before it takes off.
    burn_out : Ending
        In the trough after a wave, from which the ODE's infection comes back.
    fade_out : Ending
        From the endemic state.
    with_the_ode : Ending
        As the ODE's own infection ends, which is how a closed epidemic does.
    """

    fizzle: Ending
    burn_out: Ending
    fade_out: Ending
    with_the_ode: Ending


def by_name(endings: Endings) -> dict[str, Ending]:
    """Each under its name in ENDINGS."""
    return {
        FIZZLE: endings.fizzle,
        BURN_OUT: endings.burn_out,
        FADE_OUT: endings.fade_out,
        WITH_THE_ODE: endings.with_the_ode,
    }


def against_the_ode(endings: Endings) -> dict[str, float]:
    """The simulated share of each ending that counts against it."""
    named = by_name(endings)
    return {name: ending.simulated for name, ending in named.items() if name != WITH_THE_ODE}


def shares_of(counts: Counter[str], runs: int, theory: dict[str, float] | None) -> Endings:
    """From how many of the runs ended in each way, and from the chances in theory if known."""
    endings = [
        Ending(
            simulated=counts[name] / runs,
            ci=share_interval(counts[name], runs),
            approximate=theory.get(name) if theory else None,
        )
        for name in ENDINGS
    ]
    return Endings(*endings)


class _End(NamedTuple):
    """All that tells how one run ended."""

    infections: int
    if_it_took_off: str
    was_established: bool


def needs_peaks(course: Course | None) -> bool:
    """In a closed epidemic, the number of infections alone tells whether a run took off."""
    return course is not None and course.takes_off and not is_closed(course.system)


class EndingTally:
    """The ends of outbreaks, as runs finish. Their last variable counts infections.

    Their peaks are read too, where `needs_peaks`.
    """

    def __init__(self, course: Course, growth: float = 1) -> None:
        """The runs' counts are those of `course`, multiplied by `growth`."""
        self._course = course
        self._growth = growth
        self._ends: Counter[_End] = Counter()

    def add(self, batch: Batch) -> None:
        infections = batch.states[:, -1, -1].astype(int)
        ended = np.isfinite(batch.extinction_times)
        if not ended.any():
            return
        course = self._course
        established = self._growth * course.established if needs_peaks(course) else 0
        each = zip(
            infections[ended].tolist(),
            map(course.ending_at, batch.extinction_times[ended].tolist()),
            (batch.peaks[ended] >= established).tolist(),
            strict=True,
        )
        self._ends.update(map(_End._make, each))

    def _can_fizzle(self, threshold: float) -> bool:
        return self._course.takes_off and self._growth * self._course.infections[-1] > threshold

    def stay_with_the_ode(self, batch: Batch) -> np.ndarray:
        """Which runs keep the infection, or lose it with the ODE, by the usual threshold."""
        stay = ~np.isfinite(batch.extinction_times)
        if stay.all():
            return stay
        threshold = minor_threshold(self._course.system) * self._growth**0.5
        fizzled = self._can_fizzle(threshold) & (batch.states[:, -1, -1] <= threshold)
        return np.asarray(stay | ((batch.extinction_times >= self._course.lasts_until) & ~fizzled))

    def counts(self, split: Split) -> Counter[str]:
        """How many runs ended in each way. To fizzle is to be a minor outbreak."""
        if not self._ends:
            return Counter()
        can_fizzle = self._can_fizzle(split.threshold)
        counts: Counter[str] = Counter()
        for end, runs in self._ends.items():
            # The peak tells where size does not. Nor is a state faded out of, if never reached.
            peak_tells = bool(split.why_not) or end.if_it_took_off == FADE_OUT
            is_minor = can_fizzle and end.infections <= split.threshold
            fizzled = is_minor or (peak_tells and not end.was_established)
            counts[FIZZLE if fizzled else end.if_it_took_off] += runs
        return counts
