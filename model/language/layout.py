"""Compartments and their strata, laid out as numbered scalar variables."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from epitwin.base import limits
from epitwin.base.errors import ModelError, choose, located
from epitwin.model.language.spec import ModelSpec


class Alignment(NamedTuple):
    """Compartments that act together, stratum by stratum, as the two ends of a transition do."""

    labels: list[str]  # of the strata; empty if none of the compartments is split
    strata: int  # how many there are, or 1 if there are no labels
    places: dict[str, list[int]]  # each compartment's variable in each stratum

    def places_or_outside(self, name: str | None) -> Sequence[int | None]:
        """For an end that may be missing, as the source of a birth is."""
        return [None] * self.strata if name is None else self.places[name]


class Layout:
    """A compartment's `places` are the numbers of its variables, one for each stratum."""

    def __init__(self, spec: ModelSpec) -> None:
        self.names: list[str] = []  # of the variables, as in "S[town]"
        self.places: dict[str, list[int]] = {}  # of both "S" and "S[town]"
        self.labels: dict[str, list[str]] = {}  # of each compartment that has strata
        for name, compartment in spec.compartments.items():
            if compartment.by is None:
                self._add(name, [name])
            else:
                with located(f'compartment "{name}"'):
                    labels = spec.strata[choose(compartment.by, spec.strata, "stratum")]
                self.labels[name] = labels
                self._add(name, [f"{name}[{label}]" for label in labels])

        with located("infected"):
            self.infected = self._all_places(spec.infected)
        with located("population"):
            members = spec.compartments if spec.population is None else spec.population
            self.population = self._all_places(members)

    def _add(self, compartment: str, variables: list[str]) -> None:
        first = len(self.names)
        if first + len(variables) > limits.COMPARTMENTS:
            raise ModelError(
                f"the strata make more than {limits.COMPARTMENTS:,} compartments. Use fewer."
            )
        self.names += variables
        self.places[compartment] = list(range(first, len(self.names)))
        for place, variable in enumerate(variables, first):
            self.places[variable] = [place]

    def _all_places(self, names: Iterable[str]) -> list[int]:
        return sorted({place for name in names for place in self.find(name)})

    def find(self, name: str) -> list[int]:
        """The places of a name that a user wrote."""
        return self.places[choose(name, self.places, "compartment")]

    def align(self, names: Iterable[str | None]) -> Alignment:
        """Those that are split must share their labels. The others act in every stratum."""
        places = {name: self.find(name) for name in names if name is not None}
        split = [name for name in places if name in self.labels]
        if not split:
            return Alignment(labels=[], strata=1, places=places)
        labels = self.labels[split[0]]
        if any(self.labels[name] != labels for name in split):
            raise ModelError(
                f"{' and '.join(split)} have different strata. Name single strata, as in "
                f"{split[0]}[{labels[0]}], or give a `routing` matrix."
            )
        for name in places:
            if name not in self.labels:
                places[name] = places[name] * len(labels)
        return Alignment(labels=labels, strata=len(labels), places=places)
