"""A run's peaks and integrals, for the kernel that takes large models."""

from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie.drift import Drift, move_to
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.tables import GraphTable, compute
from epitwin.base.compiling import helper, spliced
from epitwin.model.outcomes import summed_variables

# Along a curve, a gauge is read at three points of each piece of time.
STRAIGHT = 1e-4  # their second difference may be this share of the largest
SHORTEST_PIECE = 1e-7  # as a share of the whole time


class Gauges(NamedTuple):
    """The arrays called `readings` below are one run's row of Particles.readings."""

    is_peak: np.ndarray
    present: np.ndarray  # the value of each one's expression in the current run, now
    earlier: np.ndarray  # room for those values at the start and the middle of a piece of time
    # If each is a plain sum of variables, a firing adds to it a known amount, however large the
    # model is. Otherwise they are all evaluated again at each step.
    are_sums: bool
    amounts: np.ndarray  # (transitions, gauges)
    slots: np.ndarray  # of their expressions in a GraphTable, whose other parts follow
    code: np.ndarray
    values: np.ndarray
    first_operation: int

    @classmethod
    def of(cls, program: Program) -> "Gauges":
        system = program.system
        nodes = [gauge.node for gauge in program.gauges]
        sums = [summed_variables(system.graph, gauge.node) for gauge in system.gauges]
        amounts = np.zeros((len(system.transitions), len(nodes)))
        for k, terms in enumerate(set(terms or ()) for terms in sums):
            for j, transition in enumerate(system.transitions):
                amounts[j, k] = sum(amount for i, amount in transition.change if i in terms)
        table = GraphTable(program.graph, nodes, len(system.names) + len(nodes))
        return cls(
            is_peak=np.array([gauge.kind == "peak" for gauge in program.gauges], dtype=bool),
            present=np.zeros(len(nodes)),
            earlier=np.zeros((2, len(nodes))),
            are_sums=all(sums),
            amounts=amounts,
            slots=np.array([table.slot_of[node] for node in nodes], dtype=np.int64),
            code=table.code,
            values=table.values,
            first_operation=table.first_operation,
        )


@helper
def read_afresh(gauges: Gauges, z: np.ndarray, t: float, readings: np.ndarray) -> None:
    """Evaluate every expression, and raise the peaks. Each comes after those that it may read."""
    if len(readings) == 0:
        return
    values = gauges.values
    for i in range(len(z)):
        values[i] = z[i]
    values[len(z) + len(readings)] = t
    slot = gauges.first_operation
    for k in range(len(readings)):
        while slot <= gauges.slots[k]:
            values[slot] = compute(gauges.code, values, slot)
            slot += 1
        gauges.present[k] = values[gauges.slots[k]]
        if gauges.is_peak[k]:
            readings[k] = max(readings[k], gauges.present[k])
        values[len(z) + k] = readings[k]


@spliced
def read_after_firing(
    gauges: Gauges, transition: int, z: np.ndarray, t: float, readings: np.ndarray
) -> None:
    if not gauges.are_sums:
        read_afresh(gauges, z, t, readings)
        return
    for k in range(len(readings)):
        gauges.present[k] += gauges.amounts[transition, k]
        if gauges.is_peak[k]:
            readings[k] = max(readings[k], gauges.present[k])


@spliced
def integrate(gauges: Gauges, span: float, readings: np.ndarray) -> None:
    """Add a span of time at the present values."""
    for k in range(len(readings)):
        if not gauges.is_peak[k]:
            readings[k] += gauges.present[k] * span


@helper
def follow_curves(
    gauges: Gauges, drift: Drift, z: np.ndarray, t: float, until: float, readings: np.ndarray
) -> None:
    """Move z along its curves from t. The integrals go by Simpson's rule, in pieces."""
    piece = until - t
    shortest = max(SHORTEST_PIECE * piece, 1e-15 * until)
    while len(readings) and t < until:
        end = min(t + piece, until)
        for point, time in enumerate((t, (t + end) / 2, end)):
            move_to(drift, z, time)
            read_afresh(gauges, z, time, readings)
            if point < 2:
                for k in range(len(readings)):
                    gauges.earlier[point, k] = gauges.present[k]
        if end - t > 2 * shortest and _is_curved(gauges):
            piece = (end - t) / 2
            continue
        for k in range(len(readings)):
            if not gauges.is_peak[k]:
                total = gauges.earlier[0, k] + 4 * gauges.earlier[1, k] + gauges.present[k]
                readings[k] += (end - t) * total / 6
        t = end
        piece *= 2
    move_to(drift, z, until)


@helper
def _is_curved(gauges: Gauges) -> bool:
    for k, last in enumerate(gauges.present):
        first, middle = gauges.earlier[0, k], gauges.earlier[1, k]
        if abs(first - 2 * middle + last) > STRAIGHT * max(abs(first), abs(middle), abs(last)):
            return True
    return False
