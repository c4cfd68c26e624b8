"""Parameters: their order of evaluation, and the conditions that they must meet."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import ModelError, brief, located
from epitwin.model.language.arrays import Value, describe_shape
from epitwin.model.language.scope import Scope
from epitwin.model.language.spec import ModelSpec, ParameterSpec, Quantity
from epitwin.model.language.syntax import names_used
from epitwin.model.structure.infections import reachable

_ROW_SUM_TOLERANCE = 1e-6


class _Axis(NamedTuple):
    length: int
    origin: str  # what fixed its length, in words


def in_order(definitions: Mapping[str, Quantity | None], kind: str) -> list[str]:
    """The names, each after those that its expression uses."""
    uses = {}
    for name, given in definitions.items():
        with located(f'{kind} "{name}"'):
            uses[name] = [other for other in names_used(given) if other in definitions]
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = brief(" -> ".join(error.args[1]))
        raise ModelError(f"{circle} are defined by each other. Give one a value.") from None


def names_behind(spec: ModelSpec, quantities: Iterable[object]) -> set[str]:
    """Those that they use, and that those use in turn."""
    definitions = {**{name: each.value for name, each in spec.parameters.items()}, **spec.derived}
    uses = [(name, used) for name, given in definitions.items() for used in names_used(given)]
    return reachable(uses, [name for given in quantities for name in names_used(given)])


def evaluate_parameters(spec: ModelSpec, scope: Scope) -> None:
    """Put each parameter's checked value in `scope`, each after those that it uses."""
    axes = {name: _Axis(len(labels), "the stratum") for name, labels in spec.strata.items()}
    varying = {"t", *spec.compartments, *spec.derived}
    definitions = {name: parameter.value for name, parameter in spec.parameters.items()}
    for name in in_order(definitions, "parameter"):
        parameter = spec.parameters[name]
        with located(f'parameter "{name}"'):
            value = _evaluate(parameter, scope, varying)
            array = value.array
            if parameter.shape is not None:
                array = _shaped(name, array, parameter.shape, axes)
            _check_bounds(array, parameter)
        has_shape = parameter.shape is not None and len(parameter.shape) == array.ndim
        axes_of_value = value.axes if value.shape == array.shape else ()
        own_axes = scope.strata.known(parameter.shape or ()) if has_shape else axes_of_value
        scope.names[name] = Value(array, own_axes)
    for condition in spec.conditions:
        with located("conditions"):
            _check_condition(condition, scope)


def _evaluate(parameter: ParameterSpec, scope: Scope, varying: Collection[str]) -> Value:
    if parameter.value is None:
        raise ModelError("it needs a `value` or a `file`.")
    not_allowed = [name for name in names_used(parameter.value) if name in varying]
    if not_allowed:
        raise ModelError(f"it uses '{min(not_allowed)}', which varies. Move it to [derived].")
    return in_stated_order(scope.evaluate(parameter.value, "value"), parameter, scope)


def in_stated_order(value: Value, parameter: ParameterSpec, scope: Scope) -> Value:
    """A value that is by the strata of the parameter's `shape`, with its axes in that order."""
    shape = tuple(parameter.shape or ())
    if set(value.axes) == set(shape) and scope.strata.by_name([shape, value.axes]):
        return value.arranged(shape)
    return value


def _shaped(
    name: str, array: np.ndarray, shape: Sequence[str], axes: dict[str, _Axis]
) -> np.ndarray:
    """A parameter's array, in the shape that it states.

    An axis that is not yet in `axes` is added to them, with the length that it has here.
    """
    if array.ndim == 0 and len(shape) == 1:  # one number for the whole axis
        if shape[0] not in axes:
            return array.copy()
        return np.full(axes[shape[0]].length, array)
    if array.ndim == 0 and all(axis in axes for axis in shape):
        return np.full([axes[axis].length for axis in shape], array)
    if array.ndim == 1 and len(shape) == 2:  # a file of one row, or of one column
        is_one_row = shape[0] in axes and axes[shape[0]].length == 1
        array = array[None, :] if is_one_row else array[:, None]
    if array.ndim == len(shape):
        for axis, length in zip(shape, array.shape, strict=True):
            axes.setdefault(axis, _Axis(length, f"parameter {name}"))
        if array.shape == tuple(axes[axis].length for axis in shape):
            return array
    wanted = " x ".join(_describe_axis(axis, axes) for axis in shape)
    raise ModelError(f"it is {describe_shape(array.shape)}, but needs the shape {wanted}.")


def _describe_axis(name: str, axes: Mapping[str, _Axis]) -> str:
    if name not in axes:
        return name
    return f"{name} ({axes[name].length}, from {axes[name].origin})"


def _check_bounds(array: np.ndarray, parameter: ParameterSpec) -> None:
    if not np.isfinite(array).all():
        raise ModelError(f"it comes to {brief(array.tolist())}, but must be finite.")
    if parameter.min is not None and array.min() < parameter.min:
        raise ModelError(
            f"it has the value {array.min():g}, but must be at least {parameter.min:g}."
        )
    if parameter.max is not None and array.max() > parameter.max:
        raise ModelError(
            f"it has the value {array.max():g}, but must be at most {parameter.max:g}."
        )
    if parameter.rows_sum_to is not None:
        _check_row_sums(array, parameter.rows_sum_to)


def rows_sum_to(sums: np.ndarray, wanted: float) -> np.ndarray:
    """For each row's sum, whether it is near enough."""
    return np.asarray(abs(sums - wanted) <= _ROW_SUM_TOLERANCE * max(1, abs(wanted)))


def _check_row_sums(array: np.ndarray, wanted: float) -> None:
    sums = np.atleast_2d(array).sum(axis=-1).ravel()
    worst = int(np.argmax(abs(sums - wanted)))
    if not rows_sum_to(sums[worst], wanted):
        raise ModelError(f"row {worst + 1} sums to {sums[worst]:.7g}, but must sum to {wanted:g}.")


def _check_condition(condition: str, scope: Scope) -> None:
    if scope.evaluate(condition, "condition").array.all():
        return
    used = dict.fromkeys(name for name in names_used(condition) if name in scope.names)
    values = [f"{name} = {brief(scope.names[name].array.tolist())}" for name in used]
    reason = ", ".join(values) if values else "does not"
    raise ModelError(f'"{brief(condition)}" must hold, but {reason}.')
