"""Carrying the warnings of a piece of work back from whichever thread or process did it."""

import os
import secrets
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, NamedTuple

from epitwin.base.errors import ModelWarning, collected, warn

Note = tuple[str, type[Warning]]

_INTERPRETER = secrets.token_hex(8)  # two machines can have the same process id
_notes: ContextVar[list[Note] | None] = ContextVar("notes", default=None)
_show_as_usual = warnings.showwarning


def this_process() -> str:
    return f"{_INTERPRETER}-{os.getpid()}"


class SharedState(Exception):
    """A piece of work changed something that later pieces would see, were they on its worker."""


class Outcome(NamedTuple):
    value: Any
    notes: list[Note]


def noting_warnings(caller: str, function: Callable[..., Any], *arguments: Any) -> Outcome:
    """Call the function for the process `caller`. An error takes the warnings along with it."""
    if caller != this_process():
        _divert_warnings()
    others: list[Note] = []
    token = _notes.set(others)
    with collected() as messages:
        try:
            value = function(*arguments)
        except Exception as error:
            vars(error)["epitwin_notes"] = _together(messages, others)
            raise
        finally:
            _notes.reset(token)
    return Outcome(value, _together(messages, others))


def _together(messages: list[str], others: list[Note]) -> list[Note]:
    ours: list[Note] = [(message, ModelWarning) for message in messages]
    return list(dict.fromkeys(ours + others))


def _divert_warnings() -> None:
    """In a worker process, also catch what a subclass or a library gives to `warnings.warn`."""
    if warnings.showwarning is not _note_or_show:
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = _note_or_show


def _note_or_show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
    notes = _notes.get()
    if notes is None:
        _show_as_usual(message, category, *rest, **more)
        return
    # The caller may be unable to import a library's own category.
    known = next(c for c in category.__mro__ if c is ModelWarning or c.__module__ == "builtins")
    notes.append((str(message), known))


class Relay:
    """Gives each distinct warning once, in the thread that asks for the results."""

    def __init__(self) -> None:
        self._given: set[Note] = set()

    def value(self, fetch: Callable[..., Outcome], *arguments: Any) -> Any:
        try:
            outcome = fetch(*arguments)
        except Exception as error:
            self._give(vars(error).pop("epitwin_notes", ()))
            raise
        self._give(outcome.notes)
        return outcome.value

    def _give(self, notes: Iterable[Note]) -> None:
        for message, category in notes:
            if (message, category) in self._given:
                continue
            self._given.add((message, category))
            if category is ModelWarning:
                warn(message)
            else:
                warnings.warn(message, category, stacklevel=2)
