"""Rates that read continuous quantities, with each as a polynomial in t.

`gillespie/drift.py` says what the polynomials are, and finds their coefficients.
"""

from collections.abc import Sequence

from epitwin.model.graph import TIME, Graph
from epitwin.model.system import System

COEFFICIENTS = 5  # of each polynomial


def curve_numbers(system: System) -> int:
    """How many describe the curves: when they start, and then the coefficients of each."""
    return 1 + COEFFICIENTS * len(system.moving) if system.smooth else 0


def along_curves(
    graph: Graph, system: System, roots: list[int], numbers: Sequence[int]
) -> list[int]:
    """The roots with a curve in place of each variable that moves. `numbers` are nodes."""
    if not system.smooth:
        return roots
    start, *coefficients = numbers
    elapsed = graph.make("sub", graph.var(TIME), start)
    curves = {}
    for k, variable in enumerate(system.moving):
        *lower, value = coefficients[k * COEFFICIENTS : (k + 1) * COEFFICIENTS]
        for coefficient in reversed(lower):
            value = graph.make("add", coefficient, graph.make("mul", elapsed, value))
        curves[variable] = graph.make("max", value, graph.zero)
    return graph.substitute(roots, curves)
