"""The counts that a model starts with, at any size."""

from typing import NamedTuple

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, located
from epitwin.model.language.layout import Layout
from epitwin.model.language.scope import Scope
from epitwin.model.language.spec import ModelSpec, Quantity


class Start(NamedTuple):
    counts: np.ndarray  # of each compartment
    size: float  # the size that was asked for, or else the written size
    written_size: float  # the population's total in [compartments]


def starting_counts(spec: ModelSpec, layout: Layout, scope: Scope) -> Start:
    """The written counts, scaled to the size, with those of [start] then laid over them."""
    counts = np.zeros(len(layout.names))
    for name, compartment in spec.compartments.items():
        with located(f'compartment "{name}"'):
            counts[layout.places[name]] = _counts_of(name, compartment.start, layout, scope)

    written_size = float(counts[layout.population].sum())
    size = written_size if spec.size is None else float(spec.size)
    if size != written_size:
        if not written_size:
            raise ModelError("the population starts empty, so it cannot be given a size.")
        counts = counts * size / written_size

    is_given = np.zeros(len(counts), dtype=bool)
    for name, given in spec.start.items():
        with located(f'start "{name}"'):
            given_counts = _counts_of(name, given, layout, scope)
        counts[layout.places[name]] = given_counts
        is_given[layout.places[name]] = True
    if is_given[layout.population].any():
        _fill(counts, is_given, layout.population, size, size_is_given=spec.size is not None)

    if counts.max() > limits.COUNT:
        raise ModelError(f"at this size a count passes {limits.COUNT:g}. Use a smaller size.")
    return Start(counts, size, written_size)


def _counts_of(compartment: str, given: Quantity, layout: Layout, scope: Scope) -> np.ndarray:
    value = scope.evaluate(given, "start")
    counts = value.for_each(len(layout.find(compartment)), "the count").array
    wrong = counts[~((counts >= 0) & (counts <= limits.COUNT))]  # written so that nan is wrong
    if wrong.size:
        raise ModelError(f"the count is {wrong[0]:g}, but must be from 0 to {limits.COUNT:g}.")
    return counts


def _fill(
    counts: np.ndarray,
    is_given: np.ndarray,
    population: list[int],
    size: float,
    size_is_given: bool,
) -> None:
    """Scale the counts that were not given, in place, so that the population has its size."""
    others = [i for i in population if not is_given[i]]
    given_total = sum(counts[i] for i in population if is_given[i])
    others_total = counts[others].sum()
    if others_total and given_total <= size:
        counts[others] = counts[others] * (size - given_total) / others_total
        return
    if not others_total and not size_is_given:
        return  # the counts that were given are the whole population, and set its size
    if not np.isclose(given_total, size, rtol=1e-12):
        raise ModelError(
            f"the counts given add up to {given_total:,.10g}, but the size is {size:,.10g}. "
            "Change them, or give the size that you mean with --size."
        )
