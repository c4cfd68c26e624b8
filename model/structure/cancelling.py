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
    jumping = _jumping(graph, nodes)
    found = {}
    for node, reads in zip(nodes, graph.reads(nodes), strict=True):
        op, args, _ = graph[node]
        if op not in ("add", "sub", "log"):
            continue
        cancels = abs(values[node]) < NOISE * abs(values[args[0]])  # in each trial
        if cancels.any() and not reads.isdisjoint(system.infected):
            # One that jumps or depends on t may differ from zero between the trials.
            found[node] = bool(cancels.all()) and TIME not in reads and node not in jumping
    return found


def _jumping(graph: Graph, nodes: list[int]) -> set[int]:
    """Those of the nodes that hold a switch. Each must come after its arguments."""
    found: set[int] = set()
    for node in nodes:
        if graph[node].op in SWITCHES or not found.isdisjoint(graph[node].args):
            found.add(node)
    return found


def _trial_states(system: System) -> np.ndarray:
    """States with nobody infected, as columns. The first half have the parameters of the start."""
    rng = np.random.default_rng(0)
    scales = np.geomspace(1, LARGEST_SCALE, TRIALS)
    states = rng.uniform(1, 3, (len(system.start), TRIALS)) * scales
    states[system.n :, : TRIALS // 2] = system.start[system.n :, None]
    states[list(system.infected)] = 0
    return states
