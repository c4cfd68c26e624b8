"""The parts of a rate that come to zero without the infected only by cancelling, as 1 - S / N does.

Interval arithmetic cannot see that, so it is found by trying states of many sizes.
"""

from collections.abc import Sequence

import numpy as np

from epitwin.model.graph import TIME, Graph
from epitwin.model.operations import SWITCHES
from epitwin.model.system import System

NOISE = 1e-13  # the relative error that rounding can leave in a long sum
TRIES = 16


def cancelling(system: System, graph: Graph, roots: Sequence[int]) -> dict[int, bool]:
    """Each sum or logarithm that does so in some state, and whether it does in every one."""
    nodes = graph.order(roots)
    if not system.infected or not any(graph[n].op in ("sub", "log", "exp", "pow") for n in nodes):
        return {}
    values = dict(zip(nodes, graph.evaluate(nodes, *_trials(system)), strict=True))
    found = {}
    for node in nodes:
        op, args, _ = graph[node]
        if op in ("add", "sub", "log"):
            cancels = abs(values[node]) < NOISE * abs(values[args[0]])
            if cancels.any() and not graph.variables([node]).isdisjoint(system.infected):
                found[node] = bool(cancels.all()) and not _can_hide_a_pulse(graph, node)
    return found


def _can_hide_a_pulse(graph: Graph, node: int) -> bool:
    switches = any(graph[part].op in SWITCHES for part in graph.order([node]))
    return switches or TIME in graph.variables([node])


def _trials(system: System) -> tuple[np.ndarray, np.ndarray]:
    """States with nobody infected, and times. Half have the parameters of the start."""
    rng, half = np.random.default_rng(0), TRIES // 2
    states = rng.uniform(1, 3, (len(system.start), TRIES)) * np.geomspace(1, 1e9, TRIES)
    states[system.n :, :half] = system.start[system.n :, None]
    states[list(system.infected)] = 0
    return states, np.linspace(0, system.t_end, TRIES)
