"""Compartments and their strata, laid out as numbered scalar variables."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, choose, located
from epitwin.base.names import labels_of, stem
from epitwin.model.language.arrays import Value
from epitwin.model.language.axes import Strata, in_words, kept_axes
from epitwin.model.language.spec import ModelSpec


class Part(NamedTuple):
    """A compartment, or what some labels select of it, as S[young] does."""

    variables: np.ndarray  # their numbers, with an axis for each of `by`
    by: tuple[str, ...]

    @property
    def places(self) -> list[int]:
        return list(self.variables.ravel().tolist())


class Alignment(NamedTuple):
    """Compartments that act together, stratum by stratum, as the two ends of a transition do."""

    by: tuple[str, ...]  # the strata; empty if none of the compartments is split
    labels: list[str]  # of each stratum, or of each combination of them, as in "young,town"
    places: dict[str, list[int]]  # each compartment's variable in each of those

    @property
    def strata(self) -> int:
        """How many there are, or 1 if there are no labels."""
        return len(self.labels) or 1

    def places_or_outside(self, name: str | None) -> Sequence[int | None]:
        """For an end that may be missing, as the source of a birth is."""
        return [None] * self.strata if name is None else self.places[name]


class Layout:
    """A compartment's `places` are the numbers of its variables. Its last stratum runs fastest."""

    def __init__(self, spec: ModelSpec) -> None:
        self.strata = Strata.of(spec)
        self.names: list[str] = []  # of the variables, as in "S[town]"
        self._parts: dict[str, Part] = {}  # of both "S" and "S[town]"
        for name, compartment in spec.compartments.items():
            with located(f'compartment "{name}"'):
                for stratum in compartment.strata:
                    choose(stratum, spec.strata, "stratum")
            self._add(name, compartment.strata)

        self.continuous = self._all_places(
            name for name, compartment in spec.compartments.items() if compartment.continuous
        )
        with located("infected"):
            self.infected = self._all_places(spec.infected)
        with located("population"):
            self.population = self._population(spec)

    def _add(self, compartment: str, by: tuple[str, ...]) -> None:
        first = len(self.names)
        shape = self.strata.shape(by)
        if first + math.prod(shape) > limits.COMPARTMENTS:
            raise ModelError(
                f"the strata make more than {limits.COMPARTMENTS:,} compartments. Use fewer."
            )
        variables = [f"{compartment}[{label}]" for label in self.labels(by)] or [compartment]
        self.names += variables
        self._parts[compartment] = Part(np.arange(first, len(self.names)).reshape(shape), by)
        for place, variable in enumerate(variables, first):
            self._parts[variable] = Part(np.array(place), ())

    def _population(self, spec: ModelSpec) -> list[int]:
        if spec.population is None:
            return sorted(set(range(len(self.names))) - set(self.continuous))
        for name in spec.population:
            if self.is_continuous(name):
                raise ModelError(f"{name} is continuous, so it holds no individuals. Leave it out.")
        return self._all_places(spec.population)

    def _all_places(self, names: Iterable[str]) -> list[int]:
        return sorted({place for name in names for place in self.find(name)})

    def labels(self, by: Sequence[str]) -> list[str]:
        """Of each combination of these strata. Without strata there are none."""
        combinations = product(*(self.strata.labels[stratum] for stratum in by))
        return [",".join(labels) for labels in combinations if labels]

    def part(self, name: str) -> Part:
        """What a name that a user wrote stands for."""
        whole = self._parts.get(stem(name))
        if name in self._parts or whole is None or not labels_of(name):
            return self._parts[choose(name, self._parts, "compartment")]
        if len(labels_of(name)) > len(whole.by):
            split = f"is split by {in_words(whole.by)} alone" if whole.by else "has no strata"
            raise ModelError(f"unknown compartment '{brief(name)}': {stem(name)} {split}.")
        try:
            selection = self.strata.select(labels_of(name), whole.by, whole.variables.shape)
        except ModelError as error:
            raise ModelError(f"unknown compartment '{brief(name)}': {error}") from None
        by = tuple(map(str, kept_axes(whole.by, selection)))
        return Part(np.asarray(whole.variables[selection]), by)

    def find(self, name: str) -> list[int]:
        """The places of a name that a user wrote."""
        return self.part(name).places

    def is_continuous(self, name: str) -> bool:
        return self.find(name)[0] in self.continuous

    def align(self, names: Iterable[str | None]) -> Alignment:
        """One must have all the strata. The others are repeated over those that they lack."""
        parts = {name: self.part(name) for name in names if name is not None}
        widest = max(parts, key=lambda name: len(parts[name].by), default="")
        by = parts[widest].by if parts else ()
        places = {}
        for name, part in parts.items():
            if len(by) == 1 and self.labels(part.by) == self.labels(by):
                places[name] = part.places  # two strata with the same labels count as one
            elif set(part.by) <= set(by):
                arranged = Value(part.variables, part.by).arranged(by).array
                places[name] = np.broadcast_to(arranged, self.strata.shape(by)).ravel().tolist()
            else:
                raise ModelError(
                    f"{widest} and {name} have different strata. Name single strata, as in "
                    f"{self.names[parts[widest].places[0]]}, or give a `routing` matrix."
                )
        return Alignment(by, self.labels(by), places)
