"""Digests of a user's class, and of the user's code and data that its methods name.

They are equal in two processes that hold the same code and values, and change when a run alters
any of them. Libraries are taken on trust, and most of their objects count only by their type.
"""

import hashlib
import itertools
import numbers
import random
import sys
from collections import deque
from collections.abc import Callable, Iterator
from datetime import date
from enum import Enum
from functools import cached_property, partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

Place = tuple[str, str]  # a module, and a name in it
SIMPLE = (str, bytes, numbers.Number, np.generic, range, itertools.count, PurePath, date, Enum)
DEEPEST = 30  # levels of nesting that are looked into


def fingerprint(kind: type) -> dict[Place, str]:
    """A digest of each member of the class, and of each global that they use."""
    walk = _Walk(kind.__module__.partition(".")[0])
    walk.describe(kind, 0)
    return walk.digests


def first_difference(expected: dict[Place, str], found: dict[Place, str]) -> str | None:
    """The name of something that differs. A module that is yet to be imported does not."""
    for (module, name), digest in expected.items():
        absent = (module, name) not in found
        if absent and module not in sys.modules:
            continue
        if absent or found[module, name] != digest:
            return name if module == "__main__" else f"{module}.{name}"
    return None


class _Walk:
    """Visits all that a class can reach, and keeps a digest of each thing that has a name."""

    def __init__(self, package: str) -> None:
        self.package = package  # the class's own, which counts even if it is installed
        self.digests: dict[Place, str] = {}
        self.places: set[Place] = set()
        self.seen: dict[int, object] = {}  # by id; keeping each stops its id from being reused

    def is_users(self, module: str | None) -> bool:
        """Whether a module is the user's own, and no library."""
        package = (module or "").partition(".")[0]
        if package == __name__.partition(".")[0]:
            return False
        if package in ("__main__", self.package):
            return True
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        installed = "site-packages" in file or "dist-packages" in file
        return not installed and package not in sys.stdlib_module_names

    def note(self, module: str, name: str, value: object, depth: int) -> None:
        if (module, name) not in self.places:
            self.places.add((module, name))
            text = repr(self.describe(value, depth))
            self.digests[module, name] = hashlib.sha256(text.encode()).hexdigest()

    def describe(self, value: object, depth: int) -> object:
        """Nested lists of text, free of addresses and of the order of sets."""
        if value is None or isinstance(value, SIMPLE):
            return repr(value)
        if depth > DEEPEST or id(value) in self.seen:
            return "..."
        if isinstance(value, list | dict | type | FunctionType):  # every cycle has one of these
            self.seen[id(value)] = value
        if isinstance(value, type):
            return self.describe_class(value, depth + 1)
        if isinstance(value, FunctionType):
            return self.describe_function(value, depth + 1)
        if isinstance(value, set | frozenset):
            return sorted(repr(self.describe(item, depth + 1)) for item in value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        return [self.describe(part, depth + 1) for part in self.parts(value)]

    def describe_class(self, kind: type, depth: int) -> object:
        for base in kind.__mro__:
            if not self.is_users(base.__module__):
                continue
            members = {
                name: member
                for name, member in sorted(vars(base).items())
                if isinstance(member, FunctionType) or not name.startswith("__")
            }
            for name, member in members.items():
                self.note(base.__module__, f"{base.__name__}.{name}", member, depth)
            self.note(base.__module__, f"{base.__name__}'s attributes", list(members), depth)
        return "..."

    def describe_function(self, function: FunctionType, depth: int) -> object:
        module = function.__globals__.get("__name__") or function.__module__
        own = [function.__defaults__, function.__kwdefaults__, vars(function)]
        if not self.is_users(module):
            return self.describe(vars(function).get("__wrapped__"), depth)
        names = sorted(set(_names(function.__code__)))
        enclosed = dict(_enclosed(function))
        for name, value in enclosed.items():
            self.note(module, f"{function.__qualname__}'s {name}", value, depth)
        self.follow(module, function.__globals__, names, depth)
        imported = [sys.modules.get(name) for name in names]  # perhaps inside the function
        for value in [*enclosed.values(), *imported]:
            self.follow_module(value, names, depth)
        return self.describe([function.__code__, *own], depth)

    def follow(self, module: str, scope: dict[str, object], names: list[str], depth: int) -> None:
        """Note each of `names` that the module has, and follow it if it is a module too."""
        for name in names:
            if name in scope and not name.startswith("__"):
                self.note(module, name, scope[name], depth)
                self.follow_module(scope[name], [n for n in names if n != name], depth)

    def follow_module(self, value: object, names: list[str], depth: int) -> None:
        if isinstance(value, ModuleType) and self.is_users(value.__name__):
            self.follow(value.__name__, vars(value), names, depth)

    def parts(self, value: Any) -> list[object]:
        """What an object is made of, as far as it can be told."""
        if isinstance(value, list | tuple | deque):
            return list(value)
        if isinstance(value, dict):  # which may have been built from a set
            return [*sorted(value.items(), key=lambda item: _sort_key(item[0]))]
        if self.is_users(type(value).__module__) or isinstance(value, SimpleNamespace):
            slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
            return [type(value), getattr(value, "__dict__", None), *slots]
        for kinds, take_apart in _PARTS.items():
            if isinstance(value, kinds):
                return take_apart(value)
        if isinstance(value, ModuleType):
            return []
        return [type(value).__name__, getattr(value, "__dict__", {}).get("__wrapped__")]


# How to take apart the objects of libraries that may hold a user's code or values.
_PARTS: dict[type | tuple[type, ...], Callable[[Any], list[object]]] = {
    CodeType: lambda code: [code.co_code, code.co_consts, code.co_names],
    MethodType: lambda method: [method.__func__, method.__self__],
    (staticmethod, classmethod): lambda method: [method.__func__],
    property: lambda attribute: [attribute.fget, attribute.fset],
    cached_property: lambda attribute: [attribute.func],
    partial: lambda call: [call.func, call.args, call.keywords],
    np.ndarray: lambda array: [array.tolist()],
    (pd.DataFrame, pd.Series): lambda table: [table.to_numpy(), *map(np.asarray, table.axes)],
    nx.Graph: lambda graph: [list(graph.nodes(data=True)), list(graph.edges(data=True))],
    random.SystemRandom: lambda generator: [],
    random.Random: lambda generator: [generator.getstate()],
    np.random.Generator: lambda generator: [generator.bit_generator.state],
    np.random.RandomState: lambda generator: [generator.get_state(legacy=False)],
}


def _sort_key(key: object) -> str:
    return repr(key) if isinstance(key, SIMPLE) else ""


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code, and the code within it, may read."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _enclosed(function: FunctionType) -> Iterator[tuple[str, object]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:  # it is not assigned yet
            continue
