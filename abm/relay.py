"""Carrying the warnings of a piece of work back from whichever thread or process did it."""

import os
import secrets
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from epitwin.base.errors import ModelWarning, collected, warn

T = TypeVar("T")


class Note(NamedTuple):
    """One warning."""

    message: str
    category: type[Warning]


_NOTES_OF_AN_ERROR = "epitwin_notes"  # an attribute, so that it is pickled with the error
_INTERPRETER = secrets.token_hex(8)  # two machines can have the same process id
_notes: ContextVar[list[Note] | None] = ContextVar("notes", default=None)
_show_as_usual = warnings.showwarning


def this_process() -> str:
    return f"{_INTERPRETER}-{os.getpid()}"


class SharedState(Exception):
    """A piece of work changed something that later pieces would see, were they on its worker."""


@dataclass(frozen=True)
class Outcome(Generic[T]):
    value: T
    notes: list[Note]


class NotingWarnings(Generic[T]):
    """A piece of work that gives back its warnings with its value, or else inside its error.

    It is no dataclass, since Dask looks through those, down to each transition of a model.
    """

    def __init__(self, work: Callable[[], T]) -> None:
        self.work = work
        self.caller = this_process()

    def __call__(self) -> Outcome[T]:
        if self.caller != this_process():
            _divert_warnings()
        others: list[Note] = []
        token = _notes.set(others)
        with collected() as messages:
            try:
                value = self.work()
            except Exception as error:
                vars(error)[_NOTES_OF_AN_ERROR] = _distinct(messages, others)
                raise
            finally:
                _notes.reset(token)
        return Outcome(value, _distinct(messages, others))


def _distinct(messages: list[str], others: list[Note]) -> list[Note]:
    ours = [Note(message, ModelWarning) for message in messages]
    return list(dict.fromkeys(ours + others))


def _divert_warnings() -> None:
    """In a worker process, also catch what a subclass or a library gives to `warnings.warn`."""
    if warnings.showwarning is not _note_or_show:
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = _note_or_show


def _note_or_show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
    notes = _notes.get()
    if notes is None:
        _show_as_usual(message, category, *rest, **more)
        return
    # The caller may be unable to import a library's own category.
    known = next(c for c in category.__mro__ if c is ModelWarning or c.__module__ == "builtins")
    notes.append(Note(str(message), known))


class Relay:
    """Gives each distinct warning once, in the thread that asks for the results."""

    def __init__(self) -> None:
        self._given: set[Note] = set()

    def value(self, fetch: Callable[[], Outcome[T]]) -> T:
        try:
            outcome = fetch()
        except Exception as error:
            self._give(vars(error).pop(_NOTES_OF_AN_ERROR, ()))
            raise
        self._give(outcome.notes)
        return outcome.value

    def _give(self, notes: Iterable[Note]) -> None:
        for note in notes:
            if note in self._given:
                continue
            self._given.add(note)
            if note.category is ModelWarning:
                warn(note.message)
            else:
                warnings.warn(note.message, note.category, stacklevel=2)
