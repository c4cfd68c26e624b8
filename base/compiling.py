"""Compiling with numba, and a disk cache that cannot serve a stale or damaged kernel.

numba's own cache needs a source file for each function, misses changes in the functions that
it calls, and trusts what it reads. Here an entry is named by a hash of all that it was made
from, carries a checksum, and appears by an atomic rename. Without a usable folder, kernels are
compiled anew.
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
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.extending import register_jitable

from epitwin.base.errors import ModelError
from epitwin.base.files import whole_file

F = TypeVar("F", bound=Callable[..., Any])
# Kernels allocate nothing, so they do without numba's reference counting.
OPTIONS = {"error_model": "numpy", "_nrt": False}


def cache_folder() -> Path:
    if chosen := os.environ.get("EPITWIN_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / ".cache") / "epitwin"


@cache
def _digest(files: tuple[Path, ...]) -> bytes:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


class _DiskCache(NullCache):
    """For the function called `label`, which is made from the code in `files`."""

    def __init__(self, label: str, files: Sequence[Path]) -> None:
        self.label = label
        self.files = (Path(__file__), *files)

    def _path(self, signature: Any, codegen: Any) -> Path:
        made_of = (
            sys.version,
            numba.__version__,
            codegen.magic_tuple(),
            str(signature),
            self.label,
        )
        return (
            cache_folder()
            / hashlib.sha256(_digest(self.files) + repr(made_of).encode()).hexdigest()
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError, RuntimeError):  # the second is a home folder that cannot be found
            path = self._path(sig, target_context.codegen())
            data = path.read_bytes()
            if data[:32] == hashlib.sha256(path.name.encode() + data[32:]).digest():
                target_context.refresh()
                return CompileResult._rebuild(target_context, *pickle.loads(data[32:]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(ModelError, OSError, RuntimeError):
            path, data = self._path(sig, cres.codegen), dumps(cres._reduce())
            with whole_file(path) as draft:
                draft.write_bytes(hashlib.sha256(path.name.encode() + data).digest() + data)


def _refuse_to_interpret(*_: Any) -> NoReturn:
    raise ModelError(
        "the gillespie and tau engines must be compiled, but NUMBA_DISABLE_JIT is set. "
        "Unset it, or use --engine mesa."
    )


def kernel(function: F, calls_into: Sequence[Path] = ()) -> F:
    """Compile on first use, cache on disk, and run without the interpreter's lock.

    `calls_into` lists the other files whose functions it calls, so that a change there is noticed.
    """
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse_to_interpret)
    dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    file = Path(function.__code__.co_filename)
    dispatcher._cache = _DiskCache(function.__name__, [file, *calls_into])
    return dispatcher


def helper(function: F) -> F:
    """A plain function that kernels may call."""
    return register_jitable(**OPTIONS)(function)


def inlined(function: F) -> F:
    """A helper that is always inlined, as it must be in a loop that is to be vectorised."""
    return register_jitable(forceinline=True, **OPTIONS)(function)


def callback(
    source: str, name: str, signature: Any, namespace: dict[str, Any], calls_into: Sequence[Path]
) -> CFunc:
    """The function `name` of generated source, compiled to be called through its address."""
    if numba.config.DISABLE_JIT:
        _refuse_to_interpret()
    scope = {**namespace, "__name__": __name__}
    exec(source, scope)
    # Functions of one name from different processes must not be taken for each other.
    scope[name].__qualname__ = f"{name}_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    compiled = CFunc(scope[name], (signature.args, signature.return_type), {}, dict(OPTIONS))
    compiled._cache = _DiskCache(name + source, calls_into)
    compiled.compile()
    return compiled
