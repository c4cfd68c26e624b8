"""The compiler's entry points, told of every file that this folder's kernels may call into."""

from functools import partial
from pathlib import Path

import numba

from epitwin.base import compiling
from epitwin.base.compiling import F
from epitwin.model import operations

_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(operations.__file__))

callback = partial(compiling.callback, calls_into=_SOURCES)


def kernel(function: F) -> F:
    return compiling.kernel(function, calls_into=_SOURCES)


def spliced(function: F) -> F:
    return numba.njit(inline="always", **compiling.OPTIONS)(function)
