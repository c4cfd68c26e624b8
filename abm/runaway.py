"""Refusing a run that could never finish, long before it has used up its limit of events."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.base.threads import LSODA_LOCK
from epitwin.model.codegen import function
from epitwin.model.system import System


@lru_cache(maxsize=4)
def _evaluator(system: System) -> Callable[..., list[float]]:
    return function(system.graph, system.rates + system.triggers)


class Watchdog:
    """Forecasts the events left in a run from its mean drift, each time that they double."""

    def __init__(self, system: System, t_end: float, limit: float, advice: str) -> None:
        self.system, self.t_end, self.limit, self.advice = system, t_end, limit, advice
        self.next_check = limit / 2**12
        self.evaluate = _evaluator(system)
        start = system.whole_start
        if self._rates(start, 0.0).sum() * t_end > limit:
            self._forecast(start, 0.0, 0)

    def check(self, z: np.ndarray, t: float, events: float) -> None:
        if events >= self.next_check:
            self.next_check = 2 * events
            self._forecast(np.array(z), t, events)

    def _rates(self, z: np.ndarray, t: float) -> np.ndarray:
        rates = np.array(self.evaluate(z.tolist(), t)[: len(self.system.rates)])
        supply = [min((z[i] for i, _ in tr.needs), default=1) for tr in self.system.transitions]
        return np.where(np.isfinite(rates), np.maximum(rates, 0), 0) * np.clip(supply, 0, 1)

    def _forecast(self, z: np.ndarray, t: float, events: float) -> None:
        from scipy.integrate import LSODA

        system = self.system

        def drift(s: float, y: np.ndarray) -> np.ndarray:
            change, rates = np.zeros(len(y)), self._rates(y[:-1], t + s)
            for transition, rate in zip(system.transitions, rates, strict=True):
                for i, amount in transition.change:
                    change[i] += amount * rate
            change[-1] = rates.sum()
            return change

        def triggers(s: float, y: np.ndarray) -> list[float]:
            return self.evaluate(y[:-1].tolist(), t + s)[len(system.rates) :]

        # An event may change everything, so the forecast ends at the next one.
        horizon = min([time for time, _ in system.schedule(self.t_end) if time >= t] + [self.t_end])
        y = np.append(z, events)
        with LSODA_LOCK, np.errstate(all="ignore"):
            solver = LSODA(drift, 0, y, max(horizon - t, 0), rtol=1e-3)
            before = triggers(0, y)
            for _ in range(100_000 // (10 + len(system.rates))):
                if y[-1] > self.limit or solver.status != "running":
                    break
                solver.step()
                if triggers(solver.t, solver.y) != before:
                    break
                y = solver.y
        if y[-1] > self.limit:
            busiest = system.transitions[int(np.argmax(self._rates(y[:-1], t + solver.t)))]
            raise ModelError(
                f'{system.name}, transition "{busiest.name}": from t = {t:.6g}, where '
                f"{system.describe(z)}, a run would take more than the limit of {self.limit:.0e} "
                "events. If the model grows without bound, limit that rate; otherwise "
                f"{self.advice}."
            )
