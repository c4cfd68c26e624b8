"""Runs that each have their own state, parameters and stream, wherever they have got to."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epitwin.abm.streams import streams
from epitwin.model.outcomes import Ends
from epitwin.model.system import System

INFECTED_BIT = 1  # of a signature


class Particles(NamedTuple):
    """Each array has a row for each run. `ensemble.advance` takes them on to a later time.

    When the infection goes at time t, an engine sets the run's extinction time to t and adds t to
    its infected time. When the infection comes, it sets the first to inf and takes t from the
    second.
    """

    numbers: np.ndarray  # which runs of the seed they began as
    t: np.ndarray
    z: np.ndarray  # with hidden stages, counters, own parameters and what events have set
    streams: np.ndarray  # the state of each one's random generator
    due: np.ndarray  # the place of the next timed event in the system's schedule
    signatures: np.ndarray  # whether anyone is infected, and which triggers held when last seen
    readings: np.ndarray  # of the system's gauges
    extinction_times: np.ndarray  # inf while the infection is there; nan if it has never come
    infected_times: np.ndarray
    steps: np.ndarray  # how many events or leaps so far

    @classmethod
    def start(
        cls,
        system: System,
        seed: int,
        numbers: np.ndarray,
        own: Mapping[str, np.ndarray] | None = None,
        branch: tuple[int, ...] = (),
    ) -> "Particles":
        """At t = 0. `own` has each run's value of each of the system's own variables."""
        z = np.tile(system.whole_start, (len(numbers), 1))
        for i, name in enumerate(system.names):
            if own and name in own:
                z[:, i] = own[name]
        return cls._beginning(system, numbers, z, streams(seed, numbers, branch))

    @classmethod
    def at(cls, system: System, t: float, z: np.ndarray, streams: np.ndarray) -> "Particles":
        """In the states z at time t, when every event up to then has had its effect."""
        particles = cls._beginning(system, np.arange(len(z)), z, streams)
        particles.t[:] = t
        particles.due[:] = len(system.schedule(t))
        for bit, holds in enumerate(system.graph.evaluate(system.triggers, z.T, t), 1):
            particles.signatures[:] += 2.0**bit * holds
        return particles

    @classmethod
    def _beginning(
        cls, system: System, numbers: np.ndarray, z: np.ndarray, streams: np.ndarray
    ) -> "Particles":
        """In the states z at t = 0, before any event."""
        runs = len(numbers)
        is_present = z[:, list(system.cases)].any(axis=1)
        return cls(
            numbers=numbers,
            t=np.zeros(runs),
            z=z,
            streams=streams,
            due=np.zeros(runs, dtype=np.int64),
            # No trigger counts as holding yet, so one that holds at the start sets off its event.
            signatures=np.where(is_present, INFECTED_BIT, 0.0),
            readings=_first_readings(system, z),
            extinction_times=np.where(is_present, np.inf, np.nan),
            infected_times=np.zeros(runs),
            steps=np.zeros(runs),
        )

    @classmethod
    def joined(cls, parts: "Sequence[Particles]") -> "Particles":
        return cls._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    @property
    def runs(self) -> int:
        return len(self.t)

    def copied(self) -> "Particles":
        return Particles._make(array.copy() for array in self)

    def taken(self, rows: np.ndarray) -> "Particles":
        """Copies of these rows, which may repeat. Copies go the same way until `reseeded`."""
        return Particles._make(array.take(rows, axis=0) for array in self)

    def reseeded(self, seed: int, branch: tuple[int, ...]) -> "Particles":
        """Each with a fresh stream, which depends on the seed, the branch and its row."""
        return self._replace(streams=streams(seed, np.arange(self.runs), branch))


def _first_readings(system: System, z: np.ndarray) -> np.ndarray:
    readings = np.zeros((len(z), len(system.gauges)))
    now = Ends(z, readings, durations=np.zeros(len(z)), t=0.0)
    for k, gauge in enumerate(system.gauges):
        if gauge.kind == "peak":
            readings[:, k] = now.values(system.graph, [gauge.node])[:, 0]
    return readings
