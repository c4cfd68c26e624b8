"""The chance of extinction by each time, among the runs that have the infection by `t_end`."""

from collections.abc import Iterator

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.exact.master.changing.budget import Budget
from epitwin.exact.master.changing.forecast import Forecast
from epitwin.exact.master.changing.forward import Forward
from epitwin.exact.master.changing.returns import WayBack
from epitwin.exact.master.changing.timetable import timetable
from epitwin.exact.master.changing.turns import Markers
from epitwin.exact.master.transient import Curve
from epitwin.model.stages import staged
from epitwin.model.structure.events import idle_events
from epitwin.model.system import System

MOST_COMPARTMENTS = 63
ALLOWANCES = (2e-11, 1e-16)  # the chance that may be dropped at a time, in each attempt


class ChangingChain:
    """A system whose rules change before `t_end`, in the same way in every run."""

    def __init__(self, system: System, t_end: float, most_states: int) -> None:
        self._system = staged(system)
        if self._system.n > MOST_COMPARTMENTS:
            raise Unavailable(
                f"the master equation can follow at most {MOST_COMPARTMENTS} compartments"
            )
        self._t_end = t_end
        self._most_states = most_states
        idle = idle_events(system, t_end)
        self._periods = timetable(self._system, idle, t_end, Budget(t_end, most_states))

    @property
    def last_parameters(self) -> np.ndarray:
        """A state z that has the parameters with which every run ends."""
        return np.array(self._periods[-1].z)

    def curves(self, times: np.ndarray) -> Iterator[Curve]:
        """One attempt after another, each losing less. They share one budget."""
        if times[-1] > self._t_end:
            raise Unavailable("the rules after t_end are not followed")
        returns = [period.end for period in self._periods if period.may_return]
        end = max([float(times[-1]), *returns])
        budget = Budget(end, self._most_states)
        forecast = Forecast(self._system, end or self._t_end)
        budget.expect(forecast.least_work if end else 0.0)
        markers = Markers(self._system, self._t_end, budget)
        for allowance in ALLOWANCES:
            forward = Forward(markers, times, allowance, budget)
            forward.follow(self._periods, forecast)
            WayBack(self._system, forward.curve, allowance, budget).follow(forward.trail)
            yield _among_infected(forward, allowance)
            budget.expect(2 * budget.spent)  # to lose less takes more states, and faster ones


def _among_infected(forward: Forward, allowance: float) -> Curve:
    """One allowance more counts as lost, since the solver resolves nothing smaller."""
    infected = forward.ever_infected
    if infected <= 0:
        raise Unavailable("nobody is infected at the start, and no case comes by t_end")
    chances = np.clip(np.maximum.accumulate(forward.curve) / infected, 0, 1)
    return Curve(chances, float((forward.lost + allowance) / infected))
