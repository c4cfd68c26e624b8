"""Checks of the values in a model file.

A check takes a raw value and `what` to call it in an error. It returns the value in normal form.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, choose, number, positive, whole
from epitwin.model.language.spec import FORMAT, Quantity

T = TypeVar("T")
Check = Callable[[object, str], T]

_LARGEST_CHANGE = 10**9
_NOT_IN_A_LABEL = re.compile(r"[\[\],\x00-\x1f]")


def text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise ModelError(f"{what} must be text in quotes, not {brief(value)}.")
    return value


def flag(value: object, what: str) -> bool:
    if not isinstance(value, bool):
        raise ModelError(f"{what} must be true or false, not '{brief(value)}'.")
    return value


def table(value: object, what: str) -> Mapping[Any, object]:
    if not isinstance(value, Mapping):
        raise ModelError(f"{what} must be a table of name = value, not '{brief(value)}'.")
    return value


def list_of(check: Check[T]) -> Check[tuple[T, ...]]:
    """The check of a list whose items pass `check`. A bare item stands for a list of one."""

    def check_list(value: object, what: str) -> tuple[T, ...]:
        items = value if isinstance(value, list | tuple | np.ndarray) else [value]
        return tuple(check(item, what) for item in items)

    return check_list


def table_of(check: Check[T]) -> Check[dict[str, T]]:
    """The check of a table with any names, whose values pass `check`."""

    def check_table(value: object, what: str) -> dict[str, T]:
        items = table(value, what).items()
        return {text(name, what): check(item, f"{what} '{name}'") for name, item in items}

    return check_table


def known_keys(
    value: object, what: str, checks: Mapping[str, Check[T]], needed: Sequence[str] = ()
) -> dict[str, T]:
    """A table whose keys each have their own check. They are checked in the order written."""
    checked = {}
    for key, item in table(value, what).items():
        check = checks[choose(key, checks, "key")]
        checked[key] = check(item, key)
    for key in needed:
        if key not in checked:
            raise ModelError(f"{what} needs `{key}`.")
    return checked


def stratum_labels(value: object, what: str) -> list[str]:
    """A list of labels, or a number n for the labels 1 to n."""
    if not isinstance(value, list | tuple):
        count = whole(value, what, 1, limits.COMPARTMENTS)
        return [str(i + 1) for i in range(count)]
    labels = [_label(item, what) for item in value]
    if not labels or len(set(labels)) < len(labels):
        raise ModelError(f"{what} needs at least one label, and none twice.")
    return labels


def _label(value: object, what: str) -> str:
    label = str(value) if isinstance(value, int) else text(value, what)
    if not label or label != label.strip() or _NOT_IN_A_LABEL.search(label):
        raise ModelError(f"'{brief(label)}' cannot be a label of {what}: leave out [ ] and commas.")
    return label


def strata_of_compartment(value: object, what: str) -> str | tuple[str, ...]:
    """One name, or a list of several."""
    names = list_of(text)(value, what)
    if len(set(names)) < len(names) or len(names) > limits.AXES:
        raise ModelError(f"{what} takes up to {limits.AXES} strata, and none twice.")
    return names[0] if len(names) == 1 else names


def file_format(value: object, what: str) -> int:
    if whole(value, what) > FORMAT:
        raise ModelError(f"the file has format {value}, which needs a newer epitwin. Upgrade it.")
    return FORMAT


def population_size(value: object, what: str) -> float:
    """It need not be whole: a fitted start seldom is."""
    size = number(positive(value, what), what, most=limits.COUNT)
    return int(size) if size.is_integer() else size


def change_in_count(value: object, what: str) -> int:
    return whole(value, what, -_LARGEST_CHANGE, _LARGEST_CHANGE)


def quantity(value: object, what: str) -> Quantity:
    """A number, an expression, or an array, which may be of NumPy, pandas or the like."""
    if hasattr(value, "__array__"):
        array = np.array(value)
        is_numeric = array.dtype.kind in "iuf"
        if is_numeric and 1 <= array.ndim <= limits.AXES and array.size:
            if not np.isfinite(array).all():
                raise ModelError(f"{what} must hold finite numbers only.")
            return array.astype(float)
        value = array.tolist()
    if isinstance(value, list | tuple):
        return _written_array(value, what)
    if isinstance(value, str):
        return value
    return number(value, what)


def _written_array(items: Sequence[Any], what: str) -> np.ndarray | str:
    """A list, a list of rows, and so on. If any item is an expression, the whole becomes one."""
    shape = [len(items)]
    elements = _unwrapped(items)
    while elements and len(shape) < limits.AXES and all(map(_is_list, elements)):
        lengths = sorted({len(row) for row in elements})
        if len(lengths) > 1:
            raise ModelError(f"{what} has rows of length {lengths}; they must be equal and not 0.")
        shape += lengths
        elements = _unwrapped([item for row in elements for item in row])
    if not elements:
        raise ModelError(f"{what} has rows of length [0]; they must be equal and not 0.")
    if any(isinstance(item, str) for item in elements):
        return _as_expression(_unwrapped(items), what)
    return np.array([number(item, what) for item in elements]).reshape(shape)


def _unwrapped(items: Sequence[Any]) -> list[Any]:
    return [
        item.item() if isinstance(item, np.ndarray) and item.ndim == 0 else item for item in items
    ]


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _as_expression(value: object, what: str, depth: int = 0) -> str:
    if isinstance(value, list | tuple | np.ndarray) and depth < limits.AXES:
        items = [_as_expression(item, what, depth + 1) for item in value]
        return f"[{', '.join(items)}]"
    if isinstance(value, str):
        return value
    return repr(number(value, what))
