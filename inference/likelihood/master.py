"""The exact likelihood: the master equation from stop to stop, weighted by what is seen at each."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from epitwin.abm.streams import uniforms
from epitwin.base import limits
from epitwin.base.errors import ModelError, Unavailable
from epitwin.inference.likelihood.kernels import Step, uniformise
from epitwin.inference.likelihood.resampling import resampled
from epitwin.inference.likelihood.spaces import Layout, Space, spaces
from epitwin.inference.likelihood.stops import (
    Filtered,
    Request,
    Stop,
    log_weights,
    reported_chance,
)
from epitwin.inference.likelihood.thinning import thinned
from epitwin.model.graph import TIME
from epitwin.model.system import ROUNDING, System

MOST_STATES = 4 * limits.MASTER_STATES  # over all the stops
MOST_WORK = 5e10  # on one case, in the units of abm/costs.py
TERM_WORK = 0.15  # of one term in a step of the series
STOP_WORK = 30_000
CUT_TOLERANCE = 1e-10  # the chance of being cut off, beside that of what is seen
CAP_GROWTH = 1.4


@dataclass(frozen=True, eq=False)
class MasterEquation:
    """It raises Unavailable where the model or its size does not allow it."""

    stops: list[Stop]
    most_states: int = MOST_STATES
    most_work: float = MOST_WORK
    # If so, a model without end is cut off ever further out, until that no longer matters.
    # Otherwise every state is followed, and such a model is refused.
    may_cut_off: bool = False

    def filter(self, request: Request) -> Filtered:
        found = Filtered.blank(request, len(self.stops))
        each_stop = request.numbers[:, np.newaxis] * len(self.stops) + np.arange(len(self.stops))
        offsets = uniforms(request.seed, each_stop, request.branch)
        for case in range(request.cases):
            rows = np.array([case])
            found.put(rows, self._solved(request.taken(rows), offsets[case]))
        return found

    def _solved(self, request: Request, offsets: np.ndarray) -> Filtered:
        z = request.system.whole_start.copy()
        for name, [value] in request.own.items():
            z[request.system.names.index(name)] = value
        system, stops, layout = _prepared(self, request.system, tuple(z[: request.system.n]))
        for name in system.spec.observed:
            reported_chance(system, name, z, 0)  # for its check, since the rates may now use it
        cap = self._first_cap(layout) if self.may_cut_off else math.inf
        while True:
            walk = _Walk(system, layout, z.copy(), request, self.most_work)
            found = walk.through(stops, spaces(layout, cap, self.most_states), offsets)
            if walk.cut_off <= CUT_TOLERANCE:
                return found
            cap = math.ceil(CAP_GROWTH * cap)

    def _first_cap(self, layout: Layout) -> int:
        most = max(sum(layout.start), *(seen.high for stop in self.stops for seen in stop.seen))
        return math.ceil(most + 8 * math.sqrt(most) + 16)


class _Prepared(NamedTuple):
    system: System
    stops: list[Stop]
    layout: Layout


@lru_cache(maxsize=4)
def _prepared(method: MasterEquation, system: System, start: tuple[float, ...]) -> _Prepared:
    _require_steady_rules(system, method.stops[-1].t)
    system, stops = thinned(system, method.stops)
    z = np.append(start, system.start[system.n :])
    return _Prepared(system, stops, Layout.of(system, z, stops, not method.may_cut_off))


def _require_steady_rules(system: System, t_end: float) -> None:
    """They may change at set times, by events that give parameters known values."""
    graph = system.graph
    if system.continuous:
        raise Unavailable(f"{system.names[system.continuous[0]]} is continuous")
    if TIME in graph.variables(system.rates):
        raise Unavailable("its rates depend on t")
    for event in system.events:
        if event.when is not None:
            raise Unavailable(f"{event.name} has a `when`")
        touched = {i for i, _ in event.sets} | graph.variables(event.nodes)
        if min(event.at) <= t_end and (event.moves or not touched.isdisjoint(range(system.n))):
            raise Unavailable(f"{event.name} changes or reads a count")


class _Walk:
    """The chances of the states of one case, on their way from stop to stop."""

    def __init__(
        self, system: System, layout: Layout, z: np.ndarray, request: Request, most_work: float
    ) -> None:
        self.cut_off = 0.0  # the chance of being cut off, beside that of what was seen
        self._system = system
        self._layout = layout
        self._z = z  # for the variables that the states do not follow
        self._request = request
        self._most_work = most_work
        self._t = 0.0
        self._cut_on_the_way = 0.0  # to the next stop
        self._work = 0.0

    def through(
        self, stops: list[Stop], found_spaces: list[Space], offsets: np.ndarray
    ) -> Filtered:
        request = self._request
        found = Filtered.blank(request, len(stops))
        schedule = self._system.schedule(stops[-1].t)
        arriving = np.ones(1)
        for k, (stop, space) in enumerate(zip(stops, found_spaces, strict=False)):
            if not space.size:
                if self.cut_off:  # the way to it may lie beyond the cap
                    break
                raise ModelError(self._impossible(stop))
            enters = space.entries >= 0
            chances = np.bincount(space.entries[enters], arriving[enters], minlength=space.size)
            self._cut_on_the_way = 0.0
            while schedule and schedule[0][0] <= stop.t:
                time, event = schedule.pop(0)
                chances = self._moved(chances, space, time, np.ones(space.size))
                self._apply(event)
            ends = space.counts[:, space.ends]
            logs = log_weights(self._system, stop, self._variables(ends), request.dispersions)
            best = logs.max(initial=-np.inf)
            weights = np.zeros(space.size)
            if best > -np.inf:
                weights[space.ends] = np.exp(logs - best)
            chances = self._moved(chances, space, stop.t, weights)
            arriving = chances[space.ends] * weights[space.ends]
            total = arriving.sum()
            if cut := self._cut_on_the_way:
                self.cut_off += cut / max(total * math.exp(best), cut)
            if not total:
                break
            arriving /= total
            found.logs[0] += best + math.log(total)
            found.passed[0] += 1
            if request.samples and (request.at_every_stop or stop is stops[-1]):
                with np.errstate(divide="ignore"):
                    [picks], _ = resampled(np.log([arriving]), offsets[[k]], request.samples)
                sample = self._whole(ends[:, picks])
                sample[:, stop.zeroed(self._system)] = 0
                found.states[0, k if request.at_every_stop else 0] = sample
        found.work[0] = self._work
        return found

    def _impossible(self, stop: Stop) -> str:
        system = self._system
        if stop.t == 0:
            why = f"it starts at {system.describe(system.whole_start)}. Set that with --start"
        else:
            why = "no run can get there from its start and the rows before. Check those"
        return (
            f"{system.name} cannot make {stop.in_words()}: {why}, or use a --likelihood that "
            "allows for errors, such as poisson."
        )

    def _variables(self, counts: np.ndarray) -> dict[int, np.ndarray]:
        return dict(enumerate(self._z)) | dict(zip(self._layout.followed, counts, strict=True))

    def _whole(self, counts: np.ndarray) -> np.ndarray:
        """A row of all the variables for each state."""
        z = np.tile(self._z, (counts.shape[1], 1))
        z[:, list(self._layout.followed)] = counts.T
        return z

    def _apply(self, number: int) -> None:
        event = self._system.events[number]
        values = self._system.graph.evaluate(event.nodes, self._z.copy(), self._t)
        if not np.isfinite(values).all():
            raise self._system.event_error(number, self._z, self._t)
        self._z[[i for i, _ in event.sets]] = values

    def _moved(
        self, chances: np.ndarray, space: Space, t: float, weights: np.ndarray
    ) -> np.ndarray:
        """The chances at time t. They are accurate for the states that have some weight."""
        span, self._t = t - self._t, t
        rates, is_bad = self._rates(space)
        leaving = rates.sum(axis=0)
        fastest = leaving.max()
        step_work = TERM_WORK * (rates.size + space.size)
        if self._work + fastest * span * step_work > self._most_work:
            raise Unavailable("the master equation would take too long")
        if fastest * span:
            shares = rates / fastest
            edge = np.flatnonzero(space.is_cut_off.any(axis=0))
            step = Step(
                stays=1 - leaving / fastest,
                sources=space.sources,
                shares=np.take_along_axis(shares, space.sources, axis=1) * space.has_source,
                edge=edge,
                edge_shares=(shares[:, edge] * space.is_cut_off[:, edge]).sum(axis=0),
            )
            later, room = np.zeros((2, space.size))
            steps, cut_off = uniformise(chances, step, fastest * span, weights, later, room)
            self._work += steps * step_work + STOP_WORK
            self._cut_on_the_way += cut_off
            chances = later
        for state in np.flatnonzero(is_bad & (chances > 0))[:1]:
            raise self._system.rate_error(self._whole(space.counts[:, [state]])[0], t, whole=True)
        return chances

    def _rates(self, space: Space) -> tuple[np.ndarray, np.ndarray]:
        """As (transitions, states), and whether each state has a bad one. Nothing leaves that."""
        system = self._system
        rates = np.empty(space.sources.shape)
        for j, rate in enumerate(
            system.graph.evaluate(system.rates, self._variables(space.counts))
        ):
            rates[j] = np.where(space.can_happen[j], rate, 0)
        is_bad = np.asarray(~((rates >= -ROUNDING) & (rates < np.inf)).all(axis=0))
        rates[is_bad | (rates < 0)] = 0
        return rates, is_bad
