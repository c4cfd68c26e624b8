"""Parameters: their order of evaluation, and the conditions that they must meet."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from epitwin.base.errors import ModelError, brief, located
from epitwin.model.language.arrays import Scope, Value, describe
from epitwin.model.language.spec import Spec
from epitwin.model.language.syntax import parse


def in_order(definitions: Mapping[str, Any], kind: str) -> list[str]:
    """The names, each after those that its expression uses."""
    uses = {}
    for name, given in definitions.items():
        with located(f'{kind} "{name}"'):
            used = parse(given).names() if isinstance(given, str) else ()
            uses[name] = [other for other in used if other in definitions]
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = brief(" -> ".join(error.args[1]))
        raise ModelError(f"{circle} are defined by each other. Give one a value.") from None


def evaluate(spec: Spec, scope: Scope) -> dict[str, np.ndarray]:
    """Put each parameter's checked value in `scope`, and return them as they were declared."""
    entries = spec.get("parameters", {})
    lengths = {name: (len(labels), "the stratum") for name, labels in scope.strata.items()}
    varying = {"t", *spec["compartments"], *spec.get("derived", ())}
    for name in in_order(
        {name: entry.get("value") for name, entry in entries.items()}, "parameter"
    ):
        entry = entries[name]
        with located(f'parameter "{name}"'):
            if "value" not in entry:
                raise ModelError("it needs a `value` or a `file`.")
            given = entry["value"]
            if isinstance(given, str) and (moving := varying & set(parse(given).names())):
                raise ModelError(f"it uses '{min(moving)}', which varies. Move it to [derived].")
            array = scope.read(given, "value").array
            if "shape" in entry:
                array = _shaped(array, entry["shape"], lengths, name)
            _check_bounds(array, entry)
        scope.names[name] = Value(array)
    for condition in spec.get("conditions", ()):
        with located("conditions"):
            if not scope.read(condition, "condition").array.all():
                used = dict.fromkeys(n for n in parse(condition).names() if n in entries)
                values = ", ".join(f"{n} = {brief(scope.names[n].array.tolist())}" for n in used)
                raise ModelError(f'"{brief(condition)}" must hold, but {values or "does not"}.')
    return {name: scope.names[name].array for name in entries}


def _shaped(
    array: np.ndarray, axes: list[str], lengths: dict[str, tuple[int, str]], name: str
) -> np.ndarray:
    """An axis that is not a stratum takes its length from the first parameter to have it."""
    known = [lengths[axis][0] if axis in lengths else None for axis in axes]
    if array.ndim == 0 and len(axes) == 1:
        return np.full(known[0] or (), array)
    if array.ndim == 1 and len(axes) == 2:  # a file of one row, or of one column
        array = array[None, :] if known[0] == 1 else array[:, None]
    if array.ndim == len(axes):
        for axis, length in zip(axes, array.shape, strict=True):
            lengths.setdefault(axis, (length, f"parameter {name}"))
        if all(lengths[axis][0] == n for axis, n in zip(axes, array.shape, strict=True)):
            return array
    wanted = " x ".join(
        f"{axis} ({lengths[axis][0]}, from {lengths[axis][1]})" if axis in lengths else axis
        for axis in axes
    )
    raise ModelError(f"it is {describe(array.shape)}, but needs the shape {wanted}.")


def _check_bounds(array: np.ndarray, entry: Spec) -> None:
    if not np.isfinite(array).all():
        raise ModelError(f"it comes to {brief(array.tolist())}, but must be finite.")
    if array.min() < entry.get("min", -np.inf):
        raise ModelError(
            f"it has the value {array.min():g}, but must be at least {entry['min']:g}."
        )
    if array.max() > entry.get("max", np.inf):
        raise ModelError(f"it has the value {array.max():g}, but must be at most {entry['max']:g}.")
    if "rows_sum_to" in entry:
        sums, wanted = np.atleast_2d(array).sum(axis=1), entry["rows_sum_to"]
        row = int(np.argmax(abs(sums - wanted)))
        if abs(sums[row] - wanted) > 1e-6 * max(1, abs(wanted)):
            raise ModelError(f"row {row + 1} sums to {sums[row]:.7g}, but must sum to {wanted:g}.")
