"""The compiler's entry points, told of every file that this folder's kernels may call into."""

from functools import partial
from pathlib import Path
from typing import Any

import numba

from epitwin.base import compiling
from epitwin.base.compiling import F
from epitwin.model import operations

_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(operations.__file__))

callback = partial(compiling.callback, calls_into=_SOURCES)


def kernel(function: F) -> F:
    compiled: Any = compiling.kernel(function, calls_into=_SOURCES)
    if not numba.config.DISABLE_JIT:
        # Only Python calls a kernel, and an entry point for C would take time to compile.
        compiled.targetoptions["no_cfunc_wrapper"] = True
    return compiled


def spliced(function: F) -> F:
    """A named step, which numba copies into its caller before it compiles that.

    A `helper`, or one that is `inlined`, is compiled on its own first. That is slow for a function
    which takes a record of many arrays. One that is spliced is compiled at each place that calls
    it, so this suits a function with few callers.
    """
    return numba.njit(inline="always", **compiling.OPTIONS)(function)
