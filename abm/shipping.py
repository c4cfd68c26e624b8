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
from functools import cached_property, partial
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np

from epitwin.abm.fingerprint import Place, fingerprint, first_difference
from epitwin.abm.relay import SharedState, this_process
from epitwin.base.errors import ModelError, brief

_originals: "WeakValueDictionary[str, type]" = WeakValueDictionary()  # by the key of each job


class SubclassExecutor(Executor):
    """Another executor, for pieces of work that hold `agent_class` somewhere inside them."""

    def __init__(self, executor: Executor, agent_class: type) -> None:
        self.underlying = executor
        self.agent_class = agent_class
        self.key = secrets.token_hex(8)
        self.digests = fingerprint(agent_class)
        _originals[self.key] = agent_class

    def submit(self, work: Callable[[], Any], /) -> Future[Any]:  # type: ignore[override]
        return self.underlying.submit(_Call(self, work))

    @cached_property
    def pickled_class(self) -> bytes:
        return cloudpickle.dumps(self.agent_class)


class _Call:
    """On a thread, an ordinary call. Pickled, it arrives as a `_Parcel`, or else a refusal.

    It is no dataclass, because Dask would look inside one and unpickle the class in this process,
    which cuts a notebook's class off from its globals.
    """

    def __init__(self, sender: SubclassExecutor, work: Callable[[], object]) -> None:
        self.sender = sender
        self.work = work

    def __call__(self) -> object:
        return self.work()

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        sender = self.sender
        name = sender.agent_class.__name__
        try:
            pickled_class = sender.pickled_class
        except Exception as error:  # an object can refuse in any way
            return _Refusal, (
                f"{name} cannot be sent to other processes ({brief(error)}). Create locks, files "
                "and connections in its __init__, or use workers=1.",
            )
        pickled_work = io.BytesIO()
        _WorkPickler(pickled_work, sender.agent_class).dump(self.work)
        parcel = partial(
            _Parcel,
            name=name,
            key=sender.key,
            caller=this_process(),
            digests=sender.digests,
            pickled_class=pickled_class,
            pickled_work=pickled_work.getvalue(),
        )
        return parcel, ()


@dataclass(eq=False)
class _Refusal:
    message: str

    def __call__(self) -> None:
        raise ModelError(self.message)


@dataclass(eq=False)
class _Parcel:
    """A piece of work as it arrives in another process."""

    name: str  # of the class
    key: str  # in `_originals`, which a forked process has inherited
    caller: str  # the process that sent it
    digests: dict[Place, str]  # of the class as the caller has it
    pickled_class: bytes
    pickled_work: bytes

    def __call__(self) -> object:
        inherited = self.key in _originals
        agent_class = _originals[self.key] if inherited else self._unpickled_class()
        work = _WorkUnpickler(self.pickled_work, agent_class).load()
        if self.caller == this_process():  # as on Dask's threads
            return work()
        generators = _global_generators()
        result = work()
        if inherited and _global_generators() != generators:  # elsewhere, others may draw too
            raise SharedState(
                f"{self.name} draws from the global generator of `random` or `numpy.random`, "
                "which workers do not share. Use self.random or self.rng"
            )
        changed = first_difference(self.digests, fingerprint(agent_class))
        if changed:
            raise SharedState(
                f"{self.name} changes {changed} as it runs, which workers do not share. "
                "Keep it on `self`"
            )
        return result

    def _unpickled_class(self) -> type:
        advice = "Give them the same files and values and restart them, or use workers=1."
        try:
            agent_class: type = pickle.loads(self.pickled_class)
        except Exception as error:  # importing a user's module can raise anything
            raise ModelError(
                f"the workers cannot load {self.name} ({brief(error)}). {advice}"
            ) from None
        stale = first_difference(self.digests, fingerprint(agent_class))
        if stale:
            raise ModelError(
                f"{self.name}: {stale} is not the same on the workers as it is here. {advice}"
            )
        return agent_class


def _global_generators() -> tuple[object, bytes]:
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))


class _WorkPickler(cloudpickle.Pickler):
    """Leaves a gap for the class, which `_WorkUnpickler` fills."""

    def __init__(self, file: io.BytesIO, agent_class: type) -> None:
        super().__init__(file)
        self.agent_class = agent_class

    def persistent_id(self, value: object) -> str | None:
        return "subclass" if value is self.agent_class else None


class _WorkUnpickler(pickle.Unpickler):
    def __init__(self, data: bytes, agent_class: type) -> None:
        super().__init__(io.BytesIO(data))
        self.agent_class = agent_class

    def persistent_load(self, _: object) -> type:
        return self.agent_class
