"""The branching process in an environment that changes with time.

u[i](t) is the chance that one case of type i at time t has a descendant left at a later time. It
is 1 at that time, and obeys a backward equation (Kendall, 1948; Bacaër and Ait Dads, 2014). A
case's rates come from the model's transitions, with all else as a solution of the ODE has it.

For a continuous quantity, u is the mean number of such lasting chains that one unit of it starts.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator

from epitwin.base.errors import ModelError, Unavailable
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import most_arrivals
from epitwin.model.system import HUGE, System
from epitwin.ode.flows import Flows
from epitwin.ode.integration.breakpoints import Breakpoints
from epitwin.ode.integration.events import after_event
from epitwin.ode.integration.segment import using_lsoda
from epitwin.ode.rates.traces import TRACE
from epitwin.ode.reproduction.generations import Generations
from epitwin.ode.solver import event_times, integrate

RTOL = 1e-8
ATOL = 1e-290  # in a deep trough u is tiny, and its digits are what count
NEARLY_ONE = 1 - 1e-16  # the most that u is taken to be, so that log(1 - u) is finite
POINTS = 600  # at which the environment is solved over a span, besides any that are given
FEWEST_POINTS = 5  # between two events or switches
FEWEST_STEPS = 16  # there, if the rates depend on t
MOST_WORK = 2e6  # evaluations of the rates, times the operations in them
LEAST_OPERATIONS = 30  # that an evaluation counts as
NUDGE = 2.0**-20  # the cases that are added to see what an event does to them


def require_lineages(system: System) -> None:
    """Refuse a system, as it is written, whose cases the counts alone do not describe."""
    if system.carriers:
        raise Unavailable(system.carriers)
    if system.agent_features:
        features = " or ".join(system.agent_features)
        raise Unavailable(f"branching in time cannot represent {features}")
    if staged(system).approximations:
        raise Unavailable("branching in time needs stays that are gamma with a whole shape")


@dataclass(frozen=True)
class Span:
    """What becomes of the cases of one span of time."""

    log_none: np.ndarray  # that one of each type at its start has no descendant left
    log_chance_for_arrivals: float  # that no case which an event brings has a descendant left

    def log_chance(self, cases: np.ndarray) -> float:
        """That there is no case at its end, if there are these at its start."""
        return float(cases @ self.log_none) + self.log_chance_for_arrivals


class Lineages:
    """The cases of a staged system, amid the ODE of `environment`, which has the same variables."""

    def __init__(self, stages: System, environment: System, t_end: float) -> None:
        if most_arrivals(stages, t_end) >= HUGE:
            raise Unavailable("the branching process assumes that no infection comes from outside")
        transfers = [each for event in stages.events for each in event.transfers]
        if any(each.by_count and each.routes[0][0] in stages.infected for each in transfers):
            raise Unavailable("cases do not act independently if an event moves a count of them")
        self._stages = stages
        self._environment = environment
        self._infected = list(stages.infected)
        operations = max(len(stages.graph.order(stages.rates)), LEAST_OPERATIONS)
        self._evaluations_left = MOST_WORK / operations
        if len(self._infected) > self._evaluations_left / 100:
            raise Unavailable("the model is too large for branching in time")
        # F and V are Unavailable unless infection is linear in the first few cases.
        Generations(stages, stages.infected).matrices(stages.without_infected(stages.start))
        self._flows = Flows(stages)
        self._routes = _Routes.of(stages)
        self._events: dict[float, list[int]] = {}  # the numbers of those at each time
        for number, times in enumerate(event_times(environment, t_end) if stages.events else []):
            for time in times:
                self._events.setdefault(time, []).append(number)

    @property
    def arrivals(self) -> list[float]:
        """The times at which events bring cases."""
        empty = self._stages.without_infected(self._stages.start)
        return [time for time in sorted(self._events) if self._cases_after(empty, time).any()]

    def over(self, start: float, end: float, detail: np.ndarray | None = None) -> Span:
        """From just before any event at 0, or else just after any at `start`, until `end`.

        `detail` has times at which the environment is to be solved, if it changes quickly.
        """
        grids = self._grids(start, end, np.array([]) if detail is None else detail)
        try:
            states = integrate(self._environment, np.append(0.0, np.concatenate(grids)))[1:]
        except ModelError:
            raise Unavailable("the ODE cannot be followed for long enough") from None
        paths = np.split(states, np.cumsum([len(grid) for grid in grids])[:-1])

        u = self._at_the_end(paths[-1][-1], grids[-1][-1])
        log_chance = 0.0
        for grid, path in zip(grids[::-1], paths[::-1], strict=True):
            u, log_arrivals = self._before_events(u, path[-1], math.nextafter(grid[-1], math.inf))
            u = self._before_piece(u, grid, path)
            log_chance += log_arrivals
        if start == 0:
            u, log_arrivals = self._before_events(u, self._stages.start, 0.0)
            log_chance += log_arrivals
        return Span(self._routes.log_none(u), log_chance)

    def _at_the_end(self, z: np.ndarray, t: float) -> np.ndarray:
        """Every case counts, and so does every one that the continuous quantities will cause."""
        routes = self._routes
        u = np.where(routes.is_continuous, 0.0, NEARLY_ONE)
        places = np.flatnonzero(routes.is_continuous)
        if len(places):
            rates = self._rates_per_case(z, t)
            infecting = routes.gain(rates, u)[places]
            smooth_rates = np.where(routes.smooth, rates, 0)
            turnover = -np.array([routes.gain(smooth_rates, unit) for unit in np.eye(len(u))])
            turnover = turnover[np.ix_(places, places)].T
            if np.linalg.eigvals(turnover).real.min() <= 0:
                raise Unavailable("the branching process needs continuous quantities that decay")
            u[places] = np.linalg.solve(turnover, infecting)
        return u

    def _grids(self, start: float, end: float, detail: np.ndarray) -> list[np.ndarray]:
        """Times in each piece that has no event, switch or pulse. Each ends just short of one."""
        stops = [start, *sorted(time for time in self._events if start < time < end), end]
        breakpoints = Breakpoints(self._stages, end)
        states = integrate(self._environment, np.array([0.0, *stops]), rtol=1e-6)[1:]
        grids = []
        for (t, stop), z in zip(pairwise(stops), states, strict=False):
            breakpoints.forget()
            while t < stop:
                smooth_until = breakpoints.next(t, stop, z.tolist())
                last = math.nextafter(smooth_until, 0)
                points = FEWEST_POINTS + int(POINTS * (last - t) / (end - start))
                inside = detail[(detail > t) & (detail < last)]
                grids.append(np.union1d(np.linspace(t, last, points), inside))
                t = smooth_until
        return grids

    def _before_piece(self, u: np.ndarray, grid: np.ndarray, path: np.ndarray) -> np.ndarray:
        """Carry u back from the end of a smooth piece to its start."""
        if len(grid) < FEWEST_POINTS:  # it is as short as rounding error
            return u
        environment = PchipInterpolator(grid, np.where(abs(path) < TRACE, 0.0, path))

        def drift(t: float, u: np.ndarray) -> np.ndarray:
            self._evaluations_left -= 1
            if self._evaluations_left < 0:
                raise Unavailable("the branching process takes too long to follow")
            t = min(max(t, grid[0]), grid[-1])
            return -self._routes.gain(self._rates_per_case(environment(t), t), u)

        longest_step = (grid[-1] - grid[0]) / FEWEST_STEPS
        with using_lsoda():
            solution = solve_ivp(
                drift, (grid[-1], grid[0]), u, "LSODA", rtol=RTOL, atol=ATOL, max_step=longest_step
            )
        if not solution.success:
            raise Unavailable("the branching process could not be followed")
        return self._routes.clipped(solution.y[:, -1])

    def _rates_per_case(self, z: np.ndarray, t: float) -> np.ndarray:
        """Of each route. They add up to the ODE's rates, so the mean of the cases is the ODE's."""
        routes = self._routes
        cases = z[routes.compartments]
        rates = self._flows.rates(z, t)[routes.transitions]
        if not routes.shared.any() and (cases > TRACE).all():
            return np.asarray(rates / cases)
        # Types that share a transition do so as they affect its rate. With no cases, that is all.
        slopes = np.maximum(self._flows.slopes(z, t)[routes.transitions, routes.compartments], 0)
        weights = np.where(routes.shared, slopes, 1.0)
        totals = np.bincount(routes.transitions, weights * cases)[routes.transitions]
        return np.where(totals > TRACE, weights * rates / np.maximum(totals, TRACE), slopes)

    def _before_events(self, u: np.ndarray, z: np.ndarray, t: float) -> tuple[np.ndarray, float]:
        """Carry u back over any events at t. Also gives the log chance for the cases they bring."""
        if t not in self._events:
            return u, 0.0
        empty = self._stages.without_infected(z)
        arriving = self._cases_after(empty, t)
        nudged = empty + NUDGE * np.eye(len(z))[self._infected]
        becomes = np.array([self._cases_after(each, t) - arriving for each in nudged]) / NUDGE
        routes = self._routes
        changes_kind = becomes[routes.is_continuous[:, None] != routes.is_continuous].any()
        if becomes.min() < -1e-6 or becomes.sum(axis=1).max() > 1 + 1e-6 or changes_kind:
            raise Unavailable("the branching process cannot follow what an event does to the cases")
        return routes.clipped(becomes @ u), float(arriving @ routes.log_none(u))

    def _cases_after(self, z: np.ndarray, t: float) -> np.ndarray:
        for number in self._events[t]:
            try:
                z = after_event(self._stages, number, z, t)
            except ModelError:
                raise Unavailable("the branching process cannot follow an event") from None
        return z[self._infected]


@dataclass(frozen=True)
class _Routes:
    """Each way in which one case can change the cases: a transition, and the type that makes it."""

    transitions: np.ndarray
    types: np.ndarray
    compartments: np.ndarray  # of those types
    shared: np.ndarray  # whether other types may make the same transition
    cases_after: np.ndarray  # (route, type): those that take the place of the one case
    smooth: np.ndarray  # whether the transition flows, and does not fire
    is_continuous: np.ndarray  # for each type

    @classmethod
    def of(cls, stages: System) -> "_Routes":
        infected = list(stages.infected)
        changes = stages.stoichiometry[infected].T
        routes = []
        for j, reads in enumerate(stages.graph.reads(stages.rates)):
            losses = np.minimum(changes[j], 0)
            if losses.sum() < -1 and j not in stages.smooth:
                raise Unavailable("the branching process assumes that cases act independently")
            if losses.any():
                routes.append((j, int(np.argmin(losses)), False))
            elif changes[j].any():
                makers = [k for k, i in enumerate(infected) if i in reads]
                routes += [(j, k, len(makers) > 1) for k in makers]
        transitions, types, shared = np.array(routes, dtype=int).reshape(-1, 3).T
        is_continuous = np.isin(infected, stages.lingering)
        return cls(
            transitions=transitions,
            types=types,
            compartments=np.array(infected)[types],
            shared=shared.astype(bool),
            cases_after=changes[transitions] + np.diag(~is_continuous)[types],
            smooth=np.isin(transitions, stages.smooth),
            is_continuous=is_continuous,
        )

    def clipped(self, u: np.ndarray) -> np.ndarray:
        return np.clip(u, 0, np.where(self.is_continuous, np.inf, NEARLY_ONE))

    def log_none(self, u: np.ndarray) -> np.ndarray:
        """The log chance that one case, or one unit, of each type leaves no descendant."""
        return np.where(self.is_continuous, -u, np.log1p(-np.minimum(u, NEARLY_ONE)))

    def gain(self, rates: np.ndarray, u: np.ndarray) -> np.ndarray:
        """How fast each type's u grows as time goes backward."""
        u = self.clipped(u)
        log_none_after = self.cases_after @ self.log_none(u)
        own = np.where(self.is_continuous, 0.0, u)[self.types]  # of the case that makes it happen
        gains = -np.expm1(np.minimum(log_none_after, 0)) - own
        if self.smooth.any():  # a flow is the limit of ever more firings of ever less
            added = self.cases_after[:, self.is_continuous] @ u[self.is_continuous]
            gains = np.where(self.smooth, added * (1 - own), gains)
        return np.bincount(self.types, rates * gains, len(u))
