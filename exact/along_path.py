"""The chance of each ending at any size, by branching along the ODE's path.

The path is cut at the crest of each wave. From one crest to the next, the cases are a branching
process amid the ODE's susceptibles. At a crest they start afresh from the ODE's count, since a
wave that runs out of susceptibles has much the same size however few cases began it.

For SIR, Parsons, Bolker, Dushoff and Earn (2024) give such a chance of burn-out in closed form.
"""

import math
from dataclasses import dataclass

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.exact.lineages import Lineages, require_lineages
from epitwin.model.structure.population import at_risk, minor_threshold
from epitwin.ode.course import BURN_OUT, ENDINGS, FIZZLE, Course, Wave
from epitwin.ode.fate import CLEAR_OF_NOISE

LEAST_ATTACK_RATE = (
    0.02  # a wave that infects a smaller share of those at risk was not self-limited
)
DEEP = 0.15  # a trough is deep if it is below this share of the next wave
# The chance that may lie where the theory does not hold is a share of what it gives, within bounds.
DOUBT_AS_A_SHARE = 0.25
LEAST_DOUBT = 0.001
MOST_DOUBT = 0.015
# A first wave stands apart from minor outbreaks if it reaches either of these.
CLEARLY_MAJOR = 5  # times the most infections in a minor one
CLEAR_ATTACK_RATE = 0.3
# An endemic state z standard deviations from zero is lost less than once in exp(STEEPNESS z^2)
# relaxation times. A normal distribution would give 1/2; that of the cases is skewed.
STEEPNESS = 0.4

FADE_OUT_MATTERS = (
    "here the infection may fade out, or end in a shallow trough, which branching does not cover"
)


@dataclass(frozen=True)
class Peril:
    """A span of the path in which runs may lose the infection."""

    ending: str
    log_chance: float  # of no case at its end, from the last fresh start; it grows as the size does
    starts_afresh: bool  # if not, that chance includes the last peril's
    lowest_at: float  # when the runs that end in it leave the ODE
    is_sure: bool  # if not, it is a shallow trough, where branching overstates the chance


class AlongPath:
    """`growth` multiplies every count, those of the start too, and so leaves the path as it is."""

    def __init__(self, course: Course) -> None:
        require_lineages(course.system)
        if not course.waves:
            raise Unavailable("the ODE has no cases")
        self._course = course
        self._lineages = Lineages(course.stages, course.stages, course.t_end)
        self._level_spans: list[tuple[float, float]] = []  # where the cases hardly rise or fall
        self._followed_to = 0.0
        self.perils = self._perils()

    def chances(self, growth: float = 1.0) -> list[float]:
        """That a run ends in each of the perils."""
        chances = []
        alive_at_origin = alive = 1.0
        for peril in self.perils:
            if peril.starts_afresh:
                alive_at_origin = alive
            alive_after = min(alive, alive_at_origin * -math.expm1(growth * peril.log_chance))
            chances.append(alive - alive_after)
            alive = alive_after
        return chances

    def endings(self, growth: float = 1.0) -> dict[str, float]:
        """The chance of each by t_end. It is Unavailable if the theory may be far off."""
        chances = list(zip(self.perils, self.chances(growth), strict=True))
        doubt = sum(chance for peril, chance in chances if not peril.is_sure)
        for start, end in self._level_spans:
            alive = 1 - sum(chance for peril, chance in chances if peril.lowest_at <= start)
            doubt += alive * self._most_fading_out(start, end, growth)
        total = sum(chance for _, chance in chances)
        if doubt > np.clip(DOUBT_AS_A_SHARE * total, LEAST_DOUBT, MOST_DOUBT):
            raise Unavailable(FADE_OUT_MATTERS)
        return {
            ending: sum((chance for peril, chance in chances if peril.ending == ending), 0.0)
            for ending in ENDINGS
        }

    def distinct_endings(self, growth: float = 1.0) -> dict[str, float]:
        """Without fizzle and burn-out, if a small first wave may be counted as either."""
        endings = self.endings(growth)
        system, wave = self._course.system, self._course.first_outbreak
        infections = wave.infections if wave else 0.0
        is_major = infections * growth**0.5 >= CLEARLY_MAJOR * minor_threshold(system)
        is_saturated = infections >= CLEAR_ATTACK_RATE * (at_risk(system) or math.inf)
        is_a_doubt = self._course.takes_off and endings[BURN_OUT] > LEAST_DOUBT
        if is_a_doubt and not ((is_major and system.susceptible) or is_saturated):
            del endings[FIZZLE], endings[BURN_OUT]
        return endings

    # Cutting the path

    def _perils(self) -> list[Peril]:
        course = self._course
        t_end = course.t_end
        perils: list[Peril] = []
        origin = 0.0  # of the present branching process
        crest: Wave | None = None  # the wave at whose crest that is
        starts_afresh = True
        for wave in course.waves:
            is_last = course.dies_out and wave is course.waves[-1]
            is_self_limited = self._is_self_limited(wave)
            is_first = not perils and not crest
            takes_off = is_first and wave is course.first_outbreak
            if not (is_self_limited or is_last or takes_off):
                continue
            end = min(wave.rises_at, t_end)
            if crest and not self._has_trough(crest, wave):
                self._add_level_span(origin, end)
            elif end > origin:
                perils.append(self._peril(origin, end, wave, starts_afresh, is_first))
            if wave.rises_at >= t_end:
                return perils
            starts_afresh = is_self_limited
            if is_self_limited:
                if max(self._lineages.arrivals, default=0) > wave.rises_at:
                    raise Unavailable("an event brings more cases after the first wave")
                origin, crest = min(wave.falls_at, t_end), wave
                self._add_level_span(wave.rises_at, origin)

        if origin < t_end and (course.dies_out or not crest or origin < course.troughs_end_at):
            is_first = not perils and not crest
            perils.append(self._peril(origin, t_end, None, starts_afresh, is_first))
        else:
            self._add_level_span(origin, t_end)
        return perils

    def _add_level_span(self, start: float, end: float) -> None:
        """It joins the one before, since ripples give a small count no fresh start."""
        spans = self._level_spans
        if spans and spans[-1][1] == start:
            start, _ = spans.pop()
        spans.append((start, end))

    def _is_self_limited(self, wave: Wave) -> bool:
        system = self._course.system
        return wave.infections >= LEAST_ATTACK_RATE * (at_risk(system) or system.size)

    def _has_trough(self, before: Wave, after: Wave) -> bool:
        between = [wave for wave in self._course.waves if before.rises_at <= wave.rises_at]
        return any(wave.has_trough for wave in between if wave.rises_at < after.rises_at)

    def _peril(
        self, start: float, end: float, after: Wave | None, afresh: bool, is_first: bool
    ) -> Peril:
        """From the crest of one wave, or else from t = 0, towards the next if there is one."""
        course = self._course
        inside = np.flatnonzero((course.times >= start) & (course.times <= end))
        own = inside[course.times[inside] >= self._followed_to]  # after any peril that it includes
        lowest = own[np.argmin(course.cases[own])]
        self._followed_to = end
        state = course.states[inside[0]] if start else course.stages.start
        span = self._lineages.over(start, end, detail=course.times)
        is_before_the_end = after is not None or not course.dies_out
        if is_first and course.takes_off and is_before_the_end:
            ending = FIZZLE
        else:
            ending = course.ending_at(math.nextafter(end, 0) if is_before_the_end else math.inf)
        next_height = after.height if after else course.cases[lowest:].max()
        return Peril(
            ending=ending,
            log_chance=span.log_chance(state[list(course.stages.infected)]),
            starts_afresh=afresh,
            lowest_at=0.0 if ending == FIZZLE else float(course.times[lowest]),
            is_sure=ending != BURN_OUT or self._lowest_after(lowest, after) < DEEP * next_height,
        )

    def _lowest_after(self, place: int, wave: Wave | None) -> float:
        """The fewest cases from a place of the course until a wave, which may be after t_end."""
        course = self._course
        until = np.searchsorted(course.times, wave.rises_at if wave else math.inf)
        return float(course.cases[place : max(until, place + 1)].min())

    def _most_fading_out(self, start: float, end: float, growth: float) -> float:
        """A rough bound on the chance of losing the infection while the ODE's is level."""
        course = self._course
        inside = (course.times >= start) & (course.times <= end)
        cases = course.cases[inside]
        if len(cases) < 2:
            return 0.0
        # As if nothing drew the cases back to their level, in a process of one type.
        exposure = (np.diff(course.infections[inside]) / (cases[1:] * cases[:-1])).sum()
        unrestored = math.exp(-growth / (1 / cases[0] + exposure))
        endemic = course.late_endemic
        growth_to_last = endemic.growth_to_last(list(course.system.cases)) if endemic else None
        if not endemic or not growth_to_last or start < course.troughs_end_at:
            return unrestored
        squared_distance = CLEAR_OF_NOISE**2 * growth / growth_to_last
        tries = max((end - start) / endemic.relaxation_time, 1)
        return min(unrestored, tries * math.exp(-STEEPNESS * squared_distance))
