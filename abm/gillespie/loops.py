"""Generates a small model's two loops around one step: over all the lanes, and for one alone.

Both have the same step and the same draws, so a run's path does not depend on which it gets.
`kernel_source` shows the first, and `translation` says what Python they may use.
"""

from functools import lru_cache
from typing import NamedTuple

from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.rows import (
    CLOCK,
    LANES,
    LEVEL,
    LIMIT,
    REACHED,
    READINGS,
    SEEN,
    SIGNATURE,
    STEPS,
    STOP,
    STREAM,
    WAIT,
    WINDOW,
    WORD,
)
from epitwin.abm.gillespie.step import Step
from epitwin.abm.streams import STREAM_WORDS
from epitwin.model.system import System

BATCH = 32  # how many waits a lane that runs alone makes at once
BATCHES = 128  # the most in one call, so that the driver can report progress

# `c` holds the constants. `w`, `now` and `other` are the arrays of `rows.py`, flattened.
#
# A sweep writes the new states in `other`, so that those in `now` are kept without being copied.
_SWEEP = """\
def sweep(w, c, now, other, _):
{constants}
    for lane in vectors({lanes}):
{load_stream}
        word, s0, s1, s2, s3 = xoshiro(s0, s1, s2, s3)
{store_stream}
        wait = minus_log(unit(companion(word)))
{load}
{step}
{store}
        halted = lanes_where(halt)
    return halted
"""
# A run on its own goes only as fast as the chain from one state to the next. The waits are not on
# that chain, so they are made in vectors, a batch at a time, from a copy of the generator (a0 to
# a3) that keeps one batch ahead. The run's own generator is thus never ahead when it halts.
#
# It ends with the new state in `now`, and the one before in `other`.
_SOLO = """\
def solo(w, c, now, other, lane):
{constants}
{load}
{load_stream}
    a0, a1, a2, a3 = s0, s1, s2, s3
    for k in range({batch}):
        ahead, a0, a1, a2, a3 = xoshiro(a0, a1, a2, a3)
        w[{words} + k] = from_bits(ahead)
    for _ in range({batches}):
        for k in vectors({batch}):
            w[{waits} + k] = minus_log(unit(companion(bits(w[{words} + k]))))
        for k in range({batch}):
            ahead, a0, a1, a2, a3 = xoshiro(a0, a1, a2, a3)
            w[{words} + k] = from_bits(ahead)
            word, s0, s1, s2, s3 = xoshiro(s0, s1, s2, s3)
            wait = w[{waits} + k]
            steps += 1.0
{step}
            if halt:
{store_on_halt}
                return U(1)
{store}
    return U(0)
"""

Cells = dict[str, str]  # the element of an array that goes with each local name


class GeneratedCode(NamedTuple):
    sweep: str  # makes one step in every lane, and returns a bit for each lane that halted
    solo: str  # makes many steps in one lane, and returns 1 if it halted
    constants: list[float]  # the values that both read from `c`


@lru_cache(maxsize=4)
def generate(program: Program, has_level: bool = False) -> GeneratedCode:
    """With `has_level`, a lane also halts when its last gauge reads as much as its LEVEL."""
    step = Step(program, has_level)
    return GeneratedCode(_sweep(step), _solo(step), step.constants)


def _sweep(step: Step) -> str:
    written = _written(step) | _states("other", "x", step.changing)
    return _SWEEP.format(
        lanes=LANES,
        constants=_indent(_load_constants(step), 1),
        load_stream=_indent(_LOAD_STREAM, 2),
        store_stream=_indent(_STORE_STREAM, 2),
        load=_indent([f"{name} = {cell}" for name, cell in _read(step).items()], 2),
        step=_indent(step.lines(alone=False), 2),
        store=_indent(_stores(written), 2),
    )


def _solo(step: Step) -> str:
    counted = {"steps": _cell(STEPS)}
    states = _states("now", "x", step.changing) | _states("other", "old", step.changing)
    store = [*_stores(_written(step) | counted | states), *_STORE_STREAM]
    # As pairs, since LLVM chooses between single floats by a branch, which cannot be predicted.
    load = [f"{name} = pair({cell})" for name, cell in (_read(step) | counted).items()]
    return _SOLO.format(
        words=WORD * LANES,
        waits=WAIT * LANES,
        batch=BATCH,
        batches=BATCHES,
        constants=_indent(_load_constants(step), 1),
        load=_indent(load, 1),
        load_stream=_indent(_LOAD_STREAM, 1),
        step=_indent(step.lines(alone=True), 3),
        store_on_halt=_indent(store, 4),
        store=_indent(store, 1),
    )


def _indent(lines: list[str], depth: int) -> str:
    return "\n".join("    " * depth + line for line in lines)


def _cell(row: int, array: str = "w") -> str:
    return f"{array}[{row * LANES} + lane]"


_LOAD_STREAM = [f"s{i} = bits({_cell(STREAM + i)})" for i in range(STREAM_WORDS)]
_STORE_STREAM = [f"{_cell(STREAM + i)} = from_bits(s{i})" for i in range(STREAM_WORDS)]


def _load_constants(step: Step) -> list[str]:
    return [f"c{i} = c[{i}]" for i in range(len(step.constants))]


def _stores(cells: Cells) -> list[str]:
    return [f"{cell} = {name}" for name, cell in cells.items()]


def _states(array: str, prefix: str, variables: list[int]) -> Cells:
    return {f"{prefix}{i}": _cell(i, array) for i in variables}


def _updated(system: System) -> Cells:
    """What a step both reads and writes, apart from the state."""
    cells = {"t": _cell(CLOCK)}
    if system.timed:
        cells["window"] = _cell(WINDOW)
    for k in range(len(system.gauges)):
        cells[f"x{len(system.names) + k}"] = _cell(READINGS + k)
    return cells


def _read(step: Step) -> Cells:
    system = step.system
    cells = _updated(system) | {"stop": _cell(STOP), "signature": _cell(SIGNATURE)}
    if system.gauges:
        cells["limit"] = _cell(LIMIT)
    if step.has_level:
        cells["level"] = _cell(LEVEL)
    return cells | _states("now", "x", list(range(len(system.names))))


def _written(step: Step) -> Cells:
    """Apart from the state."""
    cells = _updated(step.system) | {"seen": _cell(SEEN)}
    if step.has_level:
        cells |= {"limit": _cell(LIMIT), "reached": _cell(REACHED)}
    return cells
