"""Generates one step of the direct method for a small model, for many lanes or for one run.

The state of all lanes is one array of rows, each LANES wide. A step always makes its move, and
reports a lane as halted if the move passed its next stop, changed its signature or met a bad
rate. The state from before the move is kept, so that the driver can take it back.

Where rates or triggers depend on t, a step thins (Lewis and Shedler, 1979) against bounds over
a window of time. The window doubles when it runs out, and shrinks when a candidate is rejected
or the bounds are unusable, down to one unit in the last place around a switch.
"""

from functools import lru_cache
from math import copysign
from typing import Any

from numba import types

from epitwin.abm.gillespie.arithmetic import (
    U,
    bits,
    fma,
    from_bits,
    log_of_normal,
    prefer_wide_vectors,
)
from epitwin.abm.gillespie.compiling import callback
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import unit, xoshiro
from epitwin.model.codegen import Writer
from epitwin.model.operations import NAMESPACE
from epitwin.model.system import ROUNDING

LANES = 64
# Rows. The variables follow from FIRST, and then their values before the last step.
CLOCK, STOP, SIGNATURE, SEEN, WINDOW, FAULT, STEPS, PEAK, STREAM = range(9)
FIRST = STREAM + 4
SOLO_STEPS = 4096

_SWEEP = """\
def sweep(w, c, _):
    prefer_wide_vectors()
{constants}
    halted = U(0)
    for lane in range({lanes}):
{load}
{step}
{store}
        halted |= (U(1) if halt else U(0)) << U(lane)
    return halted
"""
_SOLO = """\
def solo(w, c, lane):
{constants}
{load}
    while True:
{step}
        if halt or steps >= last:
            break
{store}
    return U(1) if halt else U(0)
"""


def generate(program: Program, peaks: bool = False) -> tuple[str, str, list[float]]:
    """The source of `sweep` and of `solo`, and the values of the constants that they read."""
    writer = Writer(program.graph, "x{}", inline_constants=False)
    if peaks:  # read before the move, since the driver may take that back
        infected = " + ".join(f"x{i}" for i in program.system.infected)
        writer.lines.append(f"peak = max(peak, {infected or 0.0})")
    step, n = _step(program, writer), len(program.system.names)
    moving = sorted({i for t in program.system.transitions for i, _ in t.change})
    cells = {"t": CLOCK, "steps": STEPS}
    cells |= {"window": WINDOW} if program.system.timed else {}
    cells |= {"peak": PEAK} if peaks else {}
    read = cells | {"stop": STOP, "signature": SIGNATURE} | {f"x{i}": FIRST + i for i in range(n)}
    written = cells | {"seen": SEEN, "fault": FAULT}
    written |= {f"x{i}": FIRST + i for i in moving} | {f"old{i}": FIRST + n + i for i in moving}
    load = [f"{name} = w[{row * LANES} + lane]" for name, row in read.items()]
    load += [f"s{i} = bits(w[{(STREAM + i) * LANES} + lane])" for i in range(4)]
    store = [f"w[{row * LANES} + lane] = {name}" for name, row in written.items()]
    store += [f"w[{(STREAM + i) * LANES} + lane] = from_bits(s{i})" for i in range(4)]
    constants = _indent([f"c{i} = c[{i}]" for i in range(len(writer.constants))], 1)
    shared = {"constants": constants, "step": _indent(step, 2), "lanes": LANES}
    sweep = _SWEEP.format(load=_indent(load, 2), store=_indent(store, 2), **shared)
    load.append(f"last = steps + {SOLO_STEPS}")
    solo = _SOLO.format(load=_indent(load, 1), store=_indent(store, 1), **shared)
    return sweep, solo, writer.constants


def _indent(lines: list[str], depth: int) -> str:
    return "\n".join("    " * depth + line for line in lines)


def _running_sums(lines: list[str], name: str, terms: list[str], signed: list[bool]) -> str:
    for j, (term, clip) in enumerate(zip(terms, signed, strict=True)):
        term = f"(0.0 if {term} < 0 else {term})" if clip else term
        lines.append(f"{name}{j} = {f'{name}{j - 1} + ' * (j > 0)}{term}")
    return f"{name}{len(terms) - 1}"


def _negative(terms: list[str], signed: list[bool]) -> str:
    return "".join(f" | ({term} < {-ROUNDING})" for term, s in zip(terms, signed, strict=True) if s)


def _step(program: Program, writer: Writer) -> list[str]:
    system, lines = program.system, writer.lines
    signed = [not safe for safe in system.never_negative]  # abs() below is for a total of -0.0
    lines += [
        "first, s0, s1, s2, s3 = xoshiro(s0, s1, s2, s3)",
        "second, s0, s1, s2, s3 = xoshiro(s0, s1, s2, s3)",
        "wait = -log_of_normal(unit(first))",
        "before = t",
        "steps += 1.0",
    ]
    if system.timed:
        lines += ["least = t + (t * 1.2e-16 + 1e-300)", "edge = max(t + window, least)"]
        *bounds, (low, high) = writer.ranges([*program.rates, program.signature], "t", "edge")
        bound = _running_sums(lines, "top", [top for _, top in bounds], signed)
        maybe_negative = f"False{_negative([bottom for bottom, _ in bounds], signed)}"
        lines += [
            f"wide = ({maybe_negative}) & (window > 1e-3 * (t + 1e-3))",
            f"shrink = ((not {bound} < inf) | ({low} != {high}) | wide) & (edge > least)",
            f"candidate = t + wait / abs({bound})",
            f"inside = (candidate < edge) & (not shrink) & ({bound} < inf)",
            "t = t if shrink else candidate if inside else edge",
            f"pick = unit(second) * {bound} if inside else inf",
        ]
    rates = writer.values(program.rates)
    total = _running_sums(lines, "sum", rates, signed)
    lines.append(f"fault = 1.0 if (not {total} < inf){_negative(rates, signed)} else 0.0")
    if system.timed:
        lines += [
            f"kept = 1.02 if pick < {total} else 0.5",
            "window = min((edge - before) * (0.25 if shrink else kept if inside else 2.0), 1e300)",
        ]
    else:
        lines += [f"t = t if fault else t + wait / abs({total})", "pick = unit(second)"]
    # side{j} is +1/2 if the pick falls beyond transition j, and -1/2 if not, so that
    # side{j-1} - side{j} is 1 for the one chosen. This is quicker than comparing.
    beyond = "pick - sum{}" if system.timed else f"fma(pick, {total}, -sum{{}})"
    lines += [f"side{j} = copysign(0.5, {beyond.format(j)})" for j in range(len(rates))]
    changes = [dict(transition.change) for transition in system.transitions]
    for i in sorted({i for change in changes for i in change}):
        amounts = [change.get(i, 0) for change in changes] + [0] * system.timed  # a rejection
        middle = (amounts[0] + amounts[-1]) / 2
        lines += [f"old{i} = x{i}", *[f"x{i} += {middle}"] * bool(middle)]
        lines += [
            f"x{i} = fma({float(after - amounts[j])}, side{j}, x{i})"
            for j, after in enumerate(amounts[1:])
            if after != amounts[j]
        ]
    [seen] = writer.values([program.signature])
    lines += [f"seen = {seen}", "halt = (t > stop) | (seen != signature) | (fault != 0)"]
    return lines


@lru_cache(maxsize=512)
def compiled(source: str, name: str) -> Any:
    helpers = (xoshiro, unit, log_of_normal, bits, from_bits, fma, copysign)
    names = {**NAMESPACE, **{f.__name__: f for f in helpers}}
    names |= {"U": U, "prefer_wide_vectors": prefer_wide_vectors}
    pointer = types.CPointer(types.float64)
    return callback(source, name, types.uint64(pointer, pointer, types.int64), names)
