"""Who moves next, by Sellke's construction (1983).

Each route accumulates the hazard that one member of its compartment runs. An agent that enters
draws its own threshold for each route out, and takes the route whose threshold is passed first.
Where a hazard depends on t, a bound on it over a window of time accumulates in its place, and
an agent whose threshold is passed leaves with the ratio of the two, or else draws again.
"""

from heapq import heapify, heappop, heappush
from math import inf, log
from random import Random
from typing import TYPE_CHECKING, Any

from epitwin.abm.agents.blueprint import Blueprint, Route, Update
from epitwin.model.graph import TIME
from epitwin.model.system import ROUNDING

if TYPE_CHECKING:
    from epitwin.abm.agents.individual import Individual


class Clock:
    def __init__(self, route: Route, plan: Blueprint) -> None:
        self.route, self.transition = route, route.transition
        self.holder, self.shared, self.stay = route.holder, route.shared, route.transition.dwell
        self.heap: list[tuple[float, int, Any]] = []  # (threshold, ticket, agent)
        self.accumulated = self.since = self.hazard = 0.0
        # The common cases have short paths: everyone draws alike; a ring just moves its holder.
        susceptible = self.transition.infection and "susceptibility" in plan.system.traits
        self.alike = not (route.contact or self.stay or susceptible)
        counted = any(i >= plan.system.n for i, _ in self.transition.change)
        self.plain = route.holder is not None and not (
            route.contact or route.timed or self.transition.replace or counted
        )


class Nobody:
    """Waits to be born."""

    _ticket = 0
    _susceptibility = 1.0


class Clocks:
    def __init__(self, plan: Blueprint, z: list[float], random: Random) -> None:
        self.plan, self.z, self.random, self.timed = plan, z, random, plan.timed
        self.all = [Clock(route, plan) for route in plan.routes]
        self.exits = [[self.all[r] for r in routes] for routes in plan.exits]
        self.due = [inf] * (len(self.all) + 1)  # when each clock rings, then when the window ends
        self.window, self.rejected = 1.0, 0
        self.tickets = 0
        for clock in self.all:
            if clock.holder is None:
                self.wind(clock, Nobody, 0.0)

    def enter(self, agent: "Individual", t: float, source: int) -> None:
        """Void the agent's thresholds, and draw those of the compartment that it is now in."""
        agent._ticket = ticket = self.tickets = self.tickets + 1
        for clock in self.exits[agent._place]:
            if clock.alike:
                now = clock.accumulated + clock.hazard * (t - clock.since)
                heappush(clock.heap, (now - log(1.0 - self.random.random()), ticket, agent))
            elif clock.transition.restarts:
                self.wind(clock, agent, t)
            else:
                self._go_on(clock, agent, t, source)

    def _go_on(self, clock: Clock, agent: "Individual", t: float, source: int) -> None:
        """Begin a stay, or take it up from another stratum, at the pace of the new one's mean."""
        group, stay = clock.transition.group, clock.stay
        before = self.plan.system.continued(source, agent._place).get(clock.transition)
        assert stay
        if before and before.dwell:
            end = t + (agent._stay_ends[group] - t) * stay.mean / before.dwell.mean
        else:
            end = t + stay.draw(self.random)
        agent._stay_ends = {**agent._stay_ends, group: end}
        heappush(clock.heap, (end, agent._ticket, agent))

    def wind(self, clock: Clock, agent: Any, t: float) -> None:
        if clock.stay:  # its threshold is the time at which it ends
            threshold = t + clock.stay.draw(self.random)
        else:
            pace = agent._susceptibility if clock.transition.infection else 1.0
            pace = agent._infectiousness * agent._reach() if clock.route.contact else pace
            now = clock.accumulated + clock.hazard * (t - clock.since)
            threshold = now + self.random.expovariate(1.0) / pace if pace else inf
        heappush(clock.heap, (threshold, agent._ticket, agent))

    def retime(self, update: Update, t: float) -> None:
        """Take up the new hazards of these routes."""
        z, due, clocks = self.z, self.due, self.all
        rates = self._bounds(update, t) if self.timed else update.rates(z, t)
        for r, rate in zip(update.routes, rates):  # noqa: B905  (strict=True is slow)
            clock = clocks[r]
            heap, holder = clock.heap, clock.holder
            members = 1.0 if holder is None else z[holder]
            if not members:
                heap.clear()
                clock.accumulated = clock.hazard = 0.0
                due[r] = inf
                continue
            if not 0 <= rate < inf:
                if not -ROUNDING <= rate < 0:
                    raise self.plan.system.rate_error(z, t, whole=True)
                rate = 0.0
            accumulated = clock.accumulated = clock.accumulated + clock.hazard * (t - clock.since)
            hazard = clock.hazard = rate / members if clock.shared else rate
            clock.since = t
            if len(heap) > members:  # some have left by other routes
                if len(heap) > 2 * members + 16:
                    heap[:] = [entry for entry in heap if entry[2]._ticket == entry[1]]
                    heapify(heap)
                while heap[0][2]._ticket != heap[0][1]:
                    heappop(heap)
            if clock.stay:
                due[r] = heap[0][0]
            else:
                gap = heap[0][0] - accumulated
                due[r] = (t + gap / hazard if gap > 0 else t) if hazard else inf

    def _bounds(self, update: Update, t: float) -> list[float]:
        """Upper bounds to the window's end, which is brought forward until they are usable."""
        z, plan, finest = self.z, self.plan, t * 1.2e-16 + 1e-300
        while True:
            edge = self.due[-1]
            bounds = update.rates(z, t, edge)
            usable = all(low == high for low, high in plan.trigger_bounds(z, t, edge))
            rates = [high for _, high in bounds]
            for k, (low, high) in enumerate(bounds):
                holder = self.all[update.routes[k]].holder
                if not (low >= -ROUNDING and high < inf) and (holder is None or z[holder]):
                    if not -ROUNDING <= plan.rate(update.routes[k], z, t) < inf:
                        raise plan.system.rate_error(z, t, whole=True)
                    usable &= high < inf and edge - t <= 1e-3 * (t + 1e-3)
                    rates[k] = high if high < inf else 0.0
            if usable or edge <= t + finest:
                return rates
            self.window = (edge - t) / 4
            self.due[-1] = t + max(self.window, finest)

    def open_window(self, t: float, factor: float) -> None:
        self.window, self.rejected = min(self.window * factor, 1e300), 0
        self.due[-1] = t + max(self.window, t * 1.2e-16 + 1e-300)
        self.retime(self.plan.update([TIME]), t)

    def accepts(self, r: int, t: float) -> bool:
        """Whether a ring of a clock that ran on a bound is real."""
        clock, rate = self.all[r], self.plan.rate(r, self.z, t)
        members = self.z[clock.holder] if clock.shared and clock.holder is not None else 1.0
        accepted = self.random.random() * clock.hazard * members < rate
        self.rejected += not accepted
        return accepted
