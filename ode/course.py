"""The course of the ODE's infection: its waves, the troughs between them, and how it ends.

Runs that lose the infection are told apart by where on this course they lose it.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, Unavailable
from epitwin.model.stages import staged
from epitwin.model.structure.infections import reservoirs
from epitwin.model.structure.population import is_closed, minor_threshold
from epitwin.model.system import System
from epitwin.model.variants import well_mixed
from epitwin.ode.fate import EndemicState, Limit, constant_rules_from, seasons_let_it_spread
from epitwin.ode.solver import integrate

# What a run's end means depends on what the ODE does next, so that is followed further.
HORIZON_GROWTHS = (3, 10, 10, 10)  # of t_end or the model's own; all but the first only if rising
MOST_EVALUATIONS = 300_000  # of the rates, on the way there
MOST_POINTS = 4000  # up to t_end, and as many after it
MOST_VALUES = 2e6

NEGLIGIBLE = 0.01  # a count below this share of its own peak is as good as gone
CREST = 0.9  # a wave's crest is above this share of its height; a smaller dip or rise is none
TROUGH = 0.5  # a trough is below this share of the wave before it
TAKE_OFF = 1.5  # an outbreak that takes off grows to at least this many times its first cases

# The four ways in which an infection ends. The first three are against the ODE.
FIZZLE = "fizzle"  # before it takes off
BURN_OUT = "burn-out"  # in the trough after a wave
FADE_OUT = "fade-out"  # from the endemic state
WITH_THE_ODE = "with the ODE"
ENDINGS = (FIZZLE, BURN_OUT, FADE_OUT, WITH_THE_ODE)


@dataclass(frozen=True)
class Wave:
    """A rise and fall of the cases. It may be at its crest from the start, or stay there."""

    height: float
    rises_at: float  # when it reaches its crest; inf if that is beyond the horizon
    falls_at: float  # when it leaves it
    low_after: float  # the fewest cases before the next wave or, for the last, by the horizon
    low_at: float
    infections: float  # since the low before it

    @property
    def has_trough(self) -> bool:
        return self.low_after < TROUGH * self.height


@lru_cache(maxsize=16)
def course_of(system: System, t_end: float) -> "Course":
    """It is kept, since finding the ODE's limit can take seconds."""
    return Course(system, staged(well_mixed(system)), t_end, budget=math.inf)


@lru_cache(maxsize=16)
def course_of_the_runs(system: System, t_end: float) -> "Course | None":
    """From their start in whole individuals. Runs may make sense where the ODE is not to be had."""
    stages = staged(well_mixed(system))
    course = Course(system, stages.starting_at(stages.whole_start), t_end, MOST_EVALUATIONS)
    try:
        return course if len(course.times) else None
    except (ModelError, Unavailable):
        return None


class Course:
    """`cases` are the infected hosts, without any reservoir, at each of `times`."""

    def __init__(self, system: System, stages: System, t_end: float, budget: float) -> None:
        """`stages` is what is solved, with up to `budget` evaluations of the rates by `t_end`."""
        self.system = system
        self.t_end = t_end
        self.stages = stages
        self._budget = budget
        self.limit = Limit(self.stages, system.n)
        self.hosts = sorted(set(system.infected) - reservoirs(system))

    @cached_property
    def _solution(self) -> tuple[np.ndarray, np.ndarray]:
        """Times and states, whose last variable counts the infections."""
        counting = self.stages.counting_infections()
        points = int(np.clip(MOST_VALUES / len(counting.names), 200, MOST_POINTS))
        # An epidemic may be over in a small part of the time.
        shares = np.union1d(np.linspace(0, 1, points + 1), np.geomspace(1e-5, 1, points // 5))
        to_the_end = self.t_end * shares
        solution = None
        horizon = max(self.t_end, self.system.t_end)
        for growth in HORIZON_GROWTHS:
            horizon *= growth
            later = self.t_end + (horizon - self.t_end) * np.linspace(0, 1, points)[1:] ** 2
            times = np.append(to_the_end, later)
            try:
                solution = times, integrate(counting, times, rtol=1e-8, budget=MOST_EVALUATIONS)
            except (ModelError, Unavailable):  # a model need make no sense after its end
                break
            if not self._is_taking_off(solution[1]):
                break
        return solution or (to_the_end, integrate(counting, to_the_end, 1e-8, self._budget))

    def _is_taking_off(self, states: np.ndarray) -> bool:
        """Whether the first wave is still on its way up at the last of these."""
        infected = states[:, list(self.stages.infected)].sum(axis=1)
        is_rising = infected[-1] > infected[-2] * (1 + 1e-5)
        return bool(is_rising and infected[-1] >= infected.max() and infected[-1] < limits.COUNT)

    @property
    def times(self) -> np.ndarray:
        return self._solution[0]

    @property
    def states(self) -> np.ndarray:
        """Of `stages`, at each of `times`."""
        return self._solution[1][:, :-1]

    @property
    def infections(self) -> np.ndarray:
        """How many there have been by each of `times`."""
        return self._solution[1][:, -1]

    @cached_property
    def cases(self) -> np.ndarray:
        compartments = self.stages.column_values(self.states, self.times)
        return np.asarray(compartments[:, self.hosts].sum(axis=1))

    @cached_property
    def takes_off(self) -> bool:
        """Whether the first cases grow into an outbreak."""
        first_cases = self.cases[np.argmax(self.cases > 0)]
        return bool(self.cases.max() >= TAKE_OFF * max(first_cases, 1))

    @cached_property
    def established(self) -> float:
        """A run that never has so many infected, in all, has not reached the ODE's first wave."""
        infected = self.states[:, list(self.stages.cases)].sum(axis=1)
        first = self.first_outbreak
        height = infected[self.times <= first.falls_at].max() if first else 0.0
        return float(TROUGH * min(height, math.inf if self.dies_out else infected[-1]))

    # How it ends

    @cached_property
    def late_limit(self) -> Limit:
        """Its limit or, if its rules change, that of the rules which it is left with."""
        if self.stages.autonomous:
            return self.limit
        constant = constant_rules_from(self.stages, self.states[-1], float(self.times[-1]))
        return Limit(constant, self.system.n)

    @property
    def late_endemic(self) -> EndemicState | None:
        """The state about which it goes on for ever, if there is one."""
        return None if self.dies_out else self.late_limit.endemic

    @cached_property
    def dies_out(self) -> bool:
        """Whether the ODE's own infection tends to zero."""
        if self.limit.has_infected is not None:
            return not self.limit.has_infected
        if not self._is_falling_away():
            return False
        # It may only be in a long trough.
        return not (self.late_limit.has_infected and seasons_let_it_spread(self.stages))

    def _is_falling_away(self) -> bool:
        """Judged by the most cases in each of the last three tenths of the time."""
        tenths = np.floor(10 * self.times[:-1] / self.times[-1])
        first, middle, last = (self.cases[:-1][tenths == tenth].max() for tenth in (7, 8, 9))
        if last <= NEGLIGIBLE * self.cases.max():
            return True
        is_falling = last < middle * (1 - 1e-6)
        # It is levelling off if its rate of decay is below 0.8 of what it was a tenth before.
        is_levelling_off = middle < first and last / middle > (middle / first) ** 0.8
        return bool(is_falling and not is_levelling_off)

    # Its waves

    @cached_property
    def waves(self) -> list[Wave]:
        """In order. Where the infection dies out, the ripples of its tail are left out."""
        times, cases, infections = self.times, self.cases, self.infections
        if not cases.any():
            return []
        if endemic := self.late_endemic:  # it will come to that in the end
            times = np.append(times, math.inf)
            cases = np.append(cases, endemic.values[self.hosts].sum())
            infections = np.append(infections, math.inf)
        peaks = _peaks(cases)
        if self.dies_out:
            least = max(NEGLIGIBLE * cases.max(), 1)
            last = max((peak for peak in peaks if cases[peak] >= least), default=peaks[0])
            peaks = [peak for peak in peaks if peak <= last]

        waves = []
        low_before = 0
        for peak, next_peak in pairwise([*peaks, len(cases)]):
            low = peak + int(np.argmin(cases[peak:next_peak]))
            end = low if next_peak < len(cases) else len(cases) - 1  # the last may stay level
            crest = low_before + np.flatnonzero(cases[low_before : end + 1] >= CREST * cases[peak])
            wave = Wave(
                height=float(cases[peak]),
                rises_at=float(times[crest[0]]),
                falls_at=float(times[crest[-1]]),
                low_after=float(cases[low]),
                low_at=float(times[low]),
                infections=float(infections[end] - infections[low_before]),
            )
            waves.append(wave)
            low_before = low
        return waves

    @cached_property
    def first_outbreak(self) -> Wave | None:
        """The first wave that rises, and has more infections than a minor outbreak."""
        major = (wave for wave in self.waves if wave.infections > minor_threshold(self.system))
        return next((wave for wave in major if wave.rises_at), None)

    @cached_property
    def troughs_end_at(self) -> float:
        """When the wave after its last trough comes. It is 0 if it has no trough."""
        ends = [later.rises_at for wave, later in pairwise(self.waves) if wave.has_trough]
        still_falling = bool(self.waves) and self.waves[-1].has_trough
        if still_falling and not self.dies_out and not self.late_endemic:
            return math.inf
        return max(ends, default=0.0)

    @cached_property
    def lasts_until(self) -> float:
        """An outbreak that ends after this has ended with the ODE's."""
        if not self.dies_out:
            return math.inf
        if not self.waves or self.stages.autonomous or is_closed(self.system):
            return self.troughs_end_at
        return self.waves[-1].falls_at  # it may be endemic until its rules change

    def ending_at(self, t: float) -> str:
        """How an outbreak that took off has ended, if it did so at this time."""
        if t < self.troughs_end_at:
            return BURN_OUT
        return FADE_OUT if t < self.lasts_until else WITH_THE_ODE


def _peaks(cases: np.ndarray) -> list[int]:
    """The places of the highest points between dips."""
    values = cases.tolist()
    peaks = []
    rising = True
    extreme = 0  # the place of the highest point since the last dip, or the lowest since the peak
    for place, value in enumerate(values):
        if rising and value < CREST * values[extreme]:
            peaks.append(extreme)
            rising = False
        elif not rising and CREST * value > values[extreme]:
            rising = True
        if (value > values[extreme]) if rising else (value < values[extreme]):
            extreme = place
    return [*peaks, extreme] if rising else peaks
