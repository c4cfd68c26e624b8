"""What [resume] says has happened: its table, held against the model that it was made for."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, hint, located
from epitwin.base.names import stem
from epitwin.model.language.flatten import flatten
from epitwin.model.language.parameters import names_behind
from epitwin.model.language.state import armed_flag, set_flag
from epitwin.model.language.syntax import names_used
from epitwin.model.stages import staged
from epitwin.model.system import System

Columns = Mapping[str, np.ndarray]  # for each name, a value for each row of the table

_WHAT_TO_DO = {
    "size": "Leave the size as it is, or leave out --resume.",
    "start": "To add or move individuals, use an event at that time. Or leave out --resume.",
}


def lost_states(what: str) -> ModelError:
    """`what` is "size" or "start"."""
    return ModelError(
        f"the {what} is changed, which drops the states of [resume]: they belong to the {what} "
        f"that was fitted. {_WHAT_TO_DO[what]}"
    )


class Past:
    """Of a system with [resume]. Its `model` is the system before anything was laid over it."""

    def __init__(self, system: System) -> None:
        resume = system.spec.resume
        if resume is None:
            raise ModelError(
                "--resume needs a [resume] table, with the time and the states to go on from. "
                "`epitwin fit --engine gillespie --out FILE` writes a model that has one."
            )
        if resume.lost:
            raise lost_states(resume.lost)
        self.t = resume.t
        self.states = resume.states
        self.rows = len(next(iter(resume.states.values())))
        with located("resume"):
            self.model = staged(flatten(system.name, resume.model or system.spec))

    @cached_property
    def varying(self) -> list[str]:
        """The parameters that events set. Their columns hold the values that they have now."""
        spec = self.model.spec
        return [name for name in spec.parameters if any(e.sets(name) for e in spec.events)]

    @cached_property
    def times(self) -> dict[str, list[float]]:
        return times_up_to(self.model, self.t)

    def _is_set(self, variable: str) -> np.ndarray:
        """For each row, whether a parameter or an element has left its formula for its column."""
        spec = self.model.spec
        parameter = stem(variable)
        for flag in (set_flag(variable), set_flag(parameter)):
            if flag in self.states:
                return self.states[flag]
        if any(name in spec.parameters for name in names_used(spec.parameters[parameter].value)):
            return self._may_have_been_set(variable)
        return np.ones(self.rows)

    def _may_have_been_set(self, variable: str) -> np.ndarray:
        """Only of a `when` without `once` is it unknown whether it has fired."""
        fired = np.zeros(self.rows)
        for entry, event in zip(self.model.spec.events, self.model.events, strict=True):
            if variable not in (self.model.names[i] for i, _ in event.sets):
                continue
            if entry.once:
                fired = np.maximum(fired, 1 - self.states[armed_flag(event.name)])
            elif entry.when or self.times[event.name] or self._is_timed_by_row(event.name):
                fired[:] = 1
        return fired

    def _is_timed_by_row(self, event: str) -> bool:
        return event in timed_by(self.model, self.states)

    @cached_property
    def holding(self) -> Columns:
        """For each event whose `when` holds in some row: whether it does, in each."""
        if not self.model.triggers:
            return {}
        model = self._with_fitted_triggers()
        columns = self.variables(model, self.varying) | dict(self._counts_and_fitted())
        z = {i: columns.get(name, model.start[i]) for i, name in enumerate(model.names)}
        names = [event.name for event in model.events if event.when is not None]
        holds = model.graph.evaluate(model.triggers, z, self.t)
        return {
            name: np.broadcast_to(column, self.rows)
            for name, column in zip(names, holds, strict=True)
            if column.any()
        }

    def _counts_and_fitted(self) -> Columns:
        return {name: each for name, each in self.states.items() if stem(name) not in self.varying}

    def _with_fitted_triggers(self) -> System:
        """The model, with the fitted parameters that its triggers use as variables."""
        spec = self.model.spec
        used = names_behind(spec, [event.when for event in spec.events])
        fitted = [name for name in self.states if name in used and name in spec.parameters]
        with suppress(ModelError):  # one of them is an event's time too, and so stays as written
            return staged(flatten(self.model.name, spec, symbolic=fitted))
        return self.model

    def variables(self, stages: System, parameters: list[str]) -> dict[str, np.ndarray]:
        """The columns of these parameters in `varying`, and of their flags, for this system."""
        columns = {}
        for i, name in enumerate(stages.names):
            if stem(name) in parameters and name in self.states:
                is_set = self._is_set(name)
                columns[name] = np.where(is_set, self.states[name], stages.start[i])
                for flag in {set_flag(name), set_flag(stem(name))}.intersection(stages.names):
                    columns[flag] = np.maximum(is_set, columns.get(flag, 0))
        return columns

    def check_table(self) -> None:
        """Refuse columns that are missing or unknown, and values that no run could have."""
        continuous = [self.model.names[i] for i in self.model.continuous]
        with located("resume"):
            self._check_for_unknown_columns()
            self._check_for_missing_columns()
            for name, column in self.states.items():
                if name in continuous:
                    is_amount = (column >= 0) & (column <= limits.COUNT)
                    _check_values(name, column, is_amount, "it cannot be negative")
                elif name in self.model.compartments:
                    is_count = (column >= 0) & (column <= limits.COUNT) & (column % 1 == 0)
                    _check_values(name, column, is_count, "a count is whole, and not negative")
                elif stem(name) not in self.model.parameters:
                    _check_values(name, column, np.isin(column, (0, 1)), "a flag is 0 or 1")

    def _check_for_unknown_columns(self) -> None:
        model = self.model
        known = dict.fromkeys([*model.names, *model.parameters, *map(set_flag, self.varying)])
        for name in self.states:
            stages = [each for each in model.compartments if each.startswith(f"{name}#")]
            if stages:
                raise ModelError(
                    f"{name} has a `dwell`, so it needs a column for each of its hidden stages, "
                    f"{stages[0]} to {stages[-1]}, and none for their total."
                )
            if name not in known:
                raise ModelError(
                    f"the column '{brief(name)}' is no variable or parameter. {hint(name, known)}"
                )

    def _check_for_missing_columns(self) -> None:
        model = self.model
        flags = [name for event in model.events if (name := armed_flag(event.name)) in model.names]
        for name in model.compartments:
            self._require(name, "its count")
        for name in flags:
            self._require(name, "1 if the event is yet to happen, or else 0,")
        for name in model.names[model.n :]:
            if stem(name) in self.varying and self._may_have_been_set(name).any():
                self._require(name, "the value that events have left it with")

    def _require(self, name: str, content: str) -> None:
        if name not in self.states:
            raise ModelError(f"the states have no column '{name}'. Give {content} in each row.")


def _check_values(name: str, column: np.ndarray, is_right: np.ndarray, rule: str) -> None:
    for row in np.flatnonzero(~is_right)[:1]:
        raise ModelError(f"state {row + 1} has {name} = {column[row]:.15g}, but {rule}.")


def times_up_to(system: System, t: float) -> dict[str, list[float]]:
    """For each event by name, when it is scheduled, up to and including t."""
    times: dict[str, list[float]] = {event.name: [] for event in system.events}
    for time, number in system.schedule(t):
        times[system.events[number].name].append(time)
    return times


def timed_by(system: System, parameters: Columns) -> set[str]:
    """The names of the events whose times depend on these parameters."""
    spec = system.spec
    return {
        event.name
        for entry, event in zip(spec.events, system.events, strict=True)
        if not names_behind(spec, [entry.at, entry.every, entry.first]).isdisjoint(parameters)
    }
