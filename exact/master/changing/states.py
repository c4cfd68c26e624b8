"""Sets of states, and chances spread over them."""

from typing import NamedTuple

import numpy as np

from epitwin.base.compiling import kernel
from epitwin.model.system import System

HAD = -1  # the last column of a state: whether anybody has been infected so far
ABSENT = -1  # the number of a state that is not in a set
MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for Fibonacci hashing
HALF_WORD = np.uint64(32)


class Distribution(NamedTuple):
    states: np.ndarray  # a row for each
    chances: np.ndarray

    @classmethod
    def at_start(cls, system: System) -> "Distribution":
        states = np.append(system.whole_start[: system.n], 0).astype(np.int64)[np.newaxis]
        states[:, HAD] = has_infected(system, states)
        return cls(states, np.ones(1))

    def only(self, kept: np.ndarray) -> "Distribution":
        return Distribution(self.states[kept], self.chances[kept])

    def trimmed(self, allowance: float) -> tuple["Distribution", float]:
        """Without its least likely states, up to this chance in all. And the chance dropped."""
        sizes = abs(self.chances)  # the solver's error can take a tiny chance below 0
        order = np.argsort(sizes)
        kept = np.ones(len(sizes), dtype=bool)
        kept[order[sizes[order].cumsum() <= allowance]] = False
        return self.only(kept), float(sizes[~kept].sum())


def has_infected(system: System, states: np.ndarray) -> np.ndarray:
    return np.asarray(states[:, list(system.infected)].any(axis=1))


def is_cleared(system: System, states: np.ndarray) -> np.ndarray:
    """Whether each state has had the infection, and is now without it."""
    return (states[:, HAD] == 1) & ~has_infected(system, states)


def variables(system: System, states: np.ndarray, z: list[float]) -> list:
    """As the graph reads them: an array for each compartment, and then the parameters in z."""
    return [*states[:, : system.n].T, *z[system.n :]]


@kernel
def _look_up(
    slots: np.ndarray,
    known: np.ndarray,
    count: int,
    wanted: np.ndarray,
    adding: bool,
    numbers: np.ndarray,
) -> int:
    """Number the `wanted` rows, in a hash table with linear probing. Returns the new `count`.

    The first `count` rows of `known` are the states so far. `slots` holds their numbers, and its
    length is a power of 2.
    """
    width = known.shape[1]
    last_slot = len(slots) - 1
    for row in range(len(wanted)):
        mixed = np.uint64(0)
        for i in range(width):
            mixed = (mixed + np.uint64(wanted[row, i])) * MIXER
            mixed ^= mixed >> HALF_WORD
        slot = np.int64(mixed >> np.uint64(1)) & last_slot
        while slots[slot] != ABSENT:
            is_same = True
            for i in range(width):
                is_same &= known[slots[slot], i] == wanted[row, i]
            if is_same:
                break
            slot = (slot + 1) & last_slot
        if adding and slots[slot] == ABSENT:
            slots[slot] = count
            for i in range(width):
                known[count, i] = wanted[row, i]
            count += 1
        numbers[row] = slots[slot]
    return count


class Numbering:
    """Distinct rows of whole numbers, numbered in the order in which they were first added."""

    def __init__(self, width: int) -> None:
        self._rows = np.empty((1, width), dtype=np.int64)
        self._slots = np.full(2, ABSENT, dtype=np.int32)
        self._count = 0

    @classmethod
    def of(cls, rows: np.ndarray) -> "Numbering":
        numbering = cls(rows.shape[1])
        numbering.add(rows)
        return numbering

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self._count]

    def add(self, rows: np.ndarray) -> np.ndarray:
        """The number of each row. One that is new is given the next."""
        if self._count + len(rows) > len(self._rows):
            self._make_room(self._count + len(rows))
        return self._numbers(rows, adding=True)

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The number of each row, or ABSENT."""
        return self._numbers(rows, adding=False)

    def _numbers(self, rows: np.ndarray, adding: bool) -> np.ndarray:
        numbers = np.empty(len(rows), dtype=np.int64)
        wanted = np.ascontiguousarray(rows)
        self._count = _look_up(self._slots, self._rows, self._count, wanted, adding, numbers)
        return numbers

    def _make_room(self, count: int) -> None:
        old = self.rows
        room = 2 ** count.bit_length()
        self._rows = np.empty((room, old.shape[1]), dtype=np.int64)
        self._slots = np.full(2 * room, ABSENT, dtype=np.int32)
        self._count = 0
        self._numbers(old, adding=True)
