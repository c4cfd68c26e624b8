"""Runs of one model that each have their own values of some parameters.

Where it can, a run carries its values as variables of its state, so that all the runs share one
System. A parameter that shapes the system itself, such as the time of an event, cannot be carried:
the model is flattened again for each value of it.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.model.bulk import Table
from epitwin.model.distributions import Gamma
from epitwin.model.language.arrays import Value
from epitwin.model.language.flatten import flatten
from epitwin.model.language.parameters import names_behind, rows_sum_to
from epitwin.model.language.spec import ModelSpec
from epitwin.model.language.start import Start, in_whole_individuals, starting_counts
from epitwin.model.language.state import State
from epitwin.model.operations import Range
from epitwin.model.stages import first_stages, staged
from epitwin.model.structure.arrivals import can_return
from epitwin.model.system import HUGE, System
from epitwin.model.variants import with_parameters

Values = Mapping[str, np.ndarray]  # for each name, a value for each run
SAME_SIZE = 1e-12  # written sizes this close, relative to each other, differ only by rounding


class BadValue(ModelError):
    """One run's values break the model. Its two arguments are the reason, and those values."""

    def __str__(self) -> str:
        return str(self.args[0])

    @property
    def values(self) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.args[1].items())


class Group(NamedTuple):
    """The runs that share a system."""

    rows: np.ndarray
    system: System  # with hidden stages, if it has own variables
    own: Values  # of those variables, for these rows


def can_carry(system: System, values: Values) -> bool:
    """Whether runs can carry all these parameters. The values are all of theirs, or a sample."""
    if not values:
        return True
    shaping = names_behind(system.spec, _fixed_quantities(system.spec))
    if any(name in shaping or system.parameters[name].ndim for name in values):
        return False
    first = _of_run(system, values, 0)
    try:
        symbolic = _symbolic(first, list(values))
    except ModelError:  # as when one is among the times of `interp`
        return False
    if _tables(symbolic) < _tables(first):
        return False  # as with interp(t, days, exp(b * y)), whose every row would be a variable
    if can_return(symbolic, first.t_end) != can_return(first, first.t_end):
        return False  # only with a number for N is it seen that N - S - R is the infected
    if not sets_the_start(system, values):
        return True
    return _has_one_scale(_own_starts(first, _Parameters(first, list(values)), values))


def _tables(system: System) -> int:
    """How many long tables its rates read."""
    graph = system.graph
    return sum(isinstance(graph[node].op, Table) for node in graph.order(system.rates))


def sets_the_start(system: System, parameters: Collection[str]) -> bool:
    spec = system.spec
    counts = [*spec.start.values(), *(each.start for each in spec.compartments.values())]
    return not names_behind(spec, counts).isdisjoint(parameters)


def groups(system: System, values: Values, runs: int, carry: bool) -> Iterator[Group]:
    """All the runs as one group if they `carry` their values. A bad value is refused."""
    if not values:
        yield Group(np.arange(runs), system, {})
    elif carry:
        yield Group(np.arange(runs), *_carrying(_of_run(system, values, 0), values))
    else:
        for rows in _alike(values):
            yield Group(rows, _of_run(system, values, rows[0]), {})


def _of_run(system: System, values: Values, row: int) -> System:
    chosen = {name: float(column[row]) for name, column in values.items()}
    try:
        return with_parameters(system, chosen)
    except ModelError as error:
        raise BadValue(str(error), chosen) from None


def _alike(values: Values) -> list[np.ndarray]:
    """The rows of each set of runs that have the same values, in order of their first rows."""
    rows_of: dict[tuple[float, ...], list[int]] = {}
    for row, key in enumerate(zip(*(column.tolist() for column in values.values()), strict=True)):
        rows_of.setdefault(key, []).append(row)
    return [np.array(rows) for rows in rows_of.values()]


def _fixed_quantities(spec: ModelSpec) -> list[object]:
    """The times of events, and the shapes of stays and traits."""
    fixed: list[object] = [trait.spread for trait in spec.individuals.values()]
    for event in spec.events:
        fixed += [event.at, event.every, event.first]
    for stay in (transition.dwell for transition in spec.transitions if transition.dwell):
        fixed.append(stay.spread)
        if stay.family is not Gamma:  # then its mean may change its number of stages
            fixed.append(stay.mean)
    return fixed


# In what follows, `first` is the system with the values of the first run.


def _symbolic(first: System, names: list[str]) -> System:
    return flatten(first.name, first.spec, first.growth, names, bool(first.outcomes))


def _carrying(first: System, values: Values) -> tuple[System, Values]:
    carrier = Carrier(first, list(values))
    for row in np.flatnonzero(carrier.breaks(values))[:1]:
        _of_run(first, values, row)  # for its error
    own = carrier.own(values)
    ranges = {name: (float(column.min()), float(column.max())) for name, column in own.items()}
    return replace(carrier.stages, own=ranges), own


class Carrier:
    """The model with some parameters as variables, made once for any number of their values.

    Each part of a rate that stays the same throughout a run, such as R0 / days or exp(-decay), is a
    further variable. It is then computed once, and not at every event.
    """

    def __init__(self, first: System, names: list[str]) -> None:
        self._first = first
        self._system = _symbolic(first, names)
        self._parameters = _Parameters(first, names)
        self._sets_the_start = sets_the_start(first, names)
        self.stages, self._parts = _with_rates_prepared(staged(self._system), names)

    def breaks(self, values: Values) -> np.ndarray:
        """For each run, whether its values break the model's bounds or conditions."""
        return self._parameters.break_conditions(values) | _lack_stays(self._system, values)

    def own(self, values: Values) -> Values:
        """The variables of `stages` that differ between these runs. A bad start is refused."""
        stages = self.stages
        first = self._first
        z = _variables(stages.names, stages.start, values)
        parts = stages.graph.evaluate(list(self._parts.values()), z)
        own = {**values, **dict(zip(self._parts, parts, strict=True))}
        if not self._sets_the_start:
            return own
        start = _own_starts(first, self._parameters, values)
        if not _has_one_scale(start):
            raise ModelError(
                f"{first.name}: a few of the values change the total of [compartments], by which "
                "rates are scaled to `size`. Keep that total fixed, or leave the size out."
            )
        counts = in_whole_individuals(
            start.counts * first.growth, first.population, first.continuous
        )
        return own | dict(zip(first_stages(self._system), counts.T, strict=True))

    def within(self, ranges: Mapping[str, Range]) -> System:
        """`stages`, for runs whose parameters may be anywhere in these ranges."""
        stages = self.stages
        parts = stages.graph.ranges(list(self._parts.values()), lambda i: ranges[stages.names[i]])
        own = {**ranges, **dict(zip(self._parts, parts, strict=True))}
        if self._sets_the_start:
            own |= dict.fromkeys(first_stages(self._system), (0.0, HUGE))
        return replace(stages, own=own)


class _Parameters:
    """Every parameter of the model, in each run."""

    def __init__(self, first: System, names: list[str]) -> None:
        self._spec = first.spec
        self._state = State(first.spec, growth=1, symbolic=names)

    def _numbers(self, values: Values, value: Value) -> np.ndarray:
        """With the runs on a first axis."""
        runs = _runs(values)
        if value.is_constant:
            return np.broadcast_to(value.array, (runs, *value.shape))
        state = self._state
        z = _variables(state.names, state.start, values)
        columns = state.graph.evaluate(value.array.ravel().tolist(), z)
        by_run = np.column_stack([np.broadcast_to(column, runs) for column in columns])
        return by_run.reshape(runs, *value.shape)

    def starts(self, values: Values) -> Start:
        state = self._state
        return starting_counts(
            self._spec, state.layout, state.scope, partial(self._numbers, values)
        )

    def break_conditions(self, values: Values) -> np.ndarray:
        """For each run, whether it breaks a parameter's bounds or one of the `conditions`."""
        scope = self._state.scope
        breaks = np.zeros(_runs(values), dtype=bool)
        for name, entry in self._spec.parameters.items():
            if scope.names[name].is_constant:
                continue
            found = self._numbers(values, Value(_as_rows(scope.names[name].array)))
            low = -np.inf if entry.min is None else entry.min
            high = np.inf if entry.max is None else entry.max
            breaks |= ~(np.isfinite(found) & (low <= found) & (found <= high)).all(axis=(1, 2))
            if entry.rows_sum_to is not None:
                breaks |= ~rows_sum_to(found.sum(axis=2), entry.rows_sum_to).all(axis=1)
        for condition in self._spec.conditions:
            holds = scope.evaluate(condition, "condition")
            breaks |= ~self._numbers(values, Value(holds.array.ravel())).all(axis=1)
        return breaks


def _as_rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, array.shape[-1] if array.ndim else 1)


def _runs(values: Values) -> int:
    [runs] = {len(column) for column in values.values()}
    return runs


def _own_starts(first: System, parameters: _Parameters, values: Values) -> Start:
    """If some are impossible, the first such run is found by halving, and refused."""
    try:
        return parameters.starts(values)
    except ModelError:
        runs = _runs(values)
        if runs == 1:
            _of_run(first, values, 0)
        else:
            for half in (slice(runs // 2), slice(runs // 2, None)):
                part = {name: column[half] for name, column in values.items()}
                _own_starts(first, parameters, part)
        raise


def _has_one_scale(start: Start) -> bool:
    """Whether every run has the same size over written size, by which rates are scaled."""
    is_as_written = (start.size == start.written_size).all()
    return bool(is_as_written or np.ptp(start.written_size) <= SAME_SIZE * start.written_size[0])


def _variables(names: Collection[str], start: Collection[float], own: Values) -> dict[int, object]:
    """Each at the start: one number, or an array if it differs between the runs."""
    return {i: own.get(name, z) for i, (name, z) in enumerate(zip(names, start, strict=True))}


def _lack_stays(system: System, own: Values) -> np.ndarray:
    """For each run, whether the mean of a stay is not above 0."""
    nodes = [each.changing_mean for each in system.transitions if each.changing_mean is not None]
    lacks = np.zeros((), dtype=bool)
    for mean in system.graph.evaluate(nodes, _variables(system.names, system.start, own)):
        lacks = lacks | ~((mean > 0) & np.isfinite(mean))
    return lacks


def _with_rates_prepared(system: System, own: list[str]) -> tuple[System, dict[str, int]]:
    """With a variable for each steady part of a rate. With it come their names and nodes."""
    graph = system.graph.copy()
    steady = {system.names.index(name) for name in own} - system.set_by_events
    nodes = graph.order(system.rates)
    reads = dict(zip(nodes, graph.reads(nodes), strict=True))
    varying = [node for node in nodes if not reads[node] <= steady]
    used = [*system.rates, *(arg for node in varying for arg in graph[node].args)]
    parts = [node for node in dict.fromkeys(used) if graph[node].args and reads[node] <= steady]

    prepared = {f"(part {i})": part for i, part in enumerate(parts, 1)}
    variables = {part: graph.var(i) for i, part in enumerate(parts, len(system.names))}
    system = replace(
        system.with_rates(graph, graph.rewrite(system.rates, variables)),
        names=(*system.names, *prepared),
        start=np.append(system.start, graph.evaluate(parts, system.start)),
    )
    return system, prepared
