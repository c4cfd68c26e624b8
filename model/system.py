"""The flat form of a model that every engine consumes: scalar variables and transitions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.base.names import stem, visible
from epitwin.model.changes import Event, Transition
from epitwin.model.distributions import Distribution
from epitwin.model.graph import TIME, Graph
from epitwin.model.language.spec import ModelSpec
from epitwin.model.language.start import in_whole_individuals
from epitwin.model.network import Network
from epitwin.model.operations import Range
from epitwin.model.outcomes import Gauge, Outcome, summed_variables

ROUNDING = 1e-9  # a rate this little below zero is rounding error, as in 0.3 - 0.1 * 3
HUGE = 1e30  # in interval arithmetic, it stands for any large count, time or parameter
_DESCRIBED_COMPARTMENTS = 12  # the most that a message shows of a state


@dataclass(frozen=True)
class Bounds:
    """The conditions that the model file puts on a parameter. None is no condition."""

    low: float | None
    high: float | None
    rows_sum_to: float | None = None

    def search_range(self, value: float) -> tuple[float, float]:
        """Where to look for another value. One that is not negative stays so, unless allowed."""
        low = self.low
        if low is None:
            low = 0 if value >= 0 else -math.inf
        high = math.inf if self.high is None else self.high
        return low, high


@dataclass(frozen=True, eq=False)
class System:
    """A model with its strata spelt out, and its expressions as nodes of one graph.

    The state z holds `n` compartments, then parameters that events set, then counters.
    A variable is known by its position in z.
    """

    name: str
    graph: Graph
    names: tuple[str, ...]  # of the variables
    n: int  # the number of compartments
    start: np.ndarray  # z at t = 0
    transitions: tuple[Transition, ...]
    events: tuple[Event, ...]
    infected: tuple[int, ...]  # the compartments that hold the infection
    population: tuple[int, ...]  # the compartments that the size counts
    k: float  # size / written size
    columns: Mapping[str, int]  # what results show: name to node
    groups: Mapping[str, tuple[str, ...]]  # a name in the model file to its columns
    t_end: float  # as the file gives it; a run may have another
    spec: ModelSpec  # what it was flattened from; only `model/` reads this
    parameters: Mapping[str, np.ndarray]  # their values at the start
    continuous: tuple[int, ...] = ()  # the compartments that are not made of individuals
    growth: float = 1  # what the whole start, and each `add`, has been multiplied by
    network: Network | None = None
    doubts: tuple[str, ...] = ()  # the warnings that its author has had
    traits: Mapping[str, Distribution] = field(default_factory=dict)  # those that vary among agents
    approximations: tuple[str, ...] = ()  # a sentence for each stay that stages only approximate
    carriers: str = ""  # a sentence, if `infected` leaves out a compartment that it needs
    period: float | None = None  # as the file gives it
    gauges: tuple[Gauge, ...] = ()  # what follows each run as it goes
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)  # only if it is `measured`
    # The variables with which each run starts at a value of its own, and the range of those values.
    own: Mapping[str, Range] = field(default_factory=dict)

    # What the model file says

    @property
    def description(self) -> str:
        return str(self.spec.description)

    @property
    def time_unit(self) -> str:
        return str(self.spec.time_unit)

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.names[: self.n]

    @property
    def infected_names(self) -> tuple[str, ...]:
        return tuple(self.names[i] for i in self.infected)

    @property
    def size(self) -> float:
        """The number of individuals in the population at the start."""
        size = float(self.start[list(self.population)].sum())
        is_whole = abs(size - round(size)) < 1e-12 * size + 1e-9  # but for rounding error
        return round(size) if is_whole else size

    @property
    def named_start(self) -> dict[str, float]:
        return dict(zip(self.compartments, self.start.tolist(), strict=False))

    @property
    def named_whole_start(self) -> dict[str, float]:
        return self.named_counts(self.whole_start)

    def named_counts(self, z: Sequence[float] | np.ndarray) -> dict[str, float]:
        """The compartments of a run's state. Those that hold individuals are integers."""
        counts: dict[str, float] = {name: int(z[i]) for i, name in enumerate(self.compartments)}
        return counts | {self.names[i]: float(z[i]) for i in self.continuous}

    @property
    def parameter_values(self) -> dict[str, float | np.ndarray]:
        """Each parameter as a float, or as an array that may be changed."""
        return {
            name: value.copy() if value.ndim else float(value)
            for name, value in self.parameters.items()
        }

    def bounds(self, parameter: str) -> Bounds:
        entry = self.spec.parameters[parameter]
        return Bounds(low=entry.min, high=entry.max, rows_sum_to=entry.rows_sum_to)

    @property
    def declared_whole(self) -> list[int]:
        """The compartments that have continuous = false."""
        entries = self.spec.compartments
        written = (stem(visible(name)) for name in self.compartments)
        return [i for i, name in enumerate(written) if entries[name].continuous is False]

    @property
    def has_given_start(self) -> bool:
        """Whether some starting counts, such as those of --start, hold at any size."""
        return bool(self.spec.start)

    @property
    def has_added_counts(self) -> bool:
        """Whether an event has `add` or moves a `count`. Such counts hold at any size."""
        adds = any("add" in event.given for event in self.spec.events)
        return adds or any(each.by_count for event in self.events for each in event.transfers)

    @property
    def agent_features(self) -> list[str]:
        """What only agents can honour, in words."""
        features = [f"individual {trait}" for trait in self.traits]
        if self.network:
            features.append("a contact network")
        return features

    # What follows from its transitions, events and start

    @cached_property
    def rates(self) -> list[int]:
        """The node of each transition's rate."""
        return [transition.rate for transition in self.transitions]

    @cached_property
    def triggers(self) -> list[int]:
        """The node of each `when`."""
        return [event.when for event in self.events if event.when is not None]

    @cached_property
    def set_by_events(self) -> set[int]:
        return {variable for event in self.events for variable, _ in event.sets}

    @cached_property
    def own_ranges(self) -> dict[int, Range]:
        """`own` by variable, without the compartments, which soon leave their ranges."""
        return {
            i: self.own[name]
            for i, name in enumerate(self.names)
            if name in self.own and i >= self.n
        }

    @property
    def has_own_starts(self) -> bool:
        """Whether runs start with different counts, so that `start` is only the first one's."""
        return not self.own.keys().isdisjoint(self.compartments)

    @cached_property
    def smooth(self) -> tuple[int, ...]:
        """The transitions that change only continuous quantities. They flow, and never fire."""
        continuous = set(self.continuous)
        changed = ({i for i, _ in each.change if i < self.n} for each in self.transitions)
        return tuple(j for j, own in enumerate(changed) if own and own <= continuous)

    @cached_property
    def firing(self) -> list[int]:
        """The transitions that are not smooth."""
        return sorted(set(range(len(self.transitions))) - set(self.smooth))

    def firing_rates(self, rates: np.ndarray) -> np.ndarray:
        """These rates, whose first axis is by transition, with 0 for the smooth ones."""
        rates = rates.copy()
        rates[list(self.smooth)] = 0
        return rates

    @cached_property
    def moving(self) -> list[int]:
        """The variables that smooth transitions change."""
        return sorted({i for j in self.smooth for i, _ in self.transitions[j].change})

    @cached_property
    def cases(self) -> tuple[int, ...]:
        """The infected compartments that are counted: those of individuals, if there are any."""
        return tuple(i for i in self.infected if i not in self.continuous) or self.infected

    @cached_property
    def lingering(self) -> tuple[int, ...]:
        """The continuous quantities in which the infection can outlast its cases."""
        return tuple(sorted(set(self.infected) - set(self.cases)))

    @property
    def has_outsiders(self) -> bool:
        """Whether some individuals are outside the population, as vectors are."""
        return len(self.population) + len(self.continuous) < self.n

    def headcount(self, z: Sequence[float] | np.ndarray) -> float:
        """How many individuals a state has, in the population or outside it."""
        return float(sum(z[: self.n]) - sum(z[i] for i in self.continuous))

    @cached_property
    def susceptible(self) -> list[int]:
        """The compartments whose members can be infected."""
        return sorted({i for t in self.transitions if t.infection for i, _ in t.needs})

    @cached_property
    def timed(self) -> bool:
        """Whether a rate or a trigger depends on t."""
        return TIME in self.graph.variables(self.rates + self.triggers)

    @property
    def counts_trigger_events(self) -> bool:
        """Whether a `when` reads a compartment, so that it fires at another time in each run."""
        return not self.graph.variables(self.triggers).isdisjoint(range(self.n))

    @property
    def autonomous(self) -> bool:
        """Whether what happens next depends on the counts alone."""
        return not self.timed and not self.events

    @cached_property
    def stoichiometry(self) -> np.ndarray:
        """The change in each variable (rows) at each transition (columns)."""
        matrix = np.zeros((len(self.names), len(self.transitions)))
        for j, transition in enumerate(self.transitions):
            for i, amount in transition.change:
                matrix[i, j] = amount
        return matrix

    @cached_property
    def never_negative(self) -> list[bool]:
        """For each rate, whether its form alone shows that it cannot be negative."""

        def box(variable: int) -> tuple[float, float]:
            if variable in self.own_ranges and variable not in self.set_by_events:
                return self.own_ranges[variable]
            is_count_or_time = variable < self.n
            return (0.0, HUGE) if is_count_or_time else (-HUGE, HUGE)

        return [low >= -ROUNDING for low, _ in self.graph.ranges(self.rates, box)]

    @cached_property
    def whole_start(self) -> np.ndarray:
        """The start in whole individuals."""
        z = self.start.copy()
        z[: self.n] = in_whole_individuals(z[: self.n], self.population, self.continuous)
        return z

    @cached_property
    def _lasting_stays(self) -> dict[int | None, dict[str, Transition]]:
        """The stays with restart = false, by compartment and then by name in the model file."""
        stays: dict[int | None, dict[str, Transition]] = {}
        for transition in self.transitions:
            if not transition.restarts:
                stays.setdefault(transition.source, {})[transition.group] = transition
        return stays

    def continued(self, source: int | None, target: int | None) -> dict[Transition, Transition]:
        """The stays in `target` that go on from one in `source`, when somebody moves there."""
        if source == target:
            return {}
        before = self._lasting_stays.get(source, {})
        after = self._lasting_stays.get(target, {})
        return {stay: before[group] for group, stay in after.items() if group in before}

    # Changed copies that need no new flattening; for those that do, see variants.py

    def starting_at(self, z: np.ndarray) -> "System":
        return replace(self, start=np.array(z, dtype=float), own={})

    def with_rates(self, graph: Graph, rates: Sequence[int]) -> "System":
        """With other rates, which are nodes of a copy of the graph."""
        pairs = zip(self.transitions, rates, strict=True)
        transitions = tuple(
            each if each.rate == rate else replace(each, rate=rate) for each, rate in pairs
        )
        return replace(self, graph=graph, transitions=transitions)

    def frozen(self) -> "System":
        """The compartments alone, with the rates that hold at t = 0 and no events."""
        graph = self.graph.copy()
        fixed = {i: graph.const(self.start[i]) for i in range(self.n, len(self.names))}
        fixed[TIME] = graph.zero
        is_changing = self.timed or len(self.names) > self.n
        rates = graph.substitute(self.rates, fixed) if is_changing else self.rates
        column_nodes = graph.substitute(list(self.columns.values()), fixed)
        return replace(
            self.with_rates(graph, rates),
            names=self.names[: self.n],
            start=self.start[: self.n],
            events=(),
            columns=dict(zip(self.columns, column_nodes, strict=True)),
        )

    def counting(self, counters: Mapping[str, Sequence[int]]) -> "System":
        """With one more variable and column for each named set of transitions: its count."""
        graph = self.graph.copy()
        transitions = list(self.transitions)
        columns = dict(self.columns)
        for counter, (name, counted) in enumerate(counters.items(), len(self.names)):
            columns[name] = graph.var(counter)
            for j in counted:
                change = (*transitions[j].change, (counter, 1))
                transitions[j] = replace(transitions[j], change=change)
        return replace(
            self,
            graph=graph,
            names=(*self.names, *counters),
            start=np.append(self.start, np.zeros(len(counters))),
            transitions=tuple(transitions),
            columns=columns,
        )

    def counting_infections(self) -> "System":
        infections = [j for j, transition in enumerate(self.transitions) if transition.infection]
        return self.counting({"(infections)": infections})

    def with_peak(self) -> "System":
        """With one gauge: the most infected at one time."""
        graph = self.graph.copy()
        infected = graph.total(map(graph.var, self.cases))
        return replace(self, graph=graph, gauges=(Gauge("peak", infected),))

    def with_flows(self) -> "System":
        """With each transition's cumulative count as a column under its name."""
        counters: dict[str, list[int]] = {}
        names_in_group: dict[str, list[str]] = {}
        for j, transition in enumerate(self.transitions):
            if transition.name:
                counters.setdefault(transition.name, []).append(j)
                names_in_group.setdefault(transition.group, []).append(transition.name)
        # With hidden stages, several transitions share a name.
        flows = {group: tuple(dict.fromkeys(names)) for group, names in names_in_group.items()}
        return replace(self.counting(counters), groups={**self.groups, **flows})

    # States and times

    def column_values(self, states: np.ndarray, t: np.ndarray | float = 0.0) -> np.ndarray:
        """The columns for an array of states, whose last axis is z and last but one is `t`."""
        nodes = list(self.columns.values())
        variables = [("var", (), i) for i in range(len(self.names))]
        if [self.graph[node] for node in nodes] == variables:
            return states  # the columns are the variables themselves
        values = self.graph.evaluate(nodes, np.moveaxis(states, -1, 0), t)
        return np.stack([np.broadcast_to(value, states.shape[:-1]) for value in values], axis=-1)

    def named(self, z: np.ndarray) -> dict[str, float]:
        """One state by column."""
        return dict(zip(self.columns, self.column_values(z).tolist(), strict=True))

    def is_total_infected(self, node: int) -> bool:
        return summed_variables(self.graph, node) == sorted(self.cases)

    def without_infected(self, z: np.ndarray) -> np.ndarray:
        """Of one state, or of several in rows."""
        z = z.copy()
        z[..., list(self.infected)] = 0
        return z

    def schedule(self, t_end: float) -> list[tuple[float, int]]:
        """(time, number of the event) for every timed event up to `t_end`, in order."""
        entries: list[tuple[float, int]] = []
        for number, event in enumerate(self.events):
            times: Sequence[float] = event.at
            if event.every:
                first = event.at[0]
                repeats = (t_end - first) / event.every + 2  # one to spare, in case of rounding
                if len(entries) + repeats > limits.SCHEDULED_EVENTS:
                    raise ModelError(
                        f"{self.name}, {event.name}: it would happen more than "
                        f"{limits.SCHEDULED_EVENTS:,} times. Raise `every`, or write it as a rate."
                    )
                times = [rounded_time(first + i * event.every) for i in range(int(repeats))]
            entries += [(time, number) for time in times if time <= t_end]
        return sorted(entries)

    # Messages, which every engine words alike

    def describe(self, z: Sequence[float] | np.ndarray, first: Sequence[int] = ()) -> str:
        """A state in words. In a large model it is cut short, and the variables `first` lead."""
        is_cut_short = self.n > _DESCRIBED_COMPARTMENTS
        shown = list(range(self.n))
        if is_cut_short:
            shown = list(dict.fromkeys([*first, *shown]))[:_DESCRIBED_COMPARTMENTS]
        own = [i for i in self.own_ranges if self.names[i] in self.parameters]
        text = ", ".join(f"{self.names[i]} = {z[i]:.10g}" for i in [*own, *shown])
        return f"{text}, ..." if is_cut_short else text

    def rate_error(self, z: Sequence[float] | np.ndarray, t: float, whole: bool) -> ModelError:
        """The error for a state at which a rate is negative or not finite.

        `whole` says whether the counts are whole numbers, as they are in a stochastic run.
        """
        rates = np.array(self.graph.evaluate(self.rates, z, t))
        for j, transition in enumerate(self.transitions):
            if _lacks_individuals(transition, z, whole and j not in self.smooth):
                rates[j] = 0.0
        j = _worst_rate(rates)
        transition = self.transitions[j]
        used = self.graph.variables([transition.rate]) - {TIME}
        state = self.describe(z, first=sorted(used))
        return ModelError(
            f'{self.name}, transition "{transition.name}": the rate is {rates[j]:.6g} at '
            f"t = {t:.6g}, where {state}. A rate must be finite and not negative: "
            "check its expression, or bound it with max(0, ...)."
        )

    def event_error(self, number: int, z: Sequence[float] | np.ndarray, t: float) -> ModelError:
        """The error for an event that cannot be applied to the state z."""
        return ModelError(
            f"{self.name}, {self.events[number].name}: at t = {t:.6g}, where {self.describe(z)}, "
            "it gives a count below 0, a value that is not finite, fractions outside 0 to 1 or "
            "a stay of no length. Bound the expression with min and max."
        )

    def stuck_error(self, z: Sequence[float] | np.ndarray, t: float) -> ModelError:
        return ModelError(
            f"{self.name}: at t = {t:.6g}, where {self.describe(z, self.continuous)}, a continuous "
            "quantity rests on a threshold in its own rate, or changes far too quickly to follow. "
            "Smooth the threshold, or put the quantity's steady value in [derived]."
        )

    def cascade_error(self, t: float) -> ModelError:
        return ModelError(
            f"{self.name}: at t = {t:.6g} events keep triggering each other. "
            "Change their `when` conditions, or add once = true."
        )


def _lacks_individuals(
    transition: Transition, z: Sequence[float] | np.ndarray, whole: bool
) -> bool:
    if whole:
        return any(z[i] < least for i, least in transition.needs)
    return any(z[i] <= 0 for i, _ in transition.needs)


def _worst_rate(rates: np.ndarray) -> int:
    """The first that is not finite, or else the most negative, or else the largest."""
    is_finite = np.isfinite(rates)
    if not is_finite.all():
        return int(np.argmin(is_finite))
    if rates.min() < 0:
        return int(np.argmin(rates))
    return int(np.argmax(rates))


def rounded_time(time: float) -> float:
    """Rounded to 15 digits, so that an output time and an event at 3 * 0.1 coincide."""
    return float(f"{time:.15g}")
