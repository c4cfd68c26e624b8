"""Arrays whose axes are strata: how they line up, and which part of one some labels select.

Arrays combine as in NumPy. But NumPy goes by position, so among two ages and two places it would
take a list by age for a list by place, without a word. Where a compartment is split by several
strata, those strata are therefore matched by name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from epitwin.base.errors import ModelError, brief, choose, hint
from epitwin.model.language.spec import ModelSpec

Axes = tuple[str | None, ...]  # the stratum of each axis of an array; None if it is not known
Selection = tuple[int | slice, ...]  # an index with an entry for each axis

EVERY = ":"  # in place of a label, as in S[:, town]


def kept_axes(axes: Axes, selection: Selection) -> Axes:
    return tuple(axis for axis, at in zip(axes, selection, strict=True) if isinstance(at, slice))


def in_words(axes: Axes) -> str:
    return " and ".join(axis or "an axis without a name" for axis in axes)


def by_position(operands: Sequence[Axes]) -> Axes | None:
    """The axes of a result by NumPy's rule. None if that would put one stratum against another."""
    result = []
    for from_end in range(max(map(len, operands)), 0, -1):
        names = {axes[-from_end] for axes in operands if len(axes) >= from_end} - {None}
        if len(names) > 1:
            return None
        result.append(names.pop() if names else None)
    return tuple(result)


@dataclass(frozen=True)
class Strata:
    labels: Mapping[str, Sequence[str]]  # of each stratum
    crossed: Sequence[tuple[str, ...]]  # the strata of each compartment that has several
    guesses: dict[str, None] = field(default_factory=dict)  # a sentence for each that was made

    @classmethod
    def of(cls, spec: ModelSpec) -> "Strata":
        split = (compartment.strata for compartment in spec.compartments.values())
        return cls(spec.strata, list(dict.fromkeys(by for by in split if len(by) > 1)))

    def shape(self, axes: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(self.labels[axis]) for axis in axes)

    def known(self, names: Sequence[str]) -> Axes:
        """The axes of a parameter's `shape`, which may have other names than those of strata."""
        return tuple(name if name in self.labels else None for name in names)

    def by_name(self, operands: Sequence[Axes]) -> Axes | None:
        """The axes of a result, if those of the operands are all strata of one compartment."""
        names = {axis for axes in operands for axis in axes}
        if any(len(set(axes)) < len(axes) for axes in operands):
            return None
        for crossed in self.crossed:
            if names <= set(crossed):
                complete = [axes for axes in operands if set(axes) == names]
                return complete[0] if complete else tuple(by for by in crossed if by in names)
        return None

    def note_plain_list(self, axes: Axes, length: int) -> None:
        """A list without strata has been put against the last of these axes."""
        fitting = [axis for axis in axes if axis and len(self.labels[axis]) == length]
        if length > 1 and len(fitting) > 1 and fitting[-1] == axes[-1] and self.by_name([axes]):
            guess = (
                f"a plain list of {length} is taken to be by {axes[-1]}, the last stratum, though "
                f"it fits {fitting[0]} too. Make it a parameter that says which, as with "
                f'shape = ["{axes[-1]}"]'
            )
            self.guesses[guess] = None

    def are_crossed(self, axes: Axes) -> bool:
        """Whether any is a stratum of a compartment that has several."""
        return any(axis in crossed for crossed in self.crossed for axis in axes)

    def axis_of(self, stratum: str, axes: Axes, shape: Sequence[int]) -> int:
        """Which axis of an array is this stratum's. One that is not known goes by its length."""
        length = len(self.labels[choose(stratum, self.labels, "stratum")])
        found = [i for i, axis in enumerate(axes) if axis == stratum]
        if not found:
            found = [i for i, axis in enumerate(axes) if axis is None and shape[i] == length]
        if not found:
            raise ModelError(f"the array is not split by {stratum}.")
        if len(found) > 1:
            raise ModelError(
                f"{len(found)} axes of the array could be {stratum}. Give each parameter a "
                "`shape`, or add up one axis of a square matrix with @."
            )
        return found[0]

    def select(self, labels: Sequence[str], axes: Axes, shape: Sequence[int]) -> Selection:
        """Labels go by position. If there are fewer than axes, each may go by its stratum."""
        selection: list[int | slice] = [slice(None)] * len(axes)
        for position, label in enumerate(labels):
            axis = position
            if len(labels) < len(axes) and EVERY not in labels:
                free = [i for i, at in enumerate(selection) if isinstance(at, slice)]
                having = [i for i in free if label in self.labels.get(axes[i] or "", ())]
                unknown = [i for i in free if axes[i] is None]
                axis = min(having + unknown, default=free[0])
            selection[axis] = self._position(label, axes[axis], shape[axis])
        return tuple(selection)

    def _position(self, label: str, stratum: str | None, length: int) -> int | slice:
        """Where a label is on an axis of this length.

        If the axis's stratum is not known, the label may be of any stratum with that length.
        If there is no such stratum, the labels are 1 to `length`.
        """
        if stratum:
            candidates = [self.labels[stratum]]
        else:
            candidates = [labels for labels in self.labels.values() if len(labels) == length]
        if not candidates:
            candidates = [[str(i + 1) for i in range(length)]]
        positions = {labels.index(label) for labels in candidates if label in labels}
        if len(positions) > 1:
            raise ModelError(f"'{label}' is a label of two strata. Rename one of them.")
        if positions:
            return positions.pop()
        if label == EVERY:
            return slice(None)
        of_stratum = f" of {stratum}" if stratum and self.crossed else ""
        raise ModelError(
            f"unknown label '{brief(label)}'{of_stratum}. {hint(label, candidates[0])}"
        )
