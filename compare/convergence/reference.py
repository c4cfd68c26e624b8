"""What the ODE says about one model at one size: the values that runs are held against."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import Unavailable
from epitwin.compare.budget import expected_events
from epitwin.model.stages import staged
from epitwin.model.structure.infections import reservoirs
from epitwin.model.system import System
from epitwin.model.trajectories import output_times
from epitwin.model.variants import well_mixed
from epitwin.ode.equilibria import Landscape
from epitwin.ode.noise import path_sd, stationary_sd
from epitwin.ode.solver import integrate

BURN_IN, WINDOW = 4, 6  # relaxation times
STEPS = 100


@dataclass(frozen=True)
class Trough:
    """The fewest infected between two waves."""

    t: float
    infected: float
    size_for_one: float  # the size at which it holds one individual


@dataclass(frozen=True, eq=False)
class Steady:
    """The stable endemic equilibrium that the ODE reaches."""

    values: np.ndarray  # of each compartment
    relaxation_time: float
    events: float  # expected in one run from it
    sd: np.ndarray | None  # by the linear noise approximation


class Reference:
    """Counts are individuals at the model's size; a last axis runs over its compartments."""

    def __init__(self, model: System, t_end: float, like: "Reference | None" = None) -> None:
        """With `like`, it is looked at at the same times as that one."""
        self.model, self.system, self._like = model, staged(well_mixed(model)), like
        fineness = int(np.clip(2e6 / len(self.system.names) / STEPS, 2, 100))
        self.fine_times: np.ndarray = (
            like.fine_times if like else output_times(model, t_end, fineness * STEPS + 1, 1)
        )
        self.names = model.compartments
        self.infected = list(model.infected)

    def _visible(self, states: np.ndarray, t: np.ndarray | float = 0.0) -> np.ndarray:
        return self.system.read(states, t)[..., : len(self.names)]

    @cached_property
    def fine_path(self) -> np.ndarray:
        return self._visible(integrate(self.system, self.fine_times), self.fine_times)

    @cached_property
    def _picks(self) -> np.ndarray:
        """Even steps, and more where the curve moves fastest, so as to miss no brief epidemic."""
        if self._like:
            return self._like._picks
        even = np.arange(STEPS + 1) * (len(self.fine_times) // STEPS)
        moves = abs(np.diff(self.fine_path, axis=0)) / (self.fine_path.max(axis=0) + 1e-300)
        length = moves.sum(axis=1).cumsum()
        busy = np.searchsorted(length, length[-1] * np.linspace(0, 1, STEPS // 2)[:-1])
        return even if self.system.events else np.union1d(even, busy)  # a jump has no inside

    @property
    def times(self) -> np.ndarray:
        return np.asarray(self.fine_times[self._picks])

    @property
    def even(self) -> np.ndarray:
        """Which of `times` are evenly spaced."""
        return np.asarray(self._picks % (len(self.fine_times) // STEPS) == 0)

    @property
    def path(self) -> np.ndarray:
        return np.asarray(self.fine_path[self._picks])

    @cached_property
    def events(self) -> float:
        return expected_events(self.system, self.fine_times[-1])

    @cached_property
    def path_sd(self) -> np.ndarray | None:
        try:
            return path_sd(self.system, self.times)[:, : len(self.names)]
        except Unavailable:
            return None

    @cached_property
    def trough(self) -> Trough | None:
        ill = self.fine_path[:, self.infected].sum(axis=1)
        before = np.maximum.accumulate(ill)
        after = np.maximum.accumulate(ill[::-1])[::-1]
        dips = np.flatnonzero((2 * ill < np.minimum(before, after)) & (ill > 0))
        if not len(dips):
            return None
        i = dips[np.argmin(ill[dips])]
        return Trough(float(self.fine_times[i]), float(ill[i]), self.model.size / float(ill[i]))

    @cached_property
    def lasts_until(self) -> float:
        """A run that loses the infection before this has parted from the ODE.

        Where the ODE's own infection is on its way out, that is the top of its last wave.
        """
        if not self.dies_out:
            return math.inf
        cases = self._cases
        rising = (np.diff(cases) > 0) & (cases[1:] >= max(0.01 * cases.max(), 1))
        return float(self.fine_times[1:][rising].max(initial=0))

    @cached_property
    def _cases(self) -> np.ndarray:
        hosts = sorted(set(self.infected) - reservoirs(self.model))
        return np.asarray(self.fine_path[:, hosts].sum(axis=1))

    @cached_property
    def dies_out(self) -> bool:
        """Whether the ODE's infection tends to zero or, failing a limit, is falling away."""
        if self._limit is not None:
            return not self._limit[list(self.system.infected)].any()
        tenth = len(self._cases) // 10
        first, middle, last = self._cases[[-1 - 2 * tenth, -1 - tenth, -1]]
        if last <= 0.01 * self._cases.max():
            return True
        levelling_off = middle < first and last / middle > (middle / first) ** 0.8
        return bool(last < middle * (1 - 1e-6) and not levelling_off)

    @cached_property
    def _landscape(self) -> Landscape | None:
        if not self.system.autonomous or self.system.n > limits.ANALYSED_COMPARTMENTS:
            return None
        landscape = Landscape(self.system)
        return None if landscape.tallies else landscape

    @cached_property
    def _limit(self) -> np.ndarray | None:
        """Where the ODE is heading."""
        if (landscape := self._landscape) is None:
            return None
        if (settled := landscape.settle(landscape.start)) is not None:
            return settled
        stable = [e.z for e in landscape.equilibria(landscape.start) if e.stable and e.isolated]
        return (
            stable[0] if len(stable) == 1 else None
        )  # its oscillations die down too slowly to follow

    @cached_property
    def vanishing(self) -> np.ndarray:
        """Which compartments tend to zero."""
        small = self.path[-1] < 0.01 * self.fine_path.max(axis=0)
        if self._limit is None:
            return np.asarray(small)
        return np.asarray(self._visible(self._padded(self._limit)) == 0)

    def _padded(self, x: np.ndarray) -> np.ndarray:
        return np.append(x, self.system.start[len(x) :])

    @cached_property
    def steady(self) -> Steady | None:
        landscape, x = self._landscape, self._limit
        if landscape is None or x is None or not x[list(self.system.infected)].any():
            return None
        rates = landscape.flows.actual(x)
        slowest = landscape.eigenvalues(x, x > 0).real[:1]
        if not (rates.any() and landscape.isolated(x) and len(slowest) and slowest[0] < 0):
            return None
        try:
            sd = stationary_sd(landscape, x)[: len(self.names)]
        except Unavailable:
            sd = None
        time = float(-1 / slowest[0])
        return Steady(
            self._visible(self._padded(x)), time, float(rates.sum()) * time * (BURN_IN + WINDOW), sd
        )
