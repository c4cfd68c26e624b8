"""A world's continuous quantities. They follow the same curves as in the compiled engines."""

import numpy as np

from epitwin.abm.agents.individual import Population
from epitwin.abm.gillespie.compiling import kernel
from epitwin.abm.gillespie.drift import END, START, Drift, is_outdated, plan
from epitwin.abm.gillespie.gauges import Gauges, follow_curves, integrate, read_afresh
from epitwin.abm.gillespie.program import Program


class Continuum:
    """It keeps up the system's gauges too, since those may read what moves between firings."""

    def __init__(self, population: Population) -> None:
        self._population = population
        self._system = system = population.blueprint.system
        self._drift = Drift.of(system)
        self._gauges = Gauges.of(Program.of(system))
        self._t = 0.0
        self._z = np.zeros(len(system.names))  # a copy of the population's, for compiled code
        self.readings = np.array([-np.inf if kind == "peak" else 0.0 for kind, _ in system.gauges])

    def move_to(self, t: float) -> None:
        """Along the present curves, which the clocks never outrun."""
        if t > self._t:
            _follow(self._gauges, self._drift, self._z, self._t, t, self.readings)
            self._t = t
            for i in self._system.moving:
                self._population.z[i] = float(self._z[i])

    def keep_up(self) -> None:
        """Plan new curves if the old ones have ended, or if the state has changed."""
        z = self._population.z
        t = self._t
        drift = self._drift
        self._z[:] = z[: len(self._z)]
        if not is_outdated(drift, self._z, t):
            return
        if not _plan(drift, self._z, t):
            if drift.is_stuck:
                raise self._system.stuck_error(z, t)
            raise self._system.rate_error(z, t, whole=True)
        numbers = [float(drift.step[START]), *drift.curves.ravel().tolist()]
        z[-len(numbers) :] = numbers
        self._population.clocks.follow_curves(t, float(drift.step[END]))

    def read(self, t: float) -> None:
        """Call it after each change of the state. One that has been stopped holds until t."""
        self._z[:] = self._population.z[: len(self._z)]
        _read(self._gauges, self._z, t, t - self._t, self.readings)


@kernel
def _plan(drift: Drift, z: np.ndarray, t: float) -> bool:
    return plan(drift, z, t)


@kernel
def _follow(
    gauges: Gauges, drift: Drift, z: np.ndarray, t: float, until: float, readings: np.ndarray
) -> None:
    follow_curves(gauges, drift, z, t, until, readings)


@kernel
def _read(gauges: Gauges, z: np.ndarray, t: float, held_for: float, readings: np.ndarray) -> None:
    read_afresh(gauges, z, t, readings)
    integrate(gauges, held_for, readings)
