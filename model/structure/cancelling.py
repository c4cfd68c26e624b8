"""The parts of a rate that come to zero without the infected only by cancelling, as 1 - S / N does.

Interval arithmetic cannot see that, so it is found by trying states of many sizes.
"""

from collections.abc import Sequence

import numpy as np

from epitwin.model.graph import TIME, Graph
from epitwin.model.operations import SWITCHES
from epitwin.model.system import System

NOISE = 1e-13  # the relative error that rounding can leave in a long sum
TRIALS = 16
LARGEST_SCALE = 1e9  # of the counts in a trial


def cancelling(system: System, graph: Graph, roots: Sequence[int]) -> dict[int, bool]:
    """The sums, differences and logarithms under `roots` that cancel in some state without cases.

    Each node is mapped to whether it is taken to cancel in every such state.
    """
    nodes = graph.order(roots)
    may_cancel = any(graph[node].op in ("sub", "log", "exp", "pow") for node in nodes)
    if not system.infected or not may_cancel:
        return {}
    times = np.linspace(0, system.t_end, TRIALS)
    values = dict(zip(nodes, graph.evaluate(nodes, _trial_states(system), times), strict=True))
    found = {}
    for node in nodes:
        op, args, _ = graph[node]
        if op not in ("add", "sub", "log"):
            continue
        cancels = abs(values[node]) < NOISE * abs(values[args[0]])  # in each trial
        if cancels.any() and not graph.variables([node]).isdisjoint(system.infected):
            found[node] = bool(cancels.all()) and not _can_hide_a_pulse(graph, node)
    return found


def _can_hide_a_pulse(graph: Graph, node: int) -> bool:
    """Whether it jumps or depends on t, so that it may differ from zero between the trials."""
    has_switch = any(graph[part].op in SWITCHES for part in graph.order([node]))
    return has_switch or TIME in graph.variables([node])


def _trial_states(system: System) -> np.ndarray:
    """States with nobody infected, as columns. The first half have the parameters of the start."""
    rng = np.random.default_rng(0)
    scales = np.geomspace(1, LARGEST_SCALE, TRIALS)
    states = rng.uniform(1, 3, (len(system.start), TRIALS)) * scales
    states[system.n :, : TRIALS // 2] = system.start[system.n :, None]
    states[list(system.infected)] = 0
    return states
