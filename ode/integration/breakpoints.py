"""The times that a solver must not step over, found by interval arithmetic on the rates."""

import math
from collections.abc import Callable

import numpy as np

from epitwin.model.codegen import function, range_function
from epitwin.model.graph import TIME
from epitwin.model.operations import Range
from epitwin.model.system import System

UNKNOWN = -1.0  # a flip's time is sought anew once it is in the past, as this always is
MOST_TRIALS = 100_000  # in the search for one flip
GUESS_MARGIN = 1e-14  # relative. A good guess at a flip's time is off by no more than rounding.

# Lengths of an interval, as shares of the whole run.
NARROWEST_INTERVAL = 1e-9  # none is halved further in search of a pulse
SHORT_INTERVAL = 1 / 256

# An interval may hide a pulse if the bounds on a term are far wider than its samples. Bounds can
# be loose, so only a stark excess halves an interval that is short already.
SAMPLES = 17
EXCESS_IF_LONG = 4
EXCESS_IF_SHORT = 100
# A pulse is too low to matter if it is below these shares of the term's value and overall range.
SHARE_OF_VALUE = 1e-3
SHARE_OF_RANGE = 1e-9


class Breakpoints:
    """Watches the terms of the rates and triggers that depend on t but on no compartment."""

    def __init__(self, system: System, end: float) -> None:
        self._end = end
        graph = system.graph.copy()
        nodes = graph.order(system.rates + system.triggers) if system.timed else []
        time_terms = [
            node
            for node, reads in zip(nodes, graph.reads(nodes), strict=True)
            if TIME in reads and all(i == TIME or i >= system.n for i in reads)
        ]

        written = set(time_terms)
        switches = graph.switches(time_terms)
        self._switch_bounds = [range_function(graph, [node]) for node in switches]
        self._next_flips = [UNKNOWN] * len(switches)
        self._marks_rows = [node not in written for node in switches]  # those of a long table
        self.rows_passed = 0
        self._last_gaps = [math.inf] * len(switches)  # that each has held still for

        outermost = _outermost(system, nodes, time_terms)
        self._term_values = function(graph, outermost) if outermost else None
        self._term_bounds = range_function(graph, outermost)
        self._overall_widths: np.ndarray | None = None  # of those bounds, over the whole run

    def forget(self) -> None:
        """An event may have changed a parameter on which the times depend."""
        self._next_flips = [UNKNOWN] * len(self._next_flips)
        self._overall_widths = None

    def next(self, t: float, stop: float, z: list[float]) -> float:
        """How far from t, up to `stop`, no switch flips and no pulse hides."""
        for i, bounds in enumerate(self._switch_bounds):
            if self._next_flips[i] <= t:
                self.rows_passed += self._marks_rows[i]
                guess = t + self._last_gaps[i]  # the rows of a table are often evenly spaced
                self._next_flips[i] = _first_flip(bounds, z, t, self._end, guess)
                self._last_gaps[i] = self._next_flips[i] - t
        stop = min([stop, *self._next_flips])
        while stop - t > NARROWEST_INTERVAL * self._end and self._may_hide_pulse(t, stop, z):
            stop = (t + stop) / 2
        return stop

    def _may_hide_pulse(self, t: float, stop: float, z: list[float]) -> bool:
        """Whether a term may go far beyond the values that a coarse sample of it shows."""
        if self._term_values is None:
            return False
        last = math.nextafter(stop, t)
        times = np.linspace(t, last, SAMPLES).tolist()
        samples = np.sort([self._term_values(z, time) for time in times], axis=0)
        excess = EXCESS_IF_LONG if stop - t > SHORT_INTERVAL * self._end else EXCESS_IF_SHORT
        with np.errstate(invalid="ignore"):
            possible = self._widths_of_bounds(z, t, last)
            overall = self._overall(z)
            seen = samples[-2] - samples[1]  # without the highest and the lowest
            median = samples[SAMPLES // 2]
            allowed = excess * seen + SHARE_OF_VALUE * abs(median) + SHARE_OF_RANGE * overall
            return bool((possible > allowed).any())

    def _overall(self, z: list[float]) -> np.ndarray:
        if self._overall_widths is None:
            widths = self._widths_of_bounds(z, 0.0, self._end)
            self._overall_widths = np.nan_to_num(widths, posinf=0)
        return self._overall_widths

    def _widths_of_bounds(self, z: list[float], start: float, end: float) -> np.ndarray:
        return np.array([high - low for low, high in self._term_bounds(z, start, end)])


def _outermost(system: System, nodes: list[int], time_terms: list[int]) -> list[int]:
    """The time terms that are a whole rate, or an argument of a node that is no time term."""
    others = set(nodes).difference(time_terms)
    used = {arg for node in others for arg in system.graph[node].args}
    used.update(system.rates)
    return [node for node in time_terms if node in used]


def _first_flip(
    bounds: Callable[..., list[Range]], z: list[float], t: float, end: float, guess: float
) -> float:
    """The first float after t at which a switch has another value.

    It moves on by intervals, which double while the switch holds still and halve when it may not.
    A good `guess` only saves time.
    """
    [at_first] = bounds(z, t, t)
    width = end - t
    for early in (math.nextafter(guess, t), guess * (1 - GUESS_MARGIN)):
        if t < early < end and bounds(z, t, early)[0] == at_first:
            t, width = early, guess - early
            break
    for _ in range(MOST_TRIALS):
        if t >= end:
            return math.inf
        next_float = math.nextafter(t, math.inf)
        later = min(max(t + width, next_float), end)
        if bounds(z, t, later)[0] == at_first:
            width = 2 * (later - t)
            t = later
        elif later > next_float:
            width = (later - t) / 2
        elif bounds(z, later, later)[0] != at_first:
            return later
        else:
            t = later
    return t
