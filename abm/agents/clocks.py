"""Who moves next, by Sellke's construction (1983).

Each route has a clock, which accumulates the hazard that one member of its compartment runs.
An agent that enters the compartment draws a threshold for each of its routes. A clock fires when
it reaches its lowest threshold, and that agent takes the route.

The agent's thresholds on the other routes are then void. To spare a search, they are left in
their heaps: each bears the ticket that the agent got on entering, which is no longer its own.

A hazard that depends on t is thinned. Its upper bound over a window of time accumulates in its
place, and a firing is accepted with the ratio of the hazard to the bound. An agent whose firing is
rejected draws again.
"""

from collections.abc import Mapping
from heapq import heapify, heappop, heappush
from math import inf, log
from random import Random
from types import MappingProxyType
from typing import Any

from epitwin.abm.agents.blueprint import Blueprint, Update
from epitwin.abm.agents.routes import Route
from epitwin.model.graph import TIME
from epitwin.model.system import ROUNDING

NO_TICKET = -1  # no threshold bears it
SPARE_THRESHOLDS = 16  # a heap is purged once it holds this many more than twice its members

WINDOW_END = -1  # its index in `Clocks.due`
FIRST_WINDOW = 1.0
LONGEST_WINDOW = 1e300
MOST_REJECTIONS = 4  # with more in one window, its bounds are too loose, and it is halved
SHORT_WINDOW = 1e-3  # relative to t; over one so short, a bound that dips below 0 is trusted


class Waiter:
    """Whoever waits for a clock. `Individual` extends it; a bare one waits to be born."""

    _stay_ends: Mapping[str, float] = MappingProxyType({})  # of stays that go on among strata

    def __init__(self) -> None:
        self._ticket = 0  # which its valid thresholds bear

    def _hazard_factor(self, route: Route) -> float:
        """By how much it multiplies the route's hazard."""
        return 1.0


class Clock:
    """One route's accumulated hazard, and the thresholds of those who wait for it."""

    def __init__(self, route: Route) -> None:
        self.route = route
        # These are copied from the route, since the event loop reads them so often.
        self.transition = route.transition
        self.stay = route.transition.dwell
        self.compartment = route.compartment
        self.rate_is_total = route.rate_is_total
        self.same_for_all = route.same_for_all
        self.only_moves = route.only_moves and not route.contact  # which must find whom it moves

        # A heap of (threshold, ticket, waiter). For a stay, the threshold is the time when it ends.
        self.thresholds: list[tuple[float, int, Any]] = []
        self.stretch = 1.0  # of a stay: its mean now, over its mean at the start
        self.hazard = 0.0
        self.updated_at = 0.0
        self.accumulated = 0.0  # up to `updated_at`
        self.update_after: Update | None = None  # what its firing calls for, once it has fired


class Clocks:
    """The clocks of one run. They read its state z, and never change it."""

    def __init__(self, blueprint: Blueprint, z: list[float], random: Random) -> None:
        self._blueprint = blueprint
        self._timed = blueprint.timed
        self._z = z
        self._random = random
        self._last_ticket = 0
        self._window = FIRST_WINDOW  # its length
        self._rejections = 0  # in this window
        self._curves_end = self._longest_window = inf  # of those that continuous quantities follow

        self.by_route = [Clock(route) for route in blueprint.routes]
        self._of_stay = {clock.transition: clock for clock in self.by_route if clock.stay}
        self._by_compartment = [
            [self.by_route[r] for r in routes] for routes in blueprint.routes_from
        ]
        self.due = [inf] * len(self.by_route)  # when each clock fires, and last the window's end
        self.due.append(FIRST_WINDOW if self._timed else inf)
        for clock in self.by_route:
            if clock.compartment is None:
                self.draw_threshold(clock, Waiter(), 0.0)

    def enter(self, agent: Waiter, source: int | None, target: int, t: float) -> None:
        """Void the agent's thresholds, and draw those of the compartment `target`."""
        ticket = self._last_ticket + 1
        self._last_ticket = agent._ticket = ticket
        for clock in self._by_compartment[target]:
            if clock.same_for_all:  # as `draw_threshold`, but quicker
                accumulated = clock.accumulated + clock.hazard * (t - clock.updated_at)
                threshold = accumulated - log(1.0 - self._random.random())
                heappush(clock.thresholds, (threshold, ticket, agent))
            elif clock.transition.restarts:
                self.draw_threshold(clock, agent, t)
            else:
                self._continue_stay(clock, agent, source, t)

    def leave(self, agent: Waiter) -> None:
        """Void the thresholds of an agent that has gone for good."""
        agent._ticket = NO_TICKET

    def draw_threshold(self, clock: Clock, agent: Waiter, t: float) -> None:
        if clock.stay:
            threshold = t + clock.stretch * clock.stay.draw(self._random)
        else:
            factor = agent._hazard_factor(clock.route)
            if factor:
                accumulated = clock.accumulated + clock.hazard * (t - clock.updated_at)
                threshold = accumulated - log(1.0 - self._random.random()) / factor
            else:
                threshold = inf
        heappush(clock.thresholds, (threshold, agent._ticket, agent))

    def _continue_stay(self, clock: Clock, agent: Waiter, source: int | None, t: float) -> None:
        """Take up a stay from another stratum, scaled by the ratio of the means, or begin one."""
        assert clock.stay
        name = clock.transition.group
        continued = self._blueprint.system.continued(source, clock.compartment)
        earlier = continued.get(clock.transition)
        if earlier and earlier.dwell:
            remaining = agent._stay_ends[name] - t
            earlier_mean = earlier.dwell.mean * self._of_stay[earlier].stretch
            end = t + remaining * clock.stay.mean * clock.stretch / earlier_mean
        else:
            end = t + clock.stretch * clock.stay.draw(self._random)
        agent._stay_ends = {**agent._stay_ends, name: end}
        heappush(clock.thresholds, (end, agent._ticket, agent))

    def stretch_stays(self, t: float) -> bool:
        """Take up the means that events have set. False if one is not a finite number above 0.

        What remains of each stay that is under way changes in proportion to its mean.
        """
        graph = self._blueprint.graph
        changing = [clock for stay, clock in self._of_stay.items() if stay.changing_mean]
        nodes = [clock.transition.changing_mean or graph.zero for clock in changing]
        for clock, mean in zip(changing, graph.evaluate(nodes, self._z, t), strict=True):
            if not 0 < mean < inf:
                return False
            assert clock.stay
            stretch = float(mean) / clock.stay.mean
            if stretch != clock.stretch:
                _stretch_ends(clock, stretch / clock.stretch, t)
                clock.stretch = stretch
        return True

    def update_hazards(self, update: Update, t: float) -> None:
        """Take up the new hazards of these routes, and work out when each will fire.

        A run spends most of its time here, so the steps are not split into functions.
        """
        z = self._z
        due = self.due
        clocks = self.by_route
        rates = self._upper_bounds(update, t) if self._timed else update.rates(z, t)
        for r, rate in zip(update.routes, rates):  # noqa: B905  (strict=True is slow)
            clock = clocks[r]
            heap = clock.thresholds
            compartment = clock.compartment
            members = 1.0 if compartment is None else z[compartment]
            if not members:
                heap.clear()
                clock.accumulated = clock.hazard = 0.0
                due[r] = inf
                continue
            if not 0 <= rate < inf:
                if not -ROUNDING <= rate < 0:
                    raise self._blueprint.system.rate_error(z, t, whole=True)
                rate = 0.0

            # The old hazard has run until now, and the new one runs from here.
            accumulated = clock.accumulated + clock.hazard * (t - clock.updated_at)
            hazard = rate / members if clock.rate_is_total else rate
            clock.accumulated = accumulated
            clock.hazard = hazard
            clock.updated_at = t

            if len(heap) > members:  # some thresholds are void, and the lowest must not be
                if len(heap) > 2 * members + SPARE_THRESHOLDS:
                    _purge(heap)
                _, ticket, agent = heap[0]
                while agent._ticket != ticket:
                    heappop(heap)
                    _, ticket, agent = heap[0]

            lowest = heap[0][0]
            if clock.stay:
                due[r] = lowest
            elif not hazard:
                due[r] = inf
            else:
                gap = lowest - accumulated
                due[r] = t + gap / hazard if gap > 0 else t

    # The rest is for systems that depend on t.

    def accepts(self, r: int, t: float) -> bool:
        """Whether a firing of route r, whose clock ran on a bound, is real."""
        clock = self.by_route[r]
        rate = self._blueprint.exact_rate(r, self._z, t)
        members = 1.0
        if clock.rate_is_total and clock.compartment is not None:
            members = self._z[clock.compartment]
        return self._random.random() * clock.hazard * members < rate

    def note_rejection(self, t: float) -> None:
        self._rejections += 1
        if self._rejections > MOST_REJECTIONS:
            self._open_window(t, self._window * 0.5)

    def open_next_window(self, t: float) -> None:
        """The window has lasted to its end, so try one twice as long."""
        self._open_window(t, self._window * 2.0)

    def follow_curves(self, t: float, end: float) -> None:
        """Continuous quantities have new curves, from now until `end`."""
        self._curves_end = end
        self._longest_window = end - t
        self._set_window(t, self._window)
        self.update_hazards(self._blueprint.update_for([TIME]), t)

    def _open_window(self, t: float, length: float) -> None:
        self._rejections = 0
        self._set_window(t, min(length, LONGEST_WINDOW))
        self.update_hazards(self._blueprint.update_for([TIME]), t)

    def _set_window(self, t: float, length: float) -> None:
        self._window = min(length, self._longest_window)
        self.due[WINDOW_END] = min(t + max(length, _smallest_step(t)), self._curves_end)

    def _upper_bounds(self, update: Update, t: float) -> list[float]:
        """Bounds on the rates until the window's end, which is brought forward until they serve.

        They serve if no trigger can change within the window, and no rate is in doubt. A rate is
        in doubt if its bounds allow it to be negative or infinite.
        """
        z = self._z
        while True:
            end = self.due[WINDOW_END]
            bounds = update.rates(z, t, end)
            serve = all(low == high for low, high in self._blueprint.trigger_bounds(z, t, end))
            highs = [high for _, high in bounds]
            for i, (low, high) in enumerate(bounds):
                if low >= -ROUNDING and high < inf:
                    continue
                r = update.routes[i]
                compartment = self.by_route[r].compartment
                if compartment is not None and not z[compartment]:  # nobody runs this hazard
                    continue
                self._check_rate(r, t)
                if not high < inf:
                    serve = False
                    highs[i] = 0.0  # in case the window can be no shorter
                elif end - t > SHORT_WINDOW * (t + SHORT_WINDOW):
                    serve = False
            if serve or end <= t + _smallest_step(t):
                return highs
            self._set_window(t, (end - t) / 4)

    def _check_rate(self, r: int, t: float) -> None:
        if not -ROUNDING <= self._blueprint.exact_rate(r, self._z, t) < inf:
            raise self._blueprint.system.rate_error(self._z, t, whole=True)


def _stretch_ends(clock: Clock, factor: float, t: float) -> None:
    heap = clock.thresholds
    heap[:] = [(t + (end - t) * factor, ticket, agent) for end, ticket, agent in heap]
    _purge(heap)
    if not clock.transition.restarts:
        for end, _, agent in heap:
            agent._stay_ends = {**agent._stay_ends, clock.transition.group: end}


def _purge(heap: list[tuple[float, int, Any]]) -> None:
    """Take every void threshold out of a heap."""
    heap[:] = [entry for entry in heap if entry[2]._ticket == entry[1]]
    heapify(heap)


def _smallest_step(t: float) -> float:
    """Just enough to give a later float when it is added to t."""
    return t * 1.2e-16 + 1e-300
