"""The one error that bad input raises, and helpers that make its message useful."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class ModelError(ValueError):
    """Bad input. The message says where the fault is and what to change."""


class ModelWarning(UserWarning):
    """The result stands, but may not be what was meant."""


class Unavailable(Exception):
    """A method gives no number for this model; the message is the reason, for the result."""


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


def warn(message: str) -> None:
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
    """Prefix `place` to the message of any ModelError raised inside."""
    try:
        yield
    except ModelError as error:
        inner = getattr(error, "located", False)
        outer = ModelError(f"{place}{', ' if inner else ': '}{error}")
        outer.located = True  # type: ignore[attr-defined]
        raise outer from None


def brief(value: object, most: int = 80) -> str:
    """A user's value, cut to fit in a message."""
    text = " ".join(str(value).split())
    return text if len(text) <= most else text[: most - 3] + "..."


def hint(name: object, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest of `known`, or else lists them."""
    choices = list(known)
    word = brief(name)
    close = [c for c in choices if c.casefold() == word.casefold()]
    close = close or difflib.get_close_matches(word, choices[:2000], n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    if not choices:
        return "There are none to choose from."
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."


def choose(name: object, known: Iterable[str], what: str) -> str:
    """Return `name` if it is one of `known`; otherwise raise, with a spelling hint."""
    if isinstance(name, str) and name in known:
        return name
    raise ModelError(f"unknown {what} '{brief(name)}'. {hint(name, known)}")


def number(value: object, what: str, least: float = -math.inf, most: float = math.inf) -> float:
    """`value` as a finite float from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(f"{what} must be a number, not '{brief(value)}'.")
    if not -1e308 < value < 1e308:  # type: ignore[operator]
        raise ModelError(f"{what} must be a finite number, not {brief(value)}.")
    if float(value) < least:
        raise ModelError(f"{what} must be at least {least:,.15g}, not {brief(value)}.")
    if float(value) > most:
        raise ModelError(f"{what} must be at most {most:,.15g}, not {brief(value)}.")
    return float(value)


def positive(value: object, what: str) -> float:
    result = number(value, what)
    if result <= 0:
        raise ModelError(f"{what} must be above 0, not {value}.")
    return result


def whole(value: object, what: str, least: int = 1, most: float = math.inf) -> int:
    if number(value, what, least, most) % 1:
        raise ModelError(f"{what} must be a whole number, not {value}.")
    return int(value)  # type: ignore[call-overload]
