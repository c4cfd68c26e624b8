"""What the ODE says about one model at one size: the values that runs are held against."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import Unavailable
from epitwin.compare.budget import expected_events
from epitwin.compare.convergence.result import Trough
from epitwin.model.stages import staged
from epitwin.model.structure.infections import reservoirs
from epitwin.model.system import System
from epitwin.model.trajectories import output_times
from epitwin.model.variants import well_mixed
from epitwin.ode.equilibria import FrozenODE
from epitwin.ode.noise import path_sd, stationary_sd
from epitwin.ode.solver import integrate

# Runs from an equilibrium are left for BURN_IN relaxation times, and averaged over WINDOW more.
BURN_IN = 4
WINDOW = 6

STEPS = 100  # even ones, at whose ends the runs are seen
FINE_VALUES = 2e6  # about the most numbers that the ODE's finer grid holds
NEGLIGIBLE = 0.01  # a count below this share of its own peak is as good as gone


@dataclass(frozen=True, eq=False)
class EndemicState:
    """The stable endemic equilibrium that the ODE reaches."""

    values: np.ndarray  # of each compartment
    relaxation_time: float
    events: float  # expected in one run from it
    sd: np.ndarray | None  # by the linear noise approximation


class Reference:
    """The ODE of a system, solved on a fine grid. The runs are seen at some of its times.

    Counts are individuals at the system's size, with a last axis for its compartments.
    """

    def __init__(self, system: System, t_end: float, timed_like: "Reference | None" = None) -> None:
        """With `timed_like`, it takes its times from that one, so that the two can be compared."""
        self.system = system
        self.stages = staged(well_mixed(system))
        self.names = system.compartments
        self.infected = list(system.infected)
        self._timed_like = timed_like
        self.fine_times: np.ndarray = (
            timed_like.fine_times if timed_like else self._fine_grid(t_end)
        )

    def _fine_grid(self, t_end: float) -> np.ndarray:
        points_per_step = int(np.clip(FINE_VALUES / len(self.stages.names) / STEPS, 2, 100))
        return output_times(self.system, t_end, points_per_step * STEPS + 1, 1)

    def _compartments(self, states: np.ndarray, t: np.ndarray | float = 0.0) -> np.ndarray:
        """The counts of the model's compartments, with their hidden stages added up."""
        return self.stages.column_values(states, t)[..., : len(self.names)]

    # The path

    @cached_property
    def fine_path(self) -> np.ndarray:
        return self._compartments(integrate(self.stages, self.fine_times), self.fine_times)

    @property
    def _points_per_step(self) -> int:
        return len(self.fine_times) // STEPS

    @cached_property
    def _seen(self) -> np.ndarray:
        """The points of the fine grid at which the runs are seen.

        They are the even steps, and more where the curve moves fastest, so as to miss no brief
        epidemic.
        """
        if self._timed_like:
            return self._timed_like._seen
        even = np.arange(STEPS + 1) * self._points_per_step
        if self.stages.events:  # the fastest moves may be jumps, and a jump has no inside
            return even
        peaks = self.fine_path.max(axis=0) + 1e-300  # never zero
        moves = abs(np.diff(self.fine_path, axis=0)) / peaks
        travelled = moves.sum(axis=1).cumsum()
        milestones = travelled[-1] * np.linspace(0, 1, STEPS // 2)[:-1]
        return np.union1d(even, np.searchsorted(travelled, milestones))

    @property
    def times(self) -> np.ndarray:
        """When the runs are seen."""
        return np.asarray(self.fine_times[self._seen])

    @property
    def is_even(self) -> np.ndarray:
        """Which of `times` are evenly spaced."""
        return np.asarray(self._seen % self._points_per_step == 0)

    @property
    def path(self) -> np.ndarray:
        """The ODE at `times`."""
        return np.asarray(self.fine_path[self._seen])

    @cached_property
    def path_sd(self) -> np.ndarray | None:
        """The runs' spread at `times` by the linear noise approximation, if it applies."""
        try:
            return path_sd(self.stages, self.times)[:, : len(self.names)]
        except Unavailable:
            return None

    @cached_property
    def events(self) -> float:
        """How many are expected in one run along the path."""
        return expected_events(self.stages, self.fine_times[-1])

    # What becomes of the infection

    @cached_property
    def trough(self) -> Trough | None:
        """The lowest point that has more than twice as many infected both before and after it."""
        infected = self.fine_path[:, self.infected].sum(axis=1)
        most_before = np.maximum.accumulate(infected)
        most_after = np.maximum.accumulate(infected[::-1])[::-1]
        between_waves = 2 * infected < np.minimum(most_before, most_after)
        dips = np.flatnonzero(between_waves & (infected > 0))
        if len(dips) == 0:
            return None
        lowest = dips[np.argmin(infected[dips])]
        fewest = float(infected[lowest])
        return Trough(float(self.fine_times[lowest]), fewest, self.system.size / fewest)

    @cached_property
    def lasts_until(self) -> float:
        """A run that loses the infection before this has parted from the ODE.

        Where the ODE's own infection is on its way out, that is the peak of its last wave.
        """
        if not self.dies_out:
            return math.inf
        cases = self._cases
        least_wave = max(NEGLIGIBLE * cases.max(), 1)
        rising = (np.diff(cases) > 0) & (cases[1:] >= least_wave)
        return float(self.fine_times[1:][rising].max(initial=0))

    @cached_property
    def _cases(self) -> np.ndarray:
        """The infected hosts on the fine grid, without any reservoir."""
        hosts = sorted(set(self.infected) - reservoirs(self.system))
        return np.asarray(self.fine_path[:, hosts].sum(axis=1))

    @cached_property
    def dies_out(self) -> bool:
        """Whether the ODE's infection tends to zero or, failing a limit, is falling away."""
        if self._limit is None:
            return _is_falling_away(self._cases)
        return not self._has_infected(self._limit)

    @cached_property
    def vanishing(self) -> np.ndarray:
        """Which compartments tend to zero."""
        if self._limit is None:
            return np.asarray(self.path[-1] < NEGLIGIBLE * self.fine_path.max(axis=0))
        return np.asarray(self._compartments_at_rest(self._limit) == 0)

    # Where the ODE settles

    @cached_property
    def _frozen(self) -> FrozenODE | None:
        """None if its equilibria cannot be sought, or if a count only piles up."""
        if not self.stages.autonomous or self.stages.n > limits.ANALYSED_COMPARTMENTS:
            return None
        frozen = FrozenODE(self.stages)
        return None if frozen.tallies else frozen

    @cached_property
    def _limit(self) -> np.ndarray | None:
        """The state to which the ODE is heading, with its hidden stages, if that is known."""
        frozen = self._frozen
        if frozen is None:
            return None
        settled = frozen.settle(frozen.start)
        if settled is not None:
            return settled
        # Oscillations may die down too slowly to follow. Then the one stable state is the limit.
        equilibria = frozen.equilibria(frozen.start)
        stable = [state.z for state in equilibria if state.stable and state.isolated]
        return stable[0] if len(stable) == 1 else None

    def _has_infected(self, limit: np.ndarray) -> bool:
        return bool(limit[list(self.stages.infected)].any())

    def _compartments_at_rest(self, limit: np.ndarray) -> np.ndarray:
        other_variables = self.stages.start[len(limit) :]
        return self._compartments(np.append(limit, other_variables))

    @cached_property
    def endemic(self) -> EndemicState | None:
        """None unless the limit has infected, has events going on, and is isolated and stable."""
        frozen = self._frozen
        limit = self._limit
        if frozen is None or limit is None or not self._has_infected(limit):
            return None
        rates = frozen.flows.actual(limit)
        growth_rates = frozen.eigenvalues(limit, limit > 0).real  # the greatest first
        is_stable = len(growth_rates) > 0 and growth_rates[0] < 0
        if not (rates.any() and frozen.isolated(limit) and is_stable):
            return None
        try:
            sd = stationary_sd(frozen, limit)[: len(self.names)]
        except Unavailable:
            sd = None
        relaxation_time = float(-1 / growth_rates[0])
        return EndemicState(
            values=self._compartments_at_rest(limit),
            relaxation_time=relaxation_time,
            events=float(rates.sum()) * relaxation_time * (BURN_IN + WINDOW),
            sd=sd,
        )


def _is_falling_away(cases: np.ndarray) -> bool:
    """Judged by the last two tenths of a curve."""
    tenth = len(cases) // 10
    first = cases[-1 - 2 * tenth]
    middle = cases[-1 - tenth]
    last = cases[-1]
    if last <= NEGLIGIBLE * cases.max():
        return True
    is_falling = last < middle * (1 - 1e-6)
    # It is levelling off if its rate of decay has dropped below 0.8 of what it was a tenth before.
    is_levelling_off = middle < first and last / middle > (middle / first) ** 0.8
    return bool(is_falling and not is_levelling_off)
