"""The events of an SBML model as ours.

Ours act in turn, each on the state that the one before has left, and have no delay. Where SBML
means something else, a second event or a parameter of our own keeps what is needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from epitwin.base.errors import located
from epitwin.model.language.syntax import names_used
from epitwin.model.sbml.document import refusal
from epitwin.model.sbml.library import SbmlObject, Table
from epitwin.model.sbml.probe import Probe
from epitwin.model.sbml.quantities import Quantities
from epitwin.model.sbml.timing import NEVER, Window, window_of


@dataclass(frozen=True, eq=False)
class SbmlEvent:
    """As the document has it, with its formulas translated."""

    name: str
    trigger: str
    sets: dict[str, str]
    delay: str | None
    priority: str | None
    was_true: bool  # whether the trigger counts as true before the start, as in all of Level 2
    persistent: bool  # whether the event still happens if its trigger lapses while it waits
    values_from_trigger_time: bool

    @property
    def is_delayed(self) -> bool:
        """Whether it may be, for some parameters."""
        return self.delay not in (None, "0.0")

    @property
    def place(self) -> str:
        return f'event "{self.name}"'


def read_events(quantities: Quantities) -> list[SbmlEvent]:
    """Without those that set nothing."""
    events = []
    for number, element in enumerate(quantities.model.getListOfEvents(), 1):
        name = element.getId() or str(number)
        if element.getNumEventAssignments():
            with located(f'event "{name}"'):
                events.append(_read_event(quantities, element, name))
    return events


def _read_event(quantities: Quantities, element: SbmlObject, name: str) -> SbmlEvent:
    def text(part: SbmlObject | None) -> str:
        math = None if part is None else part.getMath()
        return quantities.formulas.text(math, quantities.symbols)

    trigger = element.getTrigger()
    return SbmlEvent(
        name=name,
        trigger=text(trigger),
        sets=dict(map(quantities.assignment, element.getListOfEventAssignments())),
        delay=text(element.getDelay()) if element.isSetDelay() else None,
        priority=text(element.getPriority()) if element.isSetPriority() else None,
        was_true=trigger.getInitialValue(),
        persistent=trigger.getPersistent(),
        values_from_trigger_time=element.getUseValuesFromTriggerTime(),
    )


class Events:
    """The `events` and `conditions` of the model file. `our_own` says that epitwin wrote it."""

    def __init__(
        self, events: Sequence[SbmlEvent], quantities: Quantities, probe: Probe, our_own: bool
    ) -> None:
        self._quantities = quantities
        self._probe = probe
        self.conditions: list[str] = []
        self._preparing: list[Table] = []  # these come first, so they see no other event's work
        self._acting: list[Table] = []

        self._windows = {event: window_of(event.trigger, probe) for event in events}
        if not our_own and self._kinds_interfere():
            self._windows = dict.fromkeys(events)
        self._set_at: dict[str, set[float | None]] = {}  # by the events so far; see `_fixed_time`
        for event in self._by_priority(events):
            with located(event.place):
                self._add(event)
            for name in event.sets:
                self._set_at.setdefault(name, set()).add(self._fixed_time(event))

    def tables(self, stored: Callable[[dict[str, str]], Table]) -> list[Table]:
        """`stored` gives new values to the compartments that hold them."""
        return [each | {"set": stored(each["set"])} for each in self._preparing + self._acting]

    def _kinds_interfere(self) -> bool:
        """Whether a timed event and another may fire together, and touch the same quantity.

        Ours with `at` act before any `when` is looked at, so then all of them need `when`.
        """
        timed = [event for event, window in self._windows.items() if window]
        others = [
            event
            for event, window in self._windows.items()
            if not window and ("t" in self._probe.reads(event.trigger) or not event.was_true)
        ]
        return self._affects(timed, others) or self._affects(others, timed)

    def _affects(self, writers: list[SbmlEvent], readers: list[SbmlEvent]) -> bool:
        changed = {name for event in writers for name in event.sets}
        formulas = [text for event in readers for text in (event.trigger, *event.sets.values())]
        return any(changed & self._probe.reads(formula) for formula in formulas)

    def _by_priority(self, events: Sequence[SbmlEvent]) -> list[SbmlEvent]:
        """Highest first, and otherwise as in the file."""
        priorities = dict.fromkeys(events, 0.0)
        for event in events:
            if event.priority is None:
                continue
            with located(event.place):
                if names_used(event.priority) or not all(self._windows.values()):
                    raise refusal("a priority, other than a number among events at set times,")
            priorities[event] = self._probe.first_value(event.priority)
        return sorted(events, key=lambda event: -priorities[event])

    def _add(self, event: SbmlEvent) -> None:
        window = self._windows[event]
        if event.delay is not None:
            self._check_delay(event.delay, is_timed=window is not None)
        if window is None:
            self._add_triggered(event)
        else:
            self._add_timed(event, window)

    def _check_delay(self, delay: str, is_timed: bool) -> None:
        if not self._probe.is_constant(delay):
            raise refusal("a delay that varies")
        length = self._probe.first_value(delay)
        if not length >= 0:
            raise refusal(f"a delay of {length:g}")
        if length > 0 and not is_timed:
            raise refusal("a delay, in a model whose events wait for more than a set time,")
        if names_used(delay):  # so that it holds for any parameters that a user gives
            self.conditions.append(f"{delay} >= 0" if is_timed else f"{delay} == 0")

    def _add_timed(self, event: SbmlEvent, window: Window) -> None:
        acts = f"({window.opens} + {event.delay})" if event.is_delayed else window.opens
        conditions = window.fires(event.was_true, window.opens if event.persistent else acts)

        def at(time: str) -> Table:
            if conditions:
                time = f"where({' and '.join(conditions)}, {time}, {NEVER})"
            return {"at": time if names_used(time) else self._probe.first_value(time)}

        if at(acts) != {"at": NEVER}:
            sets = self._new_values(event, at(window.opens), event.is_delayed)
            self._acting.append({"name": event.name, **at(acts), "set": sets})

    def _add_triggered(self, event: SbmlEvent) -> None:
        when = event.trigger
        if event.was_true:  # then it must be false before it can fire
            armed = self._new_parameter("armed")
            self._preparing.append({"when": f"not {when}", "once": True, "set": {armed: "1"}})
            when = f"{armed} and {when}"
        sets = self._new_values(event, {"when": when}, is_delayed=False)
        if not event.persistent and self._may_be_overtaken(event, event.trigger):
            sets = {name: f"where({event.trigger}, {new}, {name})" for name, new in sets.items()}
        self._acting.append({"name": event.name, "when": when, "set": sets})

    def _new_values(self, event: SbmlEvent, triggered: Table, is_delayed: bool) -> dict[str, str]:
        """Those that could change before the event acts are noted down when it is `triggered`."""
        if not event.values_from_trigger_time:
            return event.sets
        sets = dict(event.sets)
        notes = {}
        for name, value in event.sets.items():
            changes_meanwhile = is_delayed and not self._probe.is_constant(value)
            if changes_meanwhile or self._may_be_overtaken(event, value):
                sets[name] = self._new_parameter(f"{name}_next")
                notes[sets[name]] = value
        if notes:
            self._preparing.append({**triggered, "set": notes})
        return sets

    def _may_be_overtaken(self, event: SbmlEvent, formula: str) -> bool:
        """Whether an event that goes first, at the same moment, can change the formula's value."""
        time = self._fixed_time(event)
        earlier = [self._set_at[name] for name in self._probe.reads(formula) & self._set_at.keys()]
        return any(time is None or None in times or time in times for times in earlier)

    def _fixed_time(self, event: SbmlEvent) -> float | None:
        """When it acts. None unless that is the same in every run, whatever the parameters."""
        window = self._windows[event]
        if window is None or names_used(window.opens) or event.is_delayed:
            return None
        return self._probe.first_value(window.opens)

    def _new_parameter(self, wanted: str) -> str:
        name = self._quantities.new_name(wanted)
        self._quantities.parameters[name] = 0
        return name
