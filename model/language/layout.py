"""Compartments and strata laid out as scalar variables, and their counts at any size."""

from typing import Any

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, choose, located
from epitwin.model.language.arrays import Scope, Value, describe
from epitwin.model.language.spec import Spec


def fitted(value: Value, count: int, what: str) -> Value:
    """`value` as one entry for each of `count` strata; a single number serves them all."""
    if value.shape not in ((), (1,), (count,)):
        wanted = f"a single number or a list of {count}" if count > 1 else "a single number"
        advice = "" if count > 1 or value.constant else " Add the strata up with sum(...)."
        raise ModelError(f"{what} is {describe(value.shape)}, but must be {wanted}.{advice}")
    return Value(np.broadcast_to(value.array, count))


class Layout:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.strata: dict[str, list[str]] = spec.get("strata", {})
        self.names: list[str] = []
        self.places: dict[str, list[int]] = {}  # both "x" and "x[town]"
        self.labels: dict[str, list[str]] = {}  # of each compartment that has strata
        for name, entry in spec["compartments"].items():
            columns = [name]
            if "by" in entry:
                with located(f'compartment "{name}"'):
                    self.labels[name] = self.strata[choose(entry["by"], self.strata, "stratum")]
                columns = [f"{name}[{label}]" for label in self.labels[name]]
            first = len(self.names)
            if first + len(columns) > limits.COMPARTMENTS:
                raise ModelError(
                    f"the strata make more than {limits.COMPARTMENTS:,} compartments. Use fewer."
                )
            self.names += columns
            self.places[name] = list(range(first, len(self.names)))
            self.places |= {column: [i] for i, column in enumerate(columns, first)}
        self.infected = self._listed("infected", [])
        self.population = self._listed("population", list(spec["compartments"]))

    def find(self, name: str) -> list[int]:
        return self.places[choose(name, self.places, "compartment")]

    def _listed(self, key: str, default: list[str]) -> list[int]:
        with located(key):
            return sorted({i for name in self.spec.get(key, default) for i in self.find(name)})

    def _counts(self, scope: Scope, given: Any, name: str) -> np.ndarray:
        counts = fitted(scope.read(given, "start"), len(self.find(name)), "the count").array
        wrong = counts[~((counts >= 0) & (counts <= limits.COUNT))]
        if wrong.size:
            raise ModelError(f"the count is {wrong[0]:g}, but must be from 0 to {limits.COUNT:g}.")
        return counts

    def start(self, scope: Scope) -> tuple[np.ndarray, float, float]:
        """The starting counts, the size asked for, and the written size."""
        counts = np.zeros(len(self.names))
        for name, entry in self.spec["compartments"].items():
            with located(f'compartment "{name}"'):
                counts[self.places[name]] = self._counts(scope, entry.get("start", 0.0), name)
        written = float(counts[self.population].sum())
        size = float(self.spec.get("size", written))
        if size != written:
            if not written:
                raise ModelError("the population starts empty, so it cannot be given a size.")
            counts = counts * size / written
        given = np.zeros(len(counts), dtype=bool)
        for name, value in self.spec.get("start", {}).items():
            with located(f'start "{name}"'):
                counts[self.find(name)] = self._counts(scope, value, name)
            given[self.places[name]] = True
        if given[self.population].any():
            self._fill(counts, given, size)
        if counts.max() > limits.COUNT:
            raise ModelError(f"at this size a count passes {limits.COUNT:g}. Use a smaller size.")
        return counts, size, written

    def _fill(self, counts: np.ndarray, given: np.ndarray, size: float) -> None:
        """Scale the counts that were not given, so that the population has its size."""
        others = [i for i in self.population if not given[i]]
        taken = sum(counts[i] for i in self.population if given[i])
        rest = counts[others].sum()
        if rest and taken <= size:
            counts[others] = counts[others] * (size - taken) / rest
        elif (rest or "size" in self.spec) and not np.isclose(taken, size, rtol=1e-12):
            raise ModelError(
                f"the counts given add up to {taken:,.10g}, but the size is {size:,.10g}. "
                "Change them, or give the size that you mean with --size."
            )
