"""Compiling with numba, and a disk cache that cannot serve a stale or damaged kernel.

numba's own cache needs a source file for each function, misses changes in the functions that
it calls, and trusts what it reads. Here an entry is named by a hash of all that it was made
from, carries a checksum, and appears by an atomic rename. Without a usable folder, kernels are
compiled anew.

This rests on parts of numba that are not public. If a new numba breaks it, look at these:

- A jitted function and a `CFunc` each keep their cache in `_cache`, which we replace. numba calls
  its `load_overload` before it compiles, and its `save_overload` after. An *overload* is the
  function compiled for one signature. `NullCache` is the cache that does nothing.
- A `CompileResult` holds an overload's machine code. `_reduce` takes it apart into values that
  numba's `dumps` can pickle, and `_rebuild` puts it together again. numba's own cache does so too.
- `CFunc` is the class behind `numba.cfunc`. The decorator compiles at once, before `_cache` could
  be replaced, so we use the class.
- The option `_nrt` turns numba's runtime, which allocates arrays and counts references, on or off.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCPUCodegen
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.core.typing import Signature
from numba.extending import register_jitable

from epitwin.base.errors import ModelError
from epitwin.base.files import whole_file

F = TypeVar("F", bound=Callable[..., Any])
OPTIONS = {
    "error_model": "numpy",  # dividing by zero gives inf or nan, and raises nothing
    "_nrt": False,  # kernels allocate nothing, so they do without reference counting
}
_CHECKSUM_BYTES = hashlib.sha256().digest_size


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


def callback(
    source: str,
    name: str,
    signature: Signature,
    namespace: dict[str, Any],
    calls_into: Sequence[Path],
) -> CFunc:
    """The function `name` of generated source, compiled to be called through its address.

    `namespace` holds the global names that the source uses. `calls_into` is as for `kernel`.
    """
    if numba.config.DISABLE_JIT:
        _refuse_to_interpret()
    # To load a function from the cache, numba imports its module. So it must have a real one.
    scope = {**namespace, "__name__": __name__}
    exec(source, scope)
    function = scope[name]

    # numba makes the machine code's symbol from this. Functions of one name from different
    # processes must not be taken for each other.
    source_hash = hashlib.sha256(source.encode()).hexdigest()
    function.__qualname__ = f"{name}_{source_hash[:16]}"

    types = (signature.args, signature.return_type)
    compiled = CFunc(function, types, locals={}, options=dict(OPTIONS))
    compiled._cache = _DiskCache(name + source, calls_into)
    compiled.compile()
    return compiled


def _refuse_to_interpret(*_: object) -> NoReturn:
    raise ModelError(
        "the gillespie and tau engines must be compiled, but NUMBA_DISABLE_JIT is set. "
        "Unset it, or use --engine mesa."
    )


def cache_folder() -> Path:
    """Where compiled kernels are kept. Raises RuntimeError if that needs an unknown home folder."""
    if chosen := os.environ.get("EPITWIN_CACHE"):
        return Path(chosen)
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        if caches := os.environ.get(variable):
            return Path(caches) / "epitwin"
    return Path.home() / ".cache" / "epitwin"


class _DiskCache(NullCache):
    """For the function called `label`, which is made from the code in `files`.

    Each overload is one file: a checksum, and then the pickled parts of its CompileResult.
    """

    def __init__(self, label: str, files: Sequence[Path]) -> None:
        self.label = label
        self.files = (Path(__file__), *files)

    def load_overload(self, signature: object, target_context: BaseContext) -> CompileResult | None:
        """What was saved, or None, which makes numba compile it."""
        with suppress(OSError, RuntimeError):
            path = self._path(signature, target_context.codegen())
            entry = path.read_bytes()
            pickled = entry[_CHECKSUM_BYTES:]
            if entry[:_CHECKSUM_BYTES] == _checksum(path, pickled):
                target_context.refresh()  # loads numba's own functions, as compiling would have
                return CompileResult._rebuild(target_context, *pickle.loads(pickled))
        return None

    def save_overload(self, signature: object, result: CompileResult) -> None:
        """Keep it for other processes, if the folder can be written in."""
        with suppress(ModelError, OSError, RuntimeError):
            path = self._path(signature, result.codegen)
            pickled = dumps(result._reduce())
            with whole_file(path) as draft:
                draft.write_bytes(_checksum(path, pickled) + pickled)

    def _path(self, signature: object, codegen: JITCPUCodegen) -> Path:
        machine = codegen.magic_tuple()  # the platform, the processor and its features
        made_of = (sys.version, numba.__version__, machine, str(signature), self.label)
        key = _hash_of_files(self.files) + repr(made_of).encode()
        return cache_folder() / hashlib.sha256(key).hexdigest()


@cache
def _hash_of_files(files: tuple[Path, ...]) -> bytes:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _checksum(path: Path, pickled: bytes) -> bytes:
    """It covers the file's name too, so that an entry under another's name is refused."""
    return hashlib.sha256(path.name.encode() + pickled).digest()
