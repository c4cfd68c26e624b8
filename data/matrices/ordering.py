"""An array with labels, put in the order of a model's strata."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.data.cells import folded, is_number
from epitwin.data.matrices.age_bands import age_band, youngest_first
from epitwin.data.matrices.labels import Order, Pairing, are_different_bands, only_count

Strata = Mapping[str, list[str]]

_MOST_SHOWN = 4  # labels in a message


class Side(NamedTuple):
    """The rows or the columns of an array."""

    what: str  # "rows" or "columns"
    length: int
    labels: list[str]  # empty without any
    heading: str = ""  # above the labels

    @property
    def is_labelled(self) -> bool:
        return bool(self.labels) and not only_count(self.labels)


@dataclass(frozen=True)
class Labelled:
    values: np.ndarray
    sides: tuple[Side, ...]  # one for each axis of the values
    remarks: tuple[str, ...] = ()  # on how it was found in its table

    def remarking(self, remark: str) -> "Labelled":
        return replace(self, remarks=(*self.remarks, remark))

    def squeezed(self) -> "Labelled":
        """One row or one column is a vector."""
        if len(self.sides) == 2 and 1 in self.values.shape:
            rows, columns = self.sides
            side = rows if columns.length == 1 else columns
            return Labelled(self.values.ravel(), (side,), self.remarks)
        return self

    def transposed(self) -> "Labelled":
        return Labelled(self.values.T, self.sides[::-1], (*self.remarks, "transposed"))


class Ordered(NamedTuple):
    values: np.ndarray
    understood: str
    doubts: list[str]


class Fit(NamedTuple):
    """The greater it is, the likelier that a table was meant to be read as this array."""

    has_shape: bool
    sides_with_a_stratum: int
    is_as_long_as_strata: bool


class _Placed(NamedTuple):
    """What is to be done with one side."""

    side: Side
    order: Order
    stratum: str | None = None
    doubt: str = ""


class Target:
    """Where an array is to go: a model's strata, and the axes that the model names for it, if any.

    An axis that is not a stratum may have any length.
    """

    def __init__(self, strata: Strata, axes: Sequence[str]) -> None:
        self.strata = strata
        self.axes = axes

    def has_shape(self, array: Labelled) -> bool:
        """Whether the axes allow it, as it is or transposed."""
        return self._has_lengths(array) or self._has_lengths(array.transposed())

    def fit(self, array: Labelled) -> Fit:
        lengths = {len(labels) for labels in self.strata.values()}
        named = sum(self.has_a_stratum(side) for side in array.sides)
        is_sized = all(side.length in lengths for side in array.sides)
        return Fit(self.has_shape(array), named, is_sized)

    def prefers(self, one: Labelled, other: Labelled) -> bool:
        """Whether it fits better by its shape or its labels, and not just by its lengths."""
        return self.fit(one)[:2] > self.fit(other)[:2]

    def bears_out(self, array: Labelled) -> bool:
        """Whether the numbers among its labels can be trusted to be labels, and not values."""
        numeric = [side for side in array.sides if any(map(is_number, side.labels))]
        if not numeric:  # they labelled a single row or column
            return all(map(self.has_a_stratum, array.sides))
        if self.axes:
            are_labels = all(
                only_count(side.labels) or self.has_a_stratum(side) for side in numeric
            )
            return are_labels and self.has_shape(array)
        names = {folded(name) for name in self.strata}
        is_long = len(array.sides) == 2 and all(side.heading for side in array.sides)
        is_named = all(folded(side.heading) in names for side in numeric)
        return (is_long or is_named) and all(map(self.has_a_stratum, array.sides))

    def has_a_stratum(self, side: Side) -> bool:
        pairings = self._pairings(side, None).values()
        return side.length > 1 and any(pairing.is_complete for pairing in pairings)

    def _axes_of(self, array: Labelled) -> list[str | None]:
        """For each side, its stratum if the axes name one. A vector may be one row or column."""
        axes = list(self.axes)
        if len(axes) == 2 and len(array.sides) == 1:
            is_one_row = len(self.strata.get(axes[0], ())) == 1
            axes = axes[1:] if is_one_row else axes[:1]
        if len(axes) != len(array.sides):
            return [None] * len(array.sides)
        return [axis if axis in self.strata else None for axis in axes]

    def _has_lengths(self, array: Labelled) -> bool:
        if not self.axes:
            return True
        long_axes = [axis for axis in self.axes if len(self.strata.get(axis, ())) > 1]
        if not len(long_axes) <= len(array.sides) <= len(self.axes):
            return False
        sides = zip(array.sides, self._axes_of(array), strict=True)
        return all(axis is None or len(self.strata[axis]) == side.length for side, axis in sides)

    def _pairings(self, side: Side, axis: str | None) -> dict[str, Pairing]:
        """With the stratum `axis`, or else with each that is as long as the side."""
        return {
            name: Pairing(side.labels, labels)
            for name, labels in self.strata.items()
            if len(labels) == len(side.labels) and axis in (name, None)
        }

    def ordered(self, array: Labelled) -> Ordered:
        if not self._is_one_for_all(array):
            array = self._upright(array)
        axes = self._axes_of(array)
        placed = [self._by_labels(*each) for each in zip(array.sides, axes, strict=True)]
        if len(placed) == 2 and placed[0].side.length == placed[1].side.length:
            placed = self._as_a_square(*placed)
        doubts = []
        for each, axis in zip(placed, axes, strict=True):
            self._check_order(each, axis)
            doubts += self._doubts(each, axis)
        values = array.values[np.ix_(*(each.order for each in placed))]
        parts = [_in_words(values.shape), *array.remarks, *self._orders_in_words(placed, axes)]
        return Ordered(values, ", ".join(parts), list(dict.fromkeys(doubts)))

    def _is_one_for_all(self, array: Labelled) -> bool:
        """One number stands for a whole axis, unless it has the label of one part of it."""
        known = {folded(label) for labels in self.strata.values() for label in labels}
        return array.values.size == 1 and known.isdisjoint(map(folded, array.sides[0].labels))

    def _upright(self, array: Labelled) -> Labelled:
        """Transposed, if its lengths or its labels show that it was saved so."""
        turned = array.transposed()
        if not self.has_shape(array):
            needed = " by ".join(self._axis_in_words(axis) for axis in self.axes)
            labels = [f"{side.what} {_shown(side.labels)}" for side in array.sides if side.labels]
            found = _in_words(array.values.shape) + (f" ({'; '.join(labels)})" if labels else "")
            raise ModelError(f"it is {found}, but needs the shape {needed}.")
        if not self._has_lengths(array):
            if not all(self._axes_of(array)) and not self._signs(turned):
                return array  # nothing tells what the other axis is, so its shape is refused later
            return turned
        if not self._has_lengths(turned) or self._signs(turned) <= self._signs(array):
            return array
        if self._signs(turned) > self._signs(array) + 1:
            return turned
        raise ModelError(
            f"its rows may be {self.axes[0]} or {self.axes[1]}. Label its rows and columns as "
            "the strata are labelled."
        )

    def _signs(self, array: Labelled) -> int:
        """How much shows that each side is its axis: 2 for all of its labels, 1 for a hint."""
        signs = 0
        for side, axis in zip(array.sides, self._axes_of(array), strict=True):
            if axis is not None:
                signs += folded(side.heading) == folded(axis)
                pairing = self._pairings(side, axis).get(axis)
                if pairing and side.is_labelled:
                    signs += 2 if pairing.is_complete else bool(pairing.pairs)
        return signs

    def _axis_in_words(self, axis: str) -> str:
        return f"{axis} ({len(self.strata[axis])})" if axis in self.strata else axis

    def _by_labels(self, side: Side, axis: str | None) -> _Placed:
        """In the order of the stratum that has all of its labels, or else as it is."""
        pairings = self._pairings(side, None)
        complete = {name: each for name, each in pairings.items() if each.is_complete}
        if axis in complete:
            return _Placed(side, complete[axis].order, axis)
        same = {
            name: each.order
            for name, each in complete.items()
            if sorted(map(folded, each.given)) == sorted(map(folded, each.wanted))
        }
        orders = same if same or axis else {name: each.order for name, each in complete.items()}
        if not orders:
            return _Placed(side, list(range(side.length)))
        if len({tuple(order) for order in orders.values()}) > 1:
            raise ModelError(
                f"its {side.what} may be {' or '.join(orders)}, whose orders differ. "
                "Name its strata with `shape`."
            )
        stratum = next(iter(orders))
        return _Placed(side, orders[stratum], stratum)

    def _as_a_square(self, rows: _Placed, columns: _Placed) -> list[_Placed]:
        """Over one stratum, a side without labels is in the same order as the other."""
        if len(set(self.axes)) > 1 or (rows.stratum and columns.stratum):
            return [rows, columns]
        if rows.stratum:
            return [rows, self._following(columns, rows, rows.stratum)]
        if columns.stratum:
            return [self._following(rows, columns, columns.stratum), columns]
        first, second = rows.side.labels, columns.side.labels
        if first != second and sorted(first) == sorted(second):
            raise ModelError(
                f"its rows are {_shown(first)}, but its columns are {_shown(second)}. Put them in "
                "one order, or give them the labels of a stratum."
            )
        return [rows, columns]

    def _following(self, follower: _Placed, leader: _Placed, stratum: str) -> _Placed:
        side = follower.side
        if leader.order == follower.order:
            return follower
        if not side.is_labelled:
            if self.axes:
                return _Placed(side, leader.order, stratum)
            self._check_other_strata(side, stratum)
            doubt = (
                f"its {side.what} have no labels, and are taken to be {stratum} in the order of "
                f"its {leader.side.what}. To settle what they are, give it a `shape`"
            )
            return _Placed(side, leader.order, stratum, doubt)
        pairing = Pairing(side.labels, self.strata[stratum])
        if pairing.objection(leader.order):
            return follower
        if pairing.objection(follower.order):
            return _Placed(side, leader.order, stratum)
        unknown = (
            f"its {leader.side.what} are not in the order of {stratum}, and the order of its "
            f"{side.what}, {_shown(side.labels)}, is unknown"
        )
        if self.axes:
            raise ModelError(f"{unknown}. Label both alike.")
        return follower._replace(doubt=f"{unknown}. If they are {stratum} too, label both alike")

    def _check_other_strata(self, side: Side, stratum: str) -> None:
        """Without axes, a side could be any stratum that is as long."""
        for name, labels in self.strata.items():
            if len(labels) == side.length and labels != self.strata[stratum]:
                raise ModelError(
                    f"its {side.what} may be {stratum} or {name}. Label them, or name its strata "
                    "with `shape`."
                )

    def _check_order(self, placed: _Placed, axis: str | None) -> None:
        """Labels that are not all a stratum's may stay in place only if none seems out of it."""
        if placed.stratum:
            return
        side = placed.side
        pairings = self._pairings(side, axis)
        most_pairs = max((len(each.pairs) for each in pairings.values()), default=0)
        for name, pairing in pairings.items():
            if len(pairing.pairs) == most_pairs and (pair := pairing.objection(placed.order)):
                raise ModelError(
                    f"its {side.what}, {_shown(side.labels)}, are not those of {name}, "
                    f"{_shown(pairing.wanted)}, and seem to be in another order: "
                    f"'{brief(pair[0])}' is not in the place of '{brief(pair[1])}'. "
                    "Give both the same labels."
                )

    def _doubts(self, placed: _Placed, axis: str | None) -> list[str]:
        labels = placed.side.labels
        if placed.doubt:
            return [placed.doubt]
        if placed.stratum or not labels:
            return []
        for given, wanted in zip(labels, self.strata.get(axis or "", ()), strict=False):
            if are_different_bands(given, wanted):
                return [f"the ages {brief(given)} are taken for {brief(wanted)}, which differ"]
        by_age = youngest_first(labels) if all(map(age_band, labels)) else None
        if by_age is None or by_age == placed.order:
            return []
        pairings = self._pairings(placed.side, axis).values()
        if any(youngest_first(each.wanted) == by_age for each in pairings):
            return []
        return [
            f"the ages {_shown(labels)} are out of order, and are taken as they come. "
            "If that is wrong, give the stratum these labels"
        ]

    def _orders_in_words(self, placed: list[_Placed], axes: list[str | None]) -> list[str]:
        words = [self._order_in_words(*each) for each in zip(placed, axes, strict=True)]
        if len(placed) == 1:
            return words
        if words[0] == words[1]:
            return [f"rows and columns {words[0]}"]
        return [f"{each.side.what} {said}" for each, said in zip(placed, words, strict=True)]

    def _order_in_words(self, placed: _Placed, axis: str | None) -> str:
        side, order, stratum, _ = placed
        labels = [side.labels[place] for place in order] if side.labels else []
        if stratum and not labels:
            return f"without labels, moved likewise into the order of {stratum}"
        if stratum:
            words = f"{'in' if order == sorted(order) else 'put in'} the order of {stratum}"
        elif axis:
            words = f"taken to be in the order of {axis}"
        else:
            return "in the order given" + (f" ({_shown(labels)})" if labels else "")
        pairs = zip(labels, self.strata[stratum or axis or ""], strict=False)
        renamed = [f"{given} as {wanted}" for given, wanted in pairs if given != wanted]
        return words + (f" ({_shown(renamed)})" if renamed else "")


def _in_words(shape: tuple[int, ...]) -> str:
    if len(shape) == 1:
        return "one number" if shape == (1,) else f"a vector of {shape[0]:,}"
    return f"a {shape[0]:,} by {shape[1]:,} matrix"


def _shown(labels: Sequence[str]) -> str:
    more = ", ..." if len(labels) > _MOST_SHOWN else ""
    return ", ".join(map(brief, labels[:_MOST_SHOWN])) + more
