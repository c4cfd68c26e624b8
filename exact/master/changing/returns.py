"""Extinction by a time after which a case may still come.

A run is extinct by t if it is *cleared* then, having had the infection and lost it, and gets no
case from then on. Going forward gives the chance of each cleared state, and leaves a trail. Going
back along that trail gives each such state's *prospect*: its chance of getting no further case.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epitwin.exact.master.changing.budget import Budget
from epitwin.exact.master.changing.events import Aftermath
from epitwin.exact.master.changing.rates import Rates
from epitwin.exact.master.changing.region import SINKS, Region
from epitwin.exact.master.changing.states import Distribution, Numbering, is_cleared
from epitwin.exact.master.changing.stepping import Stepper
from epitwin.exact.master.changing.timetable import Period
from epitwin.model.system import System

RTOL = 1e-10
ATOL = 1e-11


class Output(NamedTuple):
    number: int  # of the time
    t: float
    chances: np.ndarray  # of the cleared states


@dataclass(frozen=True)
class Passage:
    """A stretch of the trail: the time that was spent in one region."""

    rates: Rates
    period: Period
    cleared: np.ndarray  # the region's states that are
    stops: list[float]  # its start, each turn of the rates, and its end
    outputs: list[Output] = field(default_factory=list)


class Crossing(NamedTuple):
    """A point of the trail: the events with which a period begins."""

    period: Period
    cleared: Distribution  # before them


class WayBack:
    """Takes the parts of a trail from the last to the first, and fills `curve` as it goes."""

    def __init__(self, system: System, curve: np.ndarray, allowance: float, budget: Budget) -> None:
        self._system = system
        self._curve = curve
        self._allowance = allowance
        self._budget = budget
        self._stepper = Stepper(RTOL, ATOL)
        self._known: tuple[np.ndarray, np.ndarray] | None = None  # states, and their prospects

    def follow(self, trail: list[Passage | Crossing]) -> None:
        for part in reversed(trail):
            if isinstance(part, Crossing):
                self._cross(part)
            else:
                self._pass(part)

    def _prospects(self, states: np.ndarray) -> np.ndarray:
        """At the time reached. It is 0 for a state that is infected, or whose chance was lost."""
        if self._known is None:  # after the trail's end, no case can come
            return is_cleared(self._system, states).astype(float)
        known, prospects = self._known
        return np.append(prospects, 0.0)[Numbering.of(known).find(states)]

    def _cross(self, crossing: Crossing) -> None:
        period, cleared = crossing
        aftermath = Aftermath(self._system, cleared, period.events, self._allowance, self._budget)
        prospects = self._prospects(aftermath.after.states)
        for stage in reversed(aftermath.stages):
            prospects = stage @ prospects
        self._known = cleared.states, prospects

    def _pass(self, passage: Passage) -> None:
        region = Region(passage.rates, passage.period, passage.cleared, 0, self._budget)
        prospects = np.append(self._prospects(region.states), np.zeros(SINKS))
        outputs = list(passage.outputs)
        for start, stop in pairwise(passage.stops[::-1]):
            for solver in self._stepper.steps(region.backward, prospects, start, stop):
                prospects = solver.y
                if outputs and outputs[-1].t >= solver.t:
                    between = solver.dense_output()
                    while outputs and outputs[-1].t >= solver.t:
                        number, t, chances = outputs.pop()
                        self._curve[number] = chances @ between(t)[:-SINKS]
        self._known = region.states, prospects[:-SINKS]
