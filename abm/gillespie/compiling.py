"""The compiler's entry point, told of every file that this folder's kernels are made from."""

from pathlib import Path

from epitwin.abm import curves, particles
from epitwin.base import compiling, limits
from epitwin.base.compiling import F
from epitwin.model import operations, system

# Kernels call the operations, and have constants of the others compiled into them.
_MODULES = (operations, limits, system, particles, curves)
_ELSEWHERE = [Path(str(module.__file__)) for module in _MODULES]
SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), *_ELSEWHERE)


def kernel(function: F) -> F:
    return compiling.kernel(function, calls_into=SOURCES)
