"""What a model file says, as one frozen record for each kind of table in it.

A field has the name of its key in docs/model-file.md, but `from` is `source` and `to` is `target`.
`reading.py` makes these records, `merging.py` lays one over another, and `writing.py` saves them.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from epitwin.base.names import stem
from epitwin.model.distributions import DISTRIBUTIONS, Distribution

FORMAT = 1  # the version of the model file that this release reads and writes
Quantity = float | str | np.ndarray  # a number, an expression or an array of numbers

_FIELD_OF_KEY = {"from": "source", "to": "target"}
_KEY_OF_FIELD = {name: key for key, name in _FIELD_OF_KEY.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """A record that remembers which of its fields were given, and in what order.

    Only those fields replace another table's in a merge, and only those are saved.
    So make one with `of` and change it with `updated`, which keep `given` true.
    """

    given: tuple[str, ...] = ()

    @classmethod
    def of(cls, **values: Any) -> Self:
        return cls(given=tuple(values), **values)

    @classmethod
    def from_keys(cls, keys: Mapping[str, object]) -> Self:
        """From checked values, under the keys of a model file."""
        return cls.of(**{_FIELD_OF_KEY.get(key, key): value for key, value in keys.items()})

    def to_keys(self) -> dict[str, object]:
        """The values that were given, under the keys of a model file."""
        return {_KEY_OF_FIELD.get(name, name): value for name, value in self.given_values().items()}

    def given_values(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.given}

    def updated(self, **values: object) -> Self:
        """With these fields given too. One that was given before keeps its place in the order."""
        return self.of(**(self.given_values() | values))

    def without(self, name: str) -> Self:
        """As if this field had been left out."""
        values = self.given_values()
        values.pop(name, None)
        return self.of(**values)


@dataclass(frozen=True, eq=False, kw_only=True)
class CompartmentSpec(Table):
    start: Quantity = 0.0  # its count at the written size
    by: str | Sequence[str] = ()  # the stratum that splits it, or several
    continuous: bool | None = None  # None acts as False, but may bring a warning

    @property
    def strata(self) -> tuple[str, ...]:
        return (self.by,) if isinstance(self.by, str) else tuple(self.by)


@dataclass(frozen=True, eq=False, kw_only=True)
class ParameterSpec(Table):
    value: Quantity | None = None  # a file may leave it to the model that it extends
    min: float | None = None
    max: float | None = None
    rows_sum_to: float | None = None
    shape: Sequence[str] | None = None  # a name for each axis


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionSpec(Table):
    """Of a stay, or of an individual trait."""

    distribution: str  # a key of DISTRIBUTIONS
    mean: Quantity = 1.0  # a stay gives its own, and a trait never does
    spread: Quantity | None = None  # in a file, its key is the family's `spread_key`
    restart: bool | None = None  # None acts as True, but may bring a warning

    @property
    def family(self) -> type[Distribution]:
        return DISTRIBUTIONS[self.distribution]

    @classmethod
    def from_keys(cls, keys: Mapping[str, object]) -> Self:
        spread_key = DISTRIBUTIONS[str(keys["distribution"])].spread_key
        return cls.of(**{"spread" if key == spread_key else key: keys[key] for key in keys})

    def to_keys(self) -> dict[str, object]:
        return {self.key_of(name): value for name, value in self.given_values().items()}

    def key_of(self, name: str) -> str:
        """What a model file calls this field."""
        if name == "spread" and self.family.spread_key:
            return self.family.spread_key
        return name


@dataclass(frozen=True, eq=False, kw_only=True)
class TransitionSpec(Table):
    """It has either `rate` or `dwell`. It has either `change`, or `source`, `target` or both."""

    name: str | None = None
    source: str | None = None
    target: str | None = None
    change: Mapping[str, int] | None = None  # compartment to amount
    rate: Quantity | None = None
    dwell: DistributionSpec | None = None
    routing: Quantity | None = None
    infection: bool | None = None  # None leaves it to be told from what the transition does
    replace: bool = False

    @property
    def default_name(self) -> str:
        """As in "S->I", "->S" for a birth, or "A+B->C"."""
        if self.change is None:
            return f"{self.source or ''}->{self.target or ''}"
        losing = [name for name, amount in self.change.items() if amount < 0]
        gaining = [name for name, amount in self.change.items() if amount > 0]
        return f"{'+'.join(losing)}->{'+'.join(gaining)}"


@dataclass(frozen=True, eq=False, kw_only=True)
class MoveSpec(Table):
    """It has either `fraction` or `count`."""

    source: str
    fraction: Quantity | None = None
    count: Quantity | None = None
    target: str | None = None  # None is out of the model


@dataclass(frozen=True, eq=False, kw_only=True)
class EventSpec(Table):
    """It has exactly one of `at`, `every` and `when`."""

    name: str | None = None
    at: Quantity | None = None
    every: Quantity | None = None
    first: Quantity | None = None
    when: str | None = None
    once: bool = False
    set: Mapping[str, Quantity] = field(default_factory=dict)
    add: Mapping[str, Quantity] = field(default_factory=dict)
    move: Sequence[MoveSpec] = ()
    together: bool | None = None  # None acts as False, but may bring a warning

    def sets(self, name: str) -> bool:
        """Whether it sets this parameter or compartment, or a part of it."""
        return any(stem(target) == name for target in self.set)


@dataclass(frozen=True, eq=False, kw_only=True)
class OutcomeSpec(Table):
    value: str | None = None  # None stands for the built-in outcome of the same name
    bins: Sequence[float] = ()  # the edges between them


@dataclass(frozen=True, eq=False, kw_only=True)
class UncertaintySpec(Table):
    """The distribution of one parameter, or else joint `draws` of several."""

    distribution: str = ""
    low: float = -math.inf
    high: float = math.inf
    mean: float = math.nan
    sd: float = math.nan
    shape: float = math.nan
    a: float = math.nan
    b: float = math.nan
    draws: Mapping[str, np.ndarray] = field(default_factory=dict)  # by parameter


@dataclass(frozen=True, eq=False, kw_only=True)
class ResumeSpec(Table):
    """The states at time `t` from which `risk` can go on. Merging fills in the other fields."""

    t: float = 0.0
    states: Mapping[str, np.ndarray] = field(default_factory=dict)  # by variable or parameter
    model: "ModelSpec | None" = None  # that the states belong to, once it has been changed
    superseded: Sequence[str] = ()  # the parameters that have been given other values since
    lost: str = ""  # "size" or "start", if a change of that has dropped the states


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelSpec(Table):
    """A whole model, or only some keys that are to be laid over one."""

    format: int = FORMAT
    description: str = ""
    time_unit: str = ""
    t_end: float = 100.0
    period: float | None = None
    size: float | None = None  # None keeps the written size
    infected: Sequence[str] = ()
    population: Sequence[str] | None = None  # None is every compartment
    outputs: Sequence[str] = ()
    ratios: Sequence[str] = ()
    conditions: Sequence[str] = ()
    strata: Mapping[str, list[str]] = field(default_factory=dict)  # name to labels
    compartments: Mapping[str, CompartmentSpec] = field(default_factory=dict)
    start: Mapping[str, Quantity] = field(default_factory=dict)  # counts that hold at any size
    parameters: Mapping[str, ParameterSpec] = field(default_factory=dict)
    derived: Mapping[str, Quantity] = field(default_factory=dict)
    individuals: Mapping[str, DistributionSpec] = field(default_factory=dict)  # by trait
    transitions: Sequence[TransitionSpec] = ()
    events: Sequence[EventSpec] = ()
    outcomes: Mapping[str, OutcomeSpec] = field(default_factory=dict)
    scenarios: Mapping[str, "ModelSpec"] = field(default_factory=dict)  # each is laid over this
    uncertainty: Mapping[str, UncertaintySpec] = field(default_factory=dict)
    resume: ResumeSpec | None = None
    # No key of a file. A fit puts here what it observes, with the chance that each one is counted.
    observed: Mapping[str, Quantity] = field(default_factory=dict)

    @property
    def uncertain_parameters(self) -> list[str]:
        entries = self.uncertainty.items()
        return [parameter for name, entry in entries for parameter in entry.draws or [name]]

    @cached_property
    def named_transitions(self) -> list[tuple[str, TransitionSpec]]:
        """Each with its own name, or else with "S->I", then "S->I (2)" and so on."""
        uses = Counter(entry.name for entry in self.transitions if entry.name is not None)
        named = []
        for entry in self.transitions:
            name = entry.name
            if name is None:
                name = entry.default_name
                uses[name] += 1
                if uses[name] > 1:
                    name = f"{name} ({uses[name]})"
            named.append((name, entry))
        return named
