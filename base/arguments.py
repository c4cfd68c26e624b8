"""Checks of the arguments of public functions. Each returns the value in one plain form.

For the message, `what` names the argument and `expected` says what it should have been.
Numbers and choices are checked by `number`, `whole` and `choose` in `errors.py`.
"""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epitwin.base.errors import ModelError, brief


def wrong_type(value: object, what: str, expected: str) -> ModelError:
    """The error for an argument `what`, which should have been `expected`."""
    given = "None" if value is None else f"the {type(value).__name__} '{brief(value, 40)}'"
    return ModelError(f"{what} must be {expected}, not {given}.")


def text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise wrong_type(value, what, "text")
    return str(value)


def optional_text(value: object, what: str) -> str | None:
    return None if value is None else text(value, what)


def flag(value: object, what: str) -> bool:
    """A whole number or None will do, but not text, since "no" would count as true."""
    if value is not None and not isinstance(value, int | np.integer | np.bool_):
        raise wrong_type(value, what, "True or False")
    return bool(value)


def path(value: object, what: str, expected: str = "the path of a file") -> Path:
    """Text or a path object will do, but not bytes."""
    if isinstance(value, str | os.PathLike) and isinstance(os.fspath(value), str):
        return Path(value)
    raise wrong_type(value, what, expected)


def items(value: object, what: str, expected: str) -> list[Any]:
    """The items of a list, an array, a generator or the like. Text does not count as one."""
    is_scalar = isinstance(value, np.ndarray) and value.ndim == 0
    if is_scalar or isinstance(value, str | bytes) or not isinstance(value, Iterable):
        raise wrong_type(value, what, expected)
    return list(value)


def names(value: object, what: str) -> list[str]:
    """One name or several, in order and without repeats."""
    if isinstance(value, str):
        return [str(value)]
    given = items(value, what, "a name or a list of names")
    return list(dict.fromkeys(text(name, f"each name in {what}") for name in given))


def pair(value: object, what: str, expected: str) -> tuple[Any, Any]:
    """Two items in a known order."""
    given = items(value, what, expected)
    is_unordered = isinstance(value, Mapping | set | frozenset)
    if is_unordered or len(given) != 2:
        raise wrong_type(value, what, expected)
    return given[0], given[1]


def mapping(value: object, what: str, example: str) -> dict[str, Any]:
    """A dictionary whose keys are names, from a mapping or from (name, value) pairs."""
    expected = f"a dictionary, as in {example}"
    entries = value.items() if isinstance(value, Mapping) else items(value, what, expected)
    try:
        pairs = [pair(entry, what, expected) for entry in entries]
    except ModelError:
        raise wrong_type(value, what, expected) from None
    return {text(name, f"each key of {what}"): item for name, item in pairs}
