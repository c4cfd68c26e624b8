"""The distributions of a model file's stays and traits, in each stratum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import ModelError, positive
from epitwin.model.distributions import Distribution, Gamma
from epitwin.model.language.scope import Scope
from epitwin.model.language.spec import DistributionSpec
from epitwin.model.language.state import State

_TRIALS = 4  # at how many other values of the parameters a stay's shape is looked at


class Stay(NamedTuple):
    length: Distribution  # at the start
    mean: int | None  # the node of its mean, if events change that or each run has its own


def stays(state: State, entry: DistributionSpec, by: Sequence[str]) -> list[Stay]:
    """A stay whose mean changes is stretched as a whole, so it keeps its shape."""
    means = _changing_means(state, entry, by)
    if means is None:
        found = [Stay(length, None) for length in distributions(state.scope, entry, by)]
    else:
        at_start = entry.updated(mean=_values(state, means, np.array(state.start)))
        if entry.spread is not None:
            at_start = at_start.updated(spread=_first_spreads(state, entry, by, means))
        lengths = distributions(state.scope, at_start, by)
        found = [Stay(length, mean) for length, mean in zip(lengths, means, strict=True)]
    shapes = [stay.length.shape for stay in found]
    if entry.restart is False and not np.allclose(shapes, shapes[0], rtol=1e-12):
        raise ModelError(
            "with restart = false the stay needs one shape (or one sd / mean) in all "
            "strata. Only its mean may differ."
        )
    return found


def _changing_means(state: State, entry: DistributionSpec, by: Sequence[str]) -> list[int] | None:
    mean = state.scope.evaluate(entry.mean, "mean")
    if mean.is_constant:
        return None
    nodes = state.nodes(mean, by, "mean")
    read = state.graph.variables(nodes)
    if min(read) < len(state.layout.names):
        raise ModelError(
            "mean must be a number, or use only parameters. To change it in a run, let an event "
            "set one of them."
        )
    if entry.family is not Gamma and not read <= state.set_by_events:
        raise ModelError("the mean fixes the number of stages, so runs cannot have their own.")
    return nodes


def _first_spreads(
    state: State, entry: DistributionSpec, by: Sequence[str], means: list[int]
) -> np.ndarray:
    """The spread may change only so as to keep the shape, as sd = "days / 3" does."""
    key = entry.key_of("spread")
    assert entry.spread is not None
    spread = state.scope.evaluate(entry.spread, key)
    nodes = state.nodes(spread, by, key)
    start = np.array(state.start)
    first = _values(state, nodes, start)
    if spread.is_constant:
        return first
    factors = np.random.default_rng(0).uniform(1.01, 1.1, (_TRIALS, len(start)))
    ratio = first / _values(state, means, start)
    ratios = [_values(state, nodes, z) / _values(state, means, z) for z in factors * start]
    reads_others = not state.graph.variables(nodes) <= state.graph.variables(means)
    if entry.family is Gamma or reads_others or not np.allclose(ratios, ratio, rtol=1e-9, atol=0):
        raise ModelError(
            f"an event may change the mean of a stay, but not its shape. So {key} must be a "
            "number, or use only parameters that no event sets. An sd may also be a fixed share "
            "of the mean."
        )
    return first


def _values(state: State, nodes: list[int], z: np.ndarray) -> np.ndarray:
    return np.array(state.graph.evaluate(nodes, z), dtype=float)


def distributions(
    scope: Scope, entry: DistributionSpec, by: Sequence[str] = ()
) -> list[Distribution]:
    """The distribution of a stay, or of a trait, in each stratum."""
    numbers = {"mean": [1.0]}  # a trait gives no mean, and has no strata
    for name in entry.given:  # so that the first fault in the file is the one reported
        if name in ("mean", "spread"):
            key = entry.key_of(name)
            values = scope.for_each(scope.constant(getattr(entry, name), key), by, key)
            numbers[name] = [positive(value, key) for value in values.array]
    if entry.spread is None:
        return [entry.family.from_file(mean) for mean in numbers["mean"]]
    pairs = zip(numbers["mean"], numbers["spread"], strict=True)
    return [entry.family.from_file(mean, spread) for mean, spread in pairs]
