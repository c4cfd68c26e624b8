"""Runs that go on from the states of [resume], as a System whose t = 0 is the time of those states.

Its rates read a shifted clock, it has only the events that are still to come, and each run's state
is in its own variables. So engines, outcomes and splitting need know nothing of resuming.
"""

from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, located
from epitwin.base.names import stem
from epitwin.model.changes import Event
from epitwin.model.graph import TIME
from epitwin.model.language.state import armed_flag
from epitwin.model.language.writing import plain_keys
from epitwin.model.own_values import Group, sets_the_start
from epitwin.model.past import Columns, Past, lost_states, timed_by, times_up_to
from epitwin.model.stages import staged
from epitwin.model.system import System, rounded_time
from epitwin.model.variants import with_parameters

ROW = "(row of the states)"  # among a run's values, which row it goes on from


class Resumption:
    """How the runs of a system go on from its [resume]. It refuses one that changes the past."""

    def __init__(self, system: System) -> None:
        self._system = system
        with located(system.name):
            self._past = past = Past(system)
            assert system.spec.resume
            self._superseded = system.spec.resume.superseded
            if sets_the_start(past.model, self._superseded):
                raise lost_states("start")
            self._check_times(system, exempt=())
            self._check_past_events_are_kept()
        self.t = past.t
        self.rows = past.rows

    @cached_property
    def parameters(self) -> Columns:
        """Every parameter that a run takes from its row."""
        return {
            name: column
            for name, column in self._past.states.items()
            if name in self._system.parameters and name not in self._superseded
        }

    @cached_property
    def constants(self) -> Columns:
        """Those of `parameters` that are no part of the state, since no event set them."""
        varying = self._past.varying
        return {name: column for name, column in self.parameters.items() if name not in varying}

    def elapsed(self, time: float) -> float:
        """From t to a time. It is found in decimals, so that times that coincided still do."""
        return float(Decimal(str(time)) - Decimal(str(self.t)))

    def group(self, group: Group, rows: np.ndarray) -> Group:
        """Runs that were to begin at the start, each going on from its row instead."""
        system, columns = self._resumed(group.system)
        ranges = {name: (float(each.min()), float(each.max())) for name, each in columns.items()}
        own = {name: column[rows] for name, column in columns.items()}
        return Group(
            group.rows, replace(system, own={**system.own, **ranges}), {**group.own, **own}
        )

    @cached_property
    def on_average(self) -> System:
        """From the mean of the rows, parameters included."""
        means = {name: _mean(column) for name, column in self.constants.items()}
        return self._resumed(with_parameters(self._system, means))[0]

    @property
    def mean_counts(self) -> dict[str, float]:
        """Of each compartment, over all its hidden stages."""
        counts = self.on_average.named(self.on_average.start)
        return {name: counts[name] for name in self._system.compartments}

    def check_mean_state(self) -> None:
        """Refuse to take it for the start of an ODE, if no run could be in such a state."""
        for difference in [*self._differing_flags(), *self._differing_pasts()][:1]:
            raise ModelError(
                f"the states of [resume] differ in whether {difference}, so there is no mean "
                "state to start it from."
            )

    def _differing_flags(self) -> list[str]:
        system = self.on_average
        means = zip(system.names[system.n :], system.start[system.n :], strict=True)
        return [
            name.strip("()")
            for name, mean in means
            if stem(name) not in system.parameters and 0 < mean < 1
        ]

    def _differing_pasts(self) -> list[str]:
        """Judging by the rows that have the least and the greatest value of each parameter."""
        if not self._timed_by_row:
            return []
        columns = self.constants
        rows = {int(pick(each)) for each in columns.values() for pick in (np.argmin, np.argmax)}
        pasts = []
        for row in rows:
            values = {name: float(column[row]) for name, column in columns.items()}
            pasts.append(times_up_to(with_parameters(self._system, values), self.t))
        differing = [name for name in pasts[0] if len({len(past[name]) for past in pasts}) > 1]
        return [f"{name} has happened" for name in differing]

    def _resumed(self, system: System) -> tuple[System, Columns]:
        """The system from the mean state, and each row's value of the variables that rows give."""
        stages = staged(system)
        with located(system.name):
            columns = {**self._counts(stages), **self._other_variables(stages)}
            stages = replace(stages, events=self._events_to_come(stages))
            stages, holding = _not_firing_while_held(stages, self._past.holding)
        columns |= holding
        start = stages.start.copy()
        for i, name in enumerate(stages.names):
            if name in columns:
                start[i] = _mean(columns[name])
        resumed = replace(
            _with_clock_shifted(stages, self.t),
            name=f"{system.name}, with t counted from {self.t:g}",  # as messages will give it
            start=start,
            t_end=self.elapsed(system.t_end),
        )
        return resumed, columns

    def _counts(self, stages: System) -> Columns:
        """A compartment that is new is left at its written start."""
        before = self._past.model.compartments
        written = {_written_name(name) for name in before}
        now = [name for name in stages.compartments if _written_name(name) in written]
        for name in sorted(set(before) ^ set(now))[:1]:
            raise ModelError(
                f"the strata or the hidden stages of {_written_name(name)} are not those of the "
                "states in [resume]. Keep its strata and the shape of its stay as they were."
            )
        return {name: self._past.states[name] for name in before}

    def _other_variables(self, stages: System) -> Columns:
        past = self._past
        varying = [name for name in past.varying if name not in self._superseded]
        columns = past.variables(stages, varying)
        for name in past.states:
            if stem(name) in varying and name in past.model.names and name not in columns:
                raise ModelError(
                    f"no event sets {stem(name)} any more, so it cannot go on from its value in "
                    "[resume]. Give it a value."
                )
        flags = (armed_flag(event.name) for event in past.model.events)
        kept = [name for name in flags if name in past.states and name in stages.names]
        return columns | {name: past.states[name] for name in kept}

    @cached_property
    def _timed_by_row(self) -> set[str]:
        """The model's own events whose times were fitted, so that each row has its own past."""
        return timed_by(self._system, self.constants) & self._past.times.keys()

    def _events_to_come(self, system: System) -> tuple[Event, ...]:
        """On the shifted clock. One at t itself is to come only if it is new."""
        self._check_times(system, exempt=self._timed_by_row)
        so_far = times_up_to(system, self._past.t)
        events = []
        for event in system.events:
            happened = self._past.times.get(event.name, [])
            if event.name in self._timed_by_row:
                happened = so_far[event.name]
            times = [time for time in event.at if time not in happened]
            if event.every:
                times = [rounded_time(event.at[0] + len(happened) * event.every)]
            if times or event.when is not None:
                events.append(replace(event, at=tuple(map(self.elapsed, times))))
        return tuple(events)

    def _check_times(self, system: System, exempt: Collection[str]) -> None:
        t = self._past.t
        for name, times in times_up_to(system, t).items():
            happened = self._past.times.get(name, [])
            added = [time for time in times if time < t and time not in happened]
            removed = [time for time in happened if time not in times]
            if name in exempt or not (added or removed):
                continue
            if added:
                change = f"would happen at t = {added[0]:g}"
            else:
                change = f"has happened at t = {removed[0]:g}, and now would not"
            raise ModelError(
                f"{name} {change}. That changes the past, since the runs resume at t = {t:g}. "
                f"Change only what happens from {t:g} on, or leave out --resume."
            )

    def _check_past_events_are_kept(self) -> None:
        """One that is over cannot be given another effect."""
        model = self._past.model
        pairs = zip(self._system.spec.events, self._system.events, strict=True)
        now = {event.name: (entry, event) for entry, event in pairs}
        for old_entry, old in zip(model.spec.events, model.events, strict=True):
            entry, event = now.get(old.name, (old_entry, old))
            is_over = event.at and not event.every and max(event.at) <= self._past.t
            was_timed = self._past.times[old.name]
            if is_over and was_timed and plain_keys(entry) != plain_keys(old_entry):
                raise ModelError(
                    f"{old.name} is over by t = {self._past.t:g}, where the runs resume, so to "
                    "replace it changes the past. Add a new event, or leave out --resume."
                )


def _written_name(variable: str) -> str:
    """Of its compartment, without a stratum or a hidden stage."""
    return stem(variable).partition("#")[0]


def _mean(column: np.ndarray) -> float:
    """Equal values give just that value, with no rounding error."""
    return float(np.clip(column.mean(), column.min(), column.max()))


def _not_firing_while_held(system: System, holding: Columns) -> tuple[System, Columns]:
    """A trigger that holds already is blocked by a flag, which an event clears when it lapses."""
    graph = system.graph.copy()
    flags: dict[str, np.ndarray] = {}
    events = []
    for event in system.events:
        if event.when is None or event.name not in holding:
            events.append(event)
            continue
        flag = len(system.names) + len(flags)
        flags[f"(the `when` of {event.name} holds)"] = holding[event.name]
        fires = graph.make("min", event.when, graph.make("sub", graph.one, graph.var(flag)))
        lapses = graph.make("min", graph.make("sub", graph.one, event.when), graph.var(flag))
        events.append(replace(event, when=fires))
        events.append(Event(event.name, when=lapses, sets=((flag, graph.zero),)))
    if sum(event.when is not None for event in events) > limits.TRIGGERS:
        raise ModelError(
            f"over {limits.TRIGGERS} events have `when`, if those that hold on resuming are "
            "counted twice. Join some, or use `at`."
        )
    names = (*system.names, *flags)
    start = np.append(system.start, np.zeros(len(flags)))
    return replace(system, graph=graph, names=names, start=start, events=tuple(events)), flags


def _with_clock_shifted(system: System, t: float) -> System:
    """Its expressions read t at what is now time 0. The gauges of outcomes never read the time."""
    graph = system.graph.copy()
    clock = {TIME: graph.make("add", graph.var(TIME), graph.const(t))}

    def shifted(node: int) -> int:
        return graph.substitute([node], clock)[0]

    events = tuple(
        replace(
            event.with_nodes([shifted(node) for node in event.nodes]),
            when=None if event.when is None else shifted(event.when),
        )
        for event in system.events
    )
    columns = graph.substitute(list(system.columns.values()), clock)
    outcomes = {name: replace(o, node=shifted(o.node)) for name, o in system.outcomes.items()}
    return replace(
        system.with_rates(graph, graph.substitute(system.rates, clock)),
        events=events,
        columns=dict(zip(system.columns, columns, strict=True)),
        outcomes=outcomes,
    )
