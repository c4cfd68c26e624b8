"""The chance of each state, followed from the start through every period.

The time is taken in legs. Before each, the least likely states are dropped, and a region is laid
around the rest. The leg ends before more than an allowance has leaked out of that region. All
that is dropped or leaks is added up as `lost`.
"""

import math
from functools import cache, partial

import numpy as np
from scipy.integrate import DOP853

from epitwin.exact.master.changing.budget import ARRAY_NODE_WORK, MOST_WORK, Budget
from epitwin.exact.master.changing.events import Aftermath
from epitwin.exact.master.changing.forecast import Forecast
from epitwin.exact.master.changing.rates import Rates, active_transitions
from epitwin.exact.master.changing.region import EXTINCT, LOST, SINKS, Region
from epitwin.exact.master.changing.returns import Crossing, Output, Passage
from epitwin.exact.master.changing.states import HAD, Distribution, has_infected, is_cleared
from epitwin.exact.master.changing.stepping import Stepper
from epitwin.exact.master.changing.timetable import Period
from epitwin.exact.master.changing.turns import Markers, Turns
from epitwin.model.system import System

RTOL = 1e-10
ATOL_PER_ALLOWANCE = 1e-3  # the solver's noise must not keep a state from being dropped

LEG_STEPS = 30  # the most in a leg
FIRST_DEPTH = 8  # of a region
DEEPER = 1.5  # after a leg that a leak cut short
SHALLOWER = 0.8  # after one that leaked less than SLIGHT_LEAK of its allowance
SLIGHT_LEAK = 0.1
SHORT_LEG = 10  # steps

TRIAL_WORK = MOST_WORK / 15  # that is done before the rest is projected from it
PROJECTION_MARGIN = 2  # by which a projection may be too high


class Forward:
    """The runs as far as they have been followed, which is to the time `t`."""

    def __init__(
        self, markers: Markers, times: np.ndarray, allowance: float, budget: Budget
    ) -> None:
        self.t = 0.0
        self.curve = np.zeros(len(times))  # right only where no case can come afterwards
        self.trail: list[Passage | Crossing] = []  # up to the last time at which one can
        self.lost = 0.0
        self._system: System = markers.system
        self._markers = markers
        self._rates = cache(partial(Rates, self._system))
        nodes = self._system.graph.order(self._system.rates)
        self._period_work = 3 * ARRAY_NODE_WORK * len(nodes)  # to find the active transitions
        self._times = times
        self._allowance = allowance
        self._budget = budget
        self._spent_before = budget.spent
        self._stepper = Stepper(RTOL, ATOL_PER_ALLOWANCE * allowance)
        self._depth = FIRST_DEPTH
        self._going = Distribution.at_start(self._system)
        self._extinct = 0.0
        self._outputs_made = 0

    @property
    def ever_infected(self) -> float:
        """The chance of having had the infection, with all that was lost counted in."""
        had = self._going.states[:, HAD] == 1
        return self._extinct + float(self._going.chances[had].sum()) + self.lost

    def follow(self, periods: list[Period], forecast: Forecast) -> None:
        """Until the last of the times has passed, and no case can come."""
        may_return = False
        for period in periods:
            if may_return:
                cleared = self._going.only(is_cleared(self._system, self._going.states))
                self.trail.append(Crossing(period, cleared))
            may_return = period.may_return
            self._begin(period)
            end = period.end if may_return else min(period.end, float(self._times[-1]))
            self._follow_period(period, end, forecast)
            if not may_return and (period.end > self._times[-1] or not len(self._going.states)):
                break
        self.curve[self._outputs_made :] = self._extinct

    def _begin(self, period: Period) -> None:
        if period.events:
            aftermath = Aftermath(
                self._system, self._going, period.events, self._allowance, self._budget
            )
            self._going = aftermath.after
            self.lost += aftermath.lost
        if not period.may_return:
            states, chances = self._going
            self._extinct += float(chances[is_cleared(self._system, states)].sum())
            self._going = self._going.only(has_infected(self._system, states))
        self._trim()

    def _trim(self) -> None:
        self._going, dropped = self._going.trimmed(self._allowance)
        self.lost += dropped

    def _follow_period(self, period: Period, end: float, forecast: Forecast) -> None:
        self._budget.spend(self._period_work)
        rates = self._rates(active_transitions(self._system, period))
        turns = Turns(self._markers, period.z, end, self._budget)
        while self.t < end and len(self._going.states):
            self._leg(rates, period, turns, end)
            self._trim()
            self._project_work(forecast)

    def _project_work(self, forecast: Forecast) -> None:
        """Refuse now if, at the pace so far, the rest is well beyond the budget."""
        work = self._budget.spent - self._spent_before
        if work > TRIAL_WORK and self.t > 0:
            time_left = forecast.time_at_past_pace(self.t, self._likely_end())
            self._budget.expect(work / self.t * time_left / PROJECTION_MARGIN)

    def _likely_end(self) -> float:
        """When too little will be left to follow, if it goes on falling as it has so far."""
        going = float(self._going.chances.sum())
        if going <= self._allowance:
            return self.t
        return self.t * math.log(self._allowance) / math.log(going) if going < 1 else math.inf

    def _leg(self, rates: Rates, period: Period, turns: Turns, end: float) -> None:
        """Go on in one region for as long as it serves."""
        region = Region(rates, period, self._going.states, self._depth, self._budget)
        turns.watch(region.states)
        cleared = is_cleared(self._system, region.states)
        passage = Passage(rates, period, region.states[cleared], stops=[self.t])
        chances = np.zeros(len(region.states) + SINKS)
        chances[: len(self._going.chances)] = self._going.chances

        steps = 0
        leaks = False
        while self.t < end and steps < LEG_STEPS and not leaks:
            stop = turns.next_after(self.t)
            for solver in self._stepper.steps(region.forward, chances, self.t, stop):
                leaks = solver.y[LOST] > self._allowance
                if leaks:
                    break
                self._make_outputs(solver, passage, cleared)
                self.t = float(solver.t)
                chances = solver.y
                steps += 1
                if steps == LEG_STEPS:
                    break
            if self.t > passage.stops[-1]:
                passage.stops.append(self.t)

        if period.may_return:
            self.trail.append(passage)
        self._going = Distribution(region.states, chances[:-SINKS])
        self._extinct += chances[EXTINCT]
        self.lost += abs(chances[LOST])
        if leaks and steps < SHORT_LEG:
            self._depth = math.ceil(self._depth * DEEPER)
        elif not leaks and chances[LOST] < SLIGHT_LEAK * self._allowance:
            self._depth = math.ceil(self._depth * SHALLOWER)

    def _make_outputs(self, solver: DOP853, passage: Passage, cleared: np.ndarray) -> None:
        """For the times from the last step's start up to its end, at which an event may come."""
        due = range(self._outputs_made, int(np.searchsorted(self._times, solver.t)))
        if not due:
            return
        between = solver.dense_output()
        for number in due:
            t = float(self._times[number])
            chances = between(t)
            self.curve[number] = self._extinct + chances[EXTINCT]
            if passage.period.may_return:
                passage.outputs.append(Output(number, t, chances[:-SINKS][cleared]))
        self._outputs_made = due.stop
