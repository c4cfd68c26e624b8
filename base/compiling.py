"""Compiling with numba, and keeping what it makes in our own cache.

numba's own cache needs a source file for each function, misses changes in the functions that
it calls, and trusts what it reads.

This rests on parts of numba that are not public. If a new numba breaks it, look at these:

- A jitted function keeps its cache in `_cache`, which we replace. numba calls its `load_overload`
  before it compiles, and its `save_overload` after. An *overload* is the function compiled for one
  signature. `NullCache` is the cache that does nothing.
- A `CompileResult` holds an overload's machine code. `_reduce` takes it apart into values that
  numba's `dumps` can pickle, and `_rebuild` puts it together again. numba's own cache does so too.
- The option `_nrt` turns numba's runtime, which allocates arrays and counts references, on or off.
"""

import pickle
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import event
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.codegen import JITCPUCodegen
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.extending import register_jitable

from epitwin.base.cache import Entry
from epitwin.base.errors import ModelError
from epitwin.base.progress import compiling

F = TypeVar("F", bound=Callable[..., Any])
OPTIONS = {
    "error_model": "numpy",  # dividing by zero gives inf or nan, and raises nothing
    "_nrt": False,  # kernels allocate nothing, so they do without reference counting
}


def kernel(function: F, calls_into: Sequence[Path] = ()) -> F:
    """Compile on first use, cache on disk, and run without the interpreter's lock.

    `calls_into` lists the other files whose functions it calls, so that a change there is noticed.
    """
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse_to_interpret)
    # Only Python calls a kernel, and an entry point for C would take time to compile.
    jitted = numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    own_file = Path(function.__code__.co_filename)
    jitted._cache = _DiskCache(function.__name__, [own_file, *calls_into])
    return jitted


def helper(function: F) -> F:
    """A plain function that kernels may call."""
    return register_jitable(**OPTIONS)(function)


def inlined(function: F) -> F:
    """A helper that is always inlined, as it must be in a loop that is to be vectorised."""
    return register_jitable(forceinline=True, **OPTIONS)(function)


def spliced(function: F) -> F:
    """A named step, which numba copies into its caller before it compiles that.

    A `helper`, or one that is `inlined`, is compiled on its own first. That is slow for a function
    which takes a record of many arrays. One that is spliced is compiled at each place that calls
    it, so this suits a function with few callers.
    """
    return numba.njit(inline="always", **OPTIONS)(function)


def _refuse_to_interpret(*_: object) -> NoReturn:
    raise ModelError(
        "the gillespie and tau engines must be compiled, but NUMBA_DISABLE_JIT is set. "
        "Unset it, or use --engine mesa."
    )


class _DiskCache(NullCache):
    """For the function called `label`, which is made from the code in `files`.

    Each overload is one entry, which holds the pickled parts of its CompileResult.
    """

    def __init__(self, label: str, files: Sequence[Path]) -> None:
        self.label = label
        self.files = (Path(__file__), *files)

    def load_overload(self, signature: object, target_context: BaseContext) -> CompileResult | None:
        """What was saved, or None, which makes numba compile it.

        numba's own cache would first load all that compiling needs, which takes a fifth of a
        second. Code that allocates nothing needs none of that to run.
        """
        pickled = self._entry(signature, target_context.codegen()).read()
        if pickled is None:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(pickled))

    def save_overload(self, signature: object, result: CompileResult) -> None:
        self._entry(signature, result.codegen).write(dumps(result._reduce()))

    def _entry(self, signature: object, codegen: JITCPUCodegen) -> Entry:
        machine = codegen.magic_tuple()  # the platform, the processor and its features
        made_of = (sys.version, numba.__version__, machine, str(signature), self.label)
        return Entry(self.files, *made_of)


class _Announcer(event.Listener):
    """Tells the progress bars while numba compiles."""

    def __init__(self) -> None:
        self._under_way: list[AbstractContextManager[None]] = []  # numba's lock guards it

    def on_start(self, _: event.Event) -> None:
        self._under_way.append(compiling())
        self._under_way[-1].__enter__()

    def on_end(self, _: event.Event) -> None:
        self._under_way.pop().__exit__(None, None, None)


event.register("numba:compile", _Announcer())
