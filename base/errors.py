"""The one error that bad input raises, the one warning, and checks of numbers and choices."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Just under the largest float. Unlike math.isfinite, comparing with it works for any whole number.
_LARGEST = 1e308
_MOST_COMPARED = 2000  # choices that are searched for a near spelling
_MOST_LISTED = 30  # choices that a message lists


class ModelError(ValueError):
    """Bad input: a fault in a model, an argument or a file.

    The message says where the fault is and what to change.

    See Also
    --------
    ModelWarning : For a result that stands, but may not be what was meant.

    Examples
    --------
    >>> import epitwin as et
    >>> try:
    ...     et.load("sir").with_parameters(bta=0.5)
    ... except et.ModelError as error:
    ...     print(error)
    sir: unknown parameter 'bta'. Did you mean 'beta'?
    """

    _has_place = False  # whether `located` has put a place before the message


class ModelWarning(UserWarning):
    """The result stands, but may not be what was meant.

    It is given through Python's `warnings`, whose filters can silence it or make it an error.

    See Also
    --------
    ModelError : For input that gives no result.

    Examples
    --------
    The ODE cannot follow a stay of fixed length exactly, and says so:

    >>> import epitwin as et
    >>> import warnings
    >>> ten_days = {"distribution": "fixed", "mean": 10}
    >>> recovery = {"name": "recovery", "from": "I", "to": "R", "dwell": ten_days}
    >>> model = et.Model(extends="sir", transitions=[recovery])
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", et.ModelWarning)
    ...     curve = et.solve(model)
    >>> print(caught[0].message)
    model: ... exponential stage(s); agents (--engine mesa) are exact.
    """


class Unavailable(Exception):
    """A method gives no number for this model; the message is the reason, for the result."""


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


def warn(message: str) -> None:
    """Give a ModelWarning or, inside `collected`, add the message to its list."""
    messages = _collector.get()
    if messages is None:
        warnings.warn(message, ModelWarning, stacklevel=3)
    else:
        messages.append(message)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather the messages of `warn` in this thread, in place of giving them.

    Unlike `warnings.catch_warnings`, it leaves other threads alone. Do not yield inside it.
    """
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of any ModelError raised inside.

    Places nest, as in `flu.toml, transition "infection": unknown name 'bta'`.
    """
    try:
        yield
    except ModelError as error:
        separator = ", " if error._has_place else ": "
        placed = ModelError(f"{place}{separator}{error}")
        placed._has_place = True
        raise placed from None


def brief(value: object, most: int = 80) -> str:
    """A user's value on one line of at most `most` characters, to fit in a message."""
    text = " ".join(str(value).split())
    if len(text) <= most:
        return text
    return text[: most - len("...")] + "..."


def hint(name: object, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest of `known`, or else lists them."""
    choices = list(known)
    if not choices:
        return "There are none to choose from."
    word = brief(name)
    close = [choice for choice in choices if choice.casefold() == word.casefold()]
    if not close:
        close = difflib.get_close_matches(word, choices[:_MOST_COMPARED], n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    if len(choices) > _MOST_LISTED:
        choices = [*choices[:_MOST_LISTED], "..."]
    return f"Choose from: {', '.join(choices)}."


def choose(name: object, known: Iterable[str], what: str) -> str:
    """Return `name` if it is one of `known`; otherwise raise, with a spelling hint."""
    if isinstance(name, str) and name in known:
        return name
    raise ModelError(f"unknown {what} '{brief(name)}'. {hint(name, known)}")


def is_finite(value: float | numbers.Real) -> bool:
    """False for nan, for infinity, and for a number too near the largest float or beyond it."""
    return -_LARGEST < value < _LARGEST  # type: ignore[operator]


def number(value: object, what: str, least: float = -math.inf, most: float = math.inf) -> float:
    """`value` as a finite float from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(f"{what} must be a number, not '{brief(value)}'.")
    if not is_finite(value):
        raise ModelError(f"{what} must be a finite number, not {brief(value)}.")
    if float(value) < least:
        raise ModelError(f"{what} must be at least {least:,.15g}, not {brief(value)}.")
    if float(value) > most:
        raise ModelError(f"{what} must be at most {most:,.15g}, not {brief(value)}.")
    return float(value)


def positive(value: object, what: str) -> float:
    """`value` as a finite float above 0."""
    result = number(value, what)
    if result <= 0:
        raise ModelError(f"{what} must be above 0, not {value}.")
    return result


def whole(value: object, what: str, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int from `least` to `most`. A float such as 1e6 will do."""
    if not number(value, what, least, most).is_integer():
        raise ModelError(f"{what} must be a whole number, not {value}.")
    return int(value)  # type: ignore[call-overload]
