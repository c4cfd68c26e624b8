"""Refusing a run that could never finish, long before it has used up its limit of events."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.base.threads import LSODA_LOCK
from epitwin.model.codegen import function
from epitwin.model.system import System

FIRST_CHECK = 2**-12  # the share of its limit that a run uses before the first forecast
FORECAST_WORK = 100_000  # a forecast stops after about so many evaluations of one rate


@lru_cache(maxsize=4)
def _rates_and_triggers(system: System) -> Callable[..., list[float]]:
    return function(system.graph, system.rates + system.triggers)


def _usable_rates(system: System, z: np.ndarray, t: float) -> np.ndarray:
    """A bad rate counts as 0, and a rate fades as its source runs out of individuals."""
    rates = np.array(_rates_and_triggers(system)(z.tolist(), t)[: len(system.rates)])
    supply = [min((z[i] for i, _ in each.needs), default=1) for each in system.transitions]
    for j in system.smooth:
        supply[j] = supply[j] > 0
    return np.where(np.isfinite(rates), np.maximum(rates, 0), 0) * np.clip(supply, 0, 1)


@lru_cache(maxsize=4)  # since a filter advances its particles many times
def _first_total_rate(system: System) -> float:
    return float(system.firing_rates(_usable_rates(system, system.whole_start, 0.0)).sum())


class Watchdog:
    """Forecasts the events left in a run from its mean drift, each time that they double."""

    def __init__(self, system: System, t_end: float, limit: float, advice: str) -> None:
        self.system = system
        self.t_end = t_end
        self.limit = limit
        self.advice = advice
        self.next_check = limit * FIRST_CHECK
        self._evaluate = _rates_and_triggers(system)
        if _first_total_rate(system) * t_end > limit:
            self._refuse_if_endless(system.whole_start, 0.0, 0)

    def check(self, z: np.ndarray, t: float, events: float) -> None:
        """Of a run that has had so many events, and is in state z at time t."""
        if events >= self.next_check:
            self.next_check = 2 * events
            self._refuse_if_endless(np.array(z), t, events)

    def _refuse_if_endless(self, z: np.ndarray, t: float, events: float) -> None:
        later_z, later_t, later_events = self._forecast(z, t, events)
        if later_events > self.limit:
            system = self.system
            busiest = system.transitions[int(np.argmax(_usable_rates(system, later_z, later_t)))]
            raise ModelError(
                f'{system.name}, transition "{busiest.name}": from t = {t:.6g}, where '
                f"{system.describe(z)}, a run would take more than the limit of {self.limit:.0e} "
                "events. If the model grows without bound, limit that rate; otherwise "
                f"{self.advice}."
            )

    def _forecast(self, z: np.ndarray, t: float, events: float) -> tuple[np.ndarray, float, float]:
        """The state, the time and the count of events, as far ahead as the drift can tell.

        An event of the model may change everything, so the forecast ends at the next one.
        """
        from scipy.integrate import LSODA

        def drift(elapsed: float, y: np.ndarray) -> np.ndarray:
            return self._drift(y, t + elapsed)

        coming = [time for time, _ in self.system.schedule(self.t_end) if time >= t]
        horizon = min([*coming, self.t_end])
        y = np.append(z, events)
        with LSODA_LOCK, np.errstate(all="ignore"):
            solver = LSODA(drift, 0, y, max(horizon - t, 0), rtol=1e-3)
            triggers = self._triggers(z, t)
            for _ in range(FORECAST_WORK // (10 + len(self.system.rates))):
                if y[-1] > self.limit or solver.status != "running":
                    break
                solver.step()
                if self._triggers(solver.y[:-1], t + solver.t) != triggers:
                    break
                y = solver.y
        return y[:-1], t + solver.t, y[-1]

    def _drift(self, y: np.ndarray, t: float) -> np.ndarray:
        """Of y, which is the state followed by the count of events."""
        rates = _usable_rates(self.system, y[:-1], t)
        change = np.zeros(len(y))
        for transition, rate in zip(self.system.transitions, rates, strict=True):
            for i, amount in transition.change:
                change[i] += amount * rate
        change[-1] = self.system.firing_rates(rates).sum()
        return change

    def _triggers(self, z: np.ndarray, t: float) -> list[float]:
        return self._evaluate(z.tolist(), t)[len(self.system.rates) :]
