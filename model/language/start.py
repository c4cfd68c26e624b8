"""The counts that a model starts with, at any size.

Counts are on the last axis of an array. Any axis before it is for runs that have their own start.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, located
from epitwin.model.language.arrays import Value
from epitwin.model.language.layout import Layout
from epitwin.model.language.scope import Scope
from epitwin.model.language.spec import ModelSpec, Quantity


class Start(NamedTuple):
    counts: np.ndarray  # of each compartment
    size: np.ndarray  # the size that was asked for, or else the written size
    written_size: np.ndarray  # the population's total in [compartments]


def starting_counts(
    spec: ModelSpec,
    layout: Layout,
    scope: Scope,
    numbers: Callable[[Value], np.ndarray] = lambda value: value.array,
) -> Start:
    """The written counts, scaled to the size, with those of [start] then laid over them.

    `numbers` turns a value of the scope into counts.
    """

    def counts_of(compartment: str, given: Quantity) -> np.ndarray:
        value = scope.evaluate(given, "start")
        return _checked(numbers(scope.for_each(value, layout.part(compartment).by, "the count")))

    written = []
    for name, compartment in spec.compartments.items():
        with located(f'compartment "{name}"'):
            written.append(counts_of(name, compartment.start))
    counts = np.concatenate(written, axis=-1)

    written_size = counts[..., layout.population].sum(axis=-1, keepdims=True)
    size = written_size if spec.size is None else np.full_like(written_size, spec.size)
    if (size != written_size).any():
        if not written_size.all():
            raise ModelError("the population starts empty, so it cannot be given a size.")
        counts = np.where(size == written_size, counts, counts * size / written_size)

    is_given = np.zeros(len(layout.names), dtype=bool)
    for name, given in spec.start.items():
        with located(f'start "{name}"'):
            given_counts = counts_of(name, given)
        counts[..., layout.find(name)] = given_counts
        is_given[layout.find(name)] = True
    if is_given[layout.population].any():
        _fill(counts, is_given, layout.population, size, size_is_given=spec.size is not None)

    if counts.max() > limits.COUNT:
        raise ModelError(f"at this size a count passes {limits.COUNT:g}. Use a smaller size.")
    return Start(counts, size[..., 0], written_size[..., 0])


def _checked(counts: np.ndarray) -> np.ndarray:
    wrong = counts[~((counts >= 0) & (counts <= limits.COUNT))]  # written so that nan is wrong
    if wrong.size:
        raise ModelError(f"the count is {wrong[0]:g}, but must be from 0 to {limits.COUNT:g}.")
    return counts


def _fill(
    counts: np.ndarray,
    is_given: np.ndarray,
    population: list[int],
    size: np.ndarray,
    size_is_given: bool,
) -> None:
    """Scale the counts that were not given, in place, so that the population has its size."""
    others = [i for i in population if not is_given[i]]
    given_total = sum(counts[..., [i]] for i in population if is_given[i])
    others_total = counts[..., others].sum(axis=-1, keepdims=True)
    has_room = (others_total > 0) & (given_total <= size)
    # If nobody else is written, the counts that were given may set the size themselves.
    sets_the_size = (others_total == 0) & (not size_is_given)
    wrong = ~(has_room | sets_the_size | np.isclose(given_total, size, rtol=1e-12))
    if wrong.any():
        raise ModelError(
            f"the counts given add up to {np.asarray(given_total)[wrong][0]:,.10g}, but the size "
            f"is {size[wrong][0]:,.10g}. Change them, or give the size that you mean with --size."
        )
    scaled = counts[..., others] * (size - given_total) / np.where(has_room, others_total, 1)
    counts[..., others] = np.where(has_room, scaled, counts[..., others])


def in_whole_individuals(
    counts: np.ndarray, population: Sequence[int], continuous: Sequence[int]
) -> np.ndarray:
    """Rounded by largest remainders, so that the size is exact. What is continuous is kept."""
    whole = np.floor(counts + 0.5)  # this stands for those outside the population
    whole[..., list(continuous)] = counts[..., list(continuous)]
    exact = counts[..., list(population)]
    floors = np.floor(exact)
    spare = np.floor(exact.sum(axis=-1) + 0.5) - floors.sum(axis=-1)
    remainders = (exact - floors).round(9)  # so that rounding error does not break a tie
    ranks = np.argsort(-remainders, axis=-1, kind="stable").argsort(axis=-1)
    whole[..., list(population)] = floors + (ranks < spare[..., np.newaxis])
    return whole
