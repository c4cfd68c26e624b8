"""Weights in a tree of sums, from which one is chosen in proportion in a few steps.

The tree is wide, since a choice must wait at each level, but can compare a level's sums at once.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from epitwin.abm.gillespie.intrinsics import U
from epitwin.base.compiling import inlined

BRANCHES = 8
ROOT = 0  # the children of node k are from k * BRANCHES + 1 on


class SumTree(NamedTuple):
    weights: np.ndarray  # of each node, the sum of its children's. The leaves come last.
    before: np.ndarray  # for each child, the sum of its elder siblings' weights
    first_leaf: int

    @classmethod
    def of(cls, leaves: int) -> "SumTree":
        """With at least so many leaves, whose weights are 0."""
        first_leaf, width = 1, BRANCHES
        while width < leaves:
            first_leaf += width
            width *= BRANCHES
        return cls(np.zeros(first_leaf + width), np.zeros(first_leaf + width), first_leaf)


@inlined
def set_weight(tree: SumTree, leaf: int, weight: float) -> None:
    node = U(tree.first_leaf + leaf)
    tree.weights[node] = weight
    while node != ROOT:
        node = (node - U(1)) // U(BRANCHES)
        total = 0.0
        for k in range(BRANCHES):
            child = node * U(BRANCHES) + U(1 + k)
            tree.before[child] = total
            total += tree.weights[child]
        tree.weights[node] = total


@inlined
def choose(tree: SumTree, share: float) -> tuple[int, float]:
    """The leaf at `share` of the way through the total, and its weight.

    Rounding may give one of weight 0.
    """
    node = U(ROOT)
    remaining = share * tree.weights[ROOT]
    while node < U(tree.first_leaf):
        eldest = node * U(BRANCHES) + U(1)
        node = eldest
        for k in range(1, BRANCHES):  # by counting, since a branch here could not be predicted
            node += U(tree.before[eldest + U(k)] <= remaining)
        remaining -= tree.before[node]
    return int64(node) - tree.first_leaf, tree.weights[node]
