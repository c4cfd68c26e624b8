"""The master equation on the states near those that have a chance."""

import math

import numpy as np

from epitwin.base.compiling import kernel
from epitwin.base.errors import Unavailable
from epitwin.exact.master.changing.budget import ARRAY_NODE_WORK, Budget
from epitwin.exact.master.changing.rates import Rates
from epitwin.exact.master.changing.states import ABSENT, HAD, Numbering, has_infected
from epitwin.exact.master.changing.timetable import Period
from epitwin.model.system import ROUNDING

# A vector over a region has an entry for each state, and then these two:
EXTINCT = -2  # for good
LOST = ABSENT  # to a state outside the region
SINKS = 2

NO_BAD_RATE = -1

CALL_WORK = 10_000  # for each derivative, however few the states
SOLVER_WORK = 5  # for each state in each derivative, besides its transitions
LINK_WORK = 80  # to find where one transition leads from one state
LAYER_NODES = 40  # the NumPy calls in adding a layer, besides the rates'


@kernel
def _flow(
    scales: np.ndarray,
    shapes: np.ndarray,
    targets: np.ndarray,
    chances: np.ndarray,
    change: np.ndarray,
) -> int:
    """Add every flow of chance to `change`. Returns NO_BAD_RATE, or a state that has one."""
    for state in range(len(shapes)):
        chance = chances[state]
        if chance == 0:
            continue
        leaving = 0.0
        for j in range(len(scales)):
            rate = scales[j] * shapes[state, j]
            if 0 <= rate < math.inf:
                change[targets[state, j]] += rate * chance
                leaving += rate
            elif not -ROUNDING <= rate < 0:
                return state
        change[state] -= leaving * chance
    return NO_BAD_RATE


class Region:
    """Some states, in their order, and then all others within `depth` transitions of them."""

    def __init__(
        self, rates: Rates, period: Period, core: np.ndarray, depth: int, budget: Budget
    ) -> None:
        self._rates = rates
        self._period = period
        self._budget = budget
        numbering = Numbering.of(core)
        shapes = []
        targets = []
        layer = core
        for distance in range(depth + 1):
            known = len(numbering.rows)
            budget.hold(known)
            budget.spend(LINK_WORK * len(layer) * len(rates.change))
            budget.spend(ARRAY_NODE_WORK * (LAYER_NODES + rates.shape_nodes))
            shapes.append(rates.shapes(layer, period.z))
            targets.append(self._link(layer, shapes[-1] != 0, numbering, distance < depth))
            layer = numbering.rows[known:]
            if not len(layer):
                break
        self.states = numbering.rows
        size = len(self.states)
        self._shapes = np.concatenate(shapes)
        self._targets = (np.concatenate(targets) % (size + SINKS)).astype(np.uint32)
        self._has_individuals = self._shapes[:, rates.mixed].T != 0
        self._in_time = rates.in_time(self.states, period.z, budget)
        self._work = CALL_WORK + size * (len(rates.change) + SOLVER_WORK)

    def _link(
        self, layer: np.ndarray, happens: np.ndarray, numbering: Numbering, growing: bool
    ) -> np.ndarray:
        """Where each transition (columns) leads from each state (rows)."""
        sources, transitions = np.nonzero(happens)
        reached = layer[sources] + self._rates.change[transitions]
        is_infected = has_infected(self._rates.system, reached)
        reached[:, HAD] |= is_infected
        goes_on = is_infected | self._period.may_return
        number = numbering.add if growing else numbering.find
        targets = np.full(happens.shape, EXTINCT)
        targets[sources[goes_on], transitions[goes_on]] = number(reached[goes_on])
        return targets

    def _move_to(self, t: float) -> np.ndarray:
        """Bring the mixed shapes up to date, and return the scales."""
        self._budget.spend(self._work)
        scales, mixed_shapes = self._in_time(t)
        for k, j in enumerate(self._rates.mixed):
            self._shapes[:, j] = np.where(self._has_individuals[k], mixed_shapes[k], 0.0)
        return scales

    def forward(self, t: float, chances: np.ndarray) -> np.ndarray:
        """The derivative of the chance of each state: Kolmogorov's forward equation."""
        change = np.zeros(len(chances))
        bad = _flow(self._move_to(t), self._shapes, self._targets, chances, change)
        if bad != NO_BAD_RATE:
            where = self._rates.system.describe(self.states[bad])
            raise Unavailable(
                f"a rate is negative or not finite at t = {t:.6g} and {where}, which can be reached"
            )
        return change

    def backward(self, t: float, prospects: np.ndarray) -> np.ndarray:
        """The derivative of the chance of some future, from each state: the backward equation."""
        self._budget.spend(2 * self._work)
        rates = self._move_to(t) * self._shapes
        rates[~((rates > 0) & (rates < np.inf))] = 0.0  # going forward met no bad one
        gains = prospects[self._targets] - prospects[:-SINKS, np.newaxis]
        return np.append(-(rates * gains).sum(axis=1), np.zeros(SINKS))
