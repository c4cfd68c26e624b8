"""Sending a user's subclass of AgentModel to other processes, without changing what it does.

A process that was forked for the job has the caller's own class, with every module as it was.
Any other gets it by pickle, which may import it, and must then hold the same code and values.
A run that leaves a change behind is reported, since later runs would see it only on its worker.
"""

import io
import pickle
import random
import secrets
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np

from epitwin.abm.fingerprint import Place, fingerprint, first_difference
from epitwin.abm.relay import SharedState, this_process
from epitwin.base.errors import ModelError, brief

_originals: "WeakValueDictionary[str, type]" = WeakValueDictionary()  # by the key of each job


class SubclassExecutor(Executor):
    """Another executor, for calls that have the class `kind` somewhere in their arguments."""

    def __init__(self, executor: Executor, kind: type) -> None:
        self.underlying, self.kind, self.key = executor, kind, secrets.token_hex(8)
        self.digests = fingerprint(kind)
        _originals[self.key] = kind

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        return self.underlying.submit(_Call(self, function, arguments))

    @cached_property
    def pickled_class(self) -> bytes:
        return cloudpickle.dumps(self.kind)


class _Call:
    """On a thread, an ordinary call. Pickled, it arrives as a `_Parcel`, or else a refusal.

    It is no dataclass, because Dask would look inside one and unpickle the class in this process,
    which cuts a notebook's class off from its globals.
    """

    def __init__(
        self, sender: SubclassExecutor, function: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> None:
        self.sender, self.function, self.arguments = sender, function, arguments

    def __call__(self) -> Any:
        return self.function(*self.arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        sender, name = self.sender, self.sender.kind.__name__
        try:
            pickled_class = sender.pickled_class
        except Exception as error:  # an object can refuse in any way
            return _Refusal, (
                f"{name} cannot be sent to other processes ({brief(error)}). Create locks, files "
                "and connections in its __init__, or use workers=1.",
            )
        call = io.BytesIO()
        _CallPickler(call, sender.kind).dump((self.function, self.arguments))
        about = (name, sender.key, this_process(), sender.digests)
        return _Parcel, (*about, pickled_class, call.getvalue())


@dataclass(eq=False)
class _Refusal:
    message: str

    def __call__(self) -> None:
        raise ModelError(self.message)


@dataclass(eq=False)
class _Parcel:
    name: str
    key: str
    caller: str
    digests: dict[Place, str]
    pickled_class: bytes
    pickled_call: bytes

    def __call__(self) -> Any:
        inherited = self.key in _originals
        kind = _originals[self.key] if inherited else self._unpickled_class()
        function, arguments = _CallUnpickler(self.pickled_call, kind).load()
        if self.caller == this_process():  # as on Dask's threads
            return function(*arguments)
        generators = _global_generators()
        result = function(*arguments)
        if inherited and _global_generators() != generators:  # elsewhere, others may draw too
            raise SharedState(
                f"{self.name} draws from the global generator of `random` or `numpy.random`, "
                "which workers do not share. Use self.random or self.rng"
            )
        if changed := first_difference(self.digests, fingerprint(kind)):
            raise SharedState(
                f"{self.name} changes {changed} as it runs, which workers do not share. "
                "Keep it on `self`"
            )
        return result

    def _unpickled_class(self) -> type:
        advice = "Give them the same files and values and restart them, or use workers=1."
        try:
            kind: type = pickle.loads(self.pickled_class)
        except Exception as error:  # importing a user's module can raise anything
            raise ModelError(
                f"the workers cannot load {self.name} ({brief(error)}). {advice}"
            ) from None
        if stale := first_difference(self.digests, fingerprint(kind)):
            raise ModelError(
                f"{self.name}: {stale} is not the same on the workers as it is here. {advice}"
            )
        return kind


def _global_generators() -> tuple[Any, bytes]:
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))


class _CallPickler(cloudpickle.Pickler):
    """Leaves a gap for the class, which `_CallUnpickler` fills."""

    def __init__(self, file: io.BytesIO, kind: type) -> None:
        super().__init__(file)
        self.kind = kind

    def persistent_id(self, value: Any) -> str | None:
        return "subclass" if value is self.kind else None


class _CallUnpickler(pickle.Unpickler):
    def __init__(self, data: bytes, kind: type) -> None:
        super().__init__(io.BytesIO(data))
        self.kind = kind

    def persistent_load(self, _: Any) -> type:
        return self.kind
