"""Which columns of a contact list hold the two people, and what the others are."""

from collections.abc import Sequence
from dataclasses import dataclass

from epitwin.base.errors import ModelError, brief, warn
from epitwin.data.cells import folded, is_number, is_numbering
from epitwin.data.contacts.headers import (
    EDGE_HEADINGS,
    PLAIN_WIDTH,
    ROW_HEADING,
    WEIGHT,
    edge_width,
    has_time,
    people_by_heading,
)
from epitwin.data.contacts.signs import (
    ENOUGH_PEOPLE,
    are_distinct,
    are_numbers,
    are_unix_times,
    clock_step,
    has_classes,
    is_a_date,
    never_fall,
    overlap,
    people_come_second,
    plainly_spelt,
)
from epitwin.data.tables import Row

_SENSOR_STEP = 20  # seconds between the readings of SocioPatterns' sensors
_GIVE_A_HEADER = (
    "Put a header above it, such as source,target,weight or t,i,j or row,source,target."
)


@dataclass(frozen=True)
class Columns:
    people: tuple[int, int]
    weight: int | None = None
    is_timed: bool = False  # the first column is the time, so a pair has a row for each contact
    is_numbered: bool = False  # the first column is the row's number
    width: int = PLAIN_WIDTH  # the most cells that a row may have
    header: Sequence[str] = ()

    def name(self, column: int) -> str:
        """Its heading, or else its number."""
        is_headed = column < len(self.header) and self.header[column]
        return brief(self.header[column]) if is_headed else str(column + 1)


def find_columns(header: list[str], rows: list[Row]) -> Columns:
    """By the header as far as it goes, and otherwise by the values."""
    width = edge_width(rows)
    full = [row.cells for row in rows if len(row.cells) >= max(width, PLAIN_WIDTH)]
    first, second, third = ([cells[column] for cells in full] for column in range(PLAIN_WIDTH))
    if any(plainly_spelt(cell) != cell for cell in set(second)):  # else 2.0 is a sign of a weight
        first, second, third = (list(map(plainly_spelt, each)) for each in (first, second, third))
    if header:
        return _by_header(header, first, second, third)
    if width < PLAIN_WIDTH:
        return Columns((0, 1), weight=2)
    return _by_values(full, width, first, second, third)


def _by_header(header: list[str], first: list[str], second: list[str], third: list[str]) -> Columns:
    names = [folded(cell) for cell in header]
    if len(names) < PLAIN_WIDTH and WEIGHT not in names:
        return Columns((0, 1), weight=2, header=header)
    weight = names.index(WEIGHT) if WEIGHT in names else None
    width = max(len(names), PLAIN_WIDTH)
    free = [column for column in range(width) if column != weight]
    people = people_by_heading(names)
    if people is None:
        skipped = _leading_columns(names, first, second, third) if len(free) > 2 else 0
        skipped = min(skipped, len(free) - 2)
        people = free[skipped], free[skipped + 1]

    is_edge_list = all(column < len(names) and names[column] in EDGE_HEADINGS for column in people)
    is_timed = has_time(names[: people[0]]) and not is_edge_list
    is_numbered = people[0] > 0 and ROW_HEADING.fullmatch(names[0]) is not None
    unused = [column for column in free[is_numbered:] if column not in people]
    if weight is None and unused and not is_timed:
        remedy = " To weigh each pair by its rows, begin with the columns t, i, j."
        warn(
            "the edge list has no column headed 'weight', so every edge has weight 1."
            + (remedy if has_time(names) else "")
        )
    return Columns(people, weight, is_timed, is_numbered, width, header)


def _leading_columns(
    names: list[str], first: list[str], second: list[str], third: list[str]
) -> int:
    """How many come before the people, where their headings are not the usual ones."""
    times = next((i for i, name in enumerate(names[1:], 1) if not has_time([name])), len(names))
    if has_time(names[:1]) or (ROW_HEADING.fullmatch(names[0]) and times > 1):
        return times
    if names[2] == WEIGHT:
        return 0
    if names[0] == "id":  # a row's, or a person's
        if are_distinct(first) and people_come_second(first, second, third):
            return times
        if not (are_distinct(first) and overlap(second, third) >= overlap(first, second) > 0):
            return 0
    elif ROW_HEADING.fullmatch(names[0]) and are_distinct(first):
        return times
    elif WEIGHT in names[:PLAIN_WIDTH] or not people_come_second(first, second, third):
        return 0
    raise ModelError(
        "the people may be in its first two columns, or in its second and third. "
        "Head their columns source and target."
    )


def _by_values(
    rows: list[list[str]], width: int, first: list[str], second: list[str], third: list[str]
) -> Columns:
    """Without a header, a row is "i j weight", "t i j ..." or "number i j"."""
    weighted = Columns((0, 1), weight=2)
    timed = Columns((1, 2), is_timed=True, width=width)
    numbered = Columns((1, 2), weight=3, is_numbered=True, width=PLAIN_WIDTH + 1)
    are_named = not any(map(is_number, {*second, *third}))

    if all(map(is_a_date, set(first))):
        if not any(map(is_a_date, set(second))):
            return timed
    elif are_named and are_numbers(first):
        share_people = overlap(second, third) > 0
        if clock_step(first) or (share_people and not is_numbering(first)):
            return timed
        has_only_weights = width == PLAIN_WIDTH or are_numbers([cells[-1] for cells in rows])
        if share_people and has_only_weights:
            return numbered
    elif width > PLAIN_WIDTH:
        if (clock_step(first) and not clock_step(second)) or has_classes(rows):
            return timed
    else:
        return timed if _is_timed(first, second, third) else weighted
    raise ModelError(f"it has {width} columns, and nothing shows which is what. {_GIVE_A_HEADER}")


def _is_timed(first: list[str], second: list[str], third: list[str]) -> bool:
    """Whether three columns are "t i j" rather than "i j weight". If both are likely, it raises."""
    if are_unix_times(third) and not are_unix_times(second):
        raise ModelError(f"its third column may be weights or times. {_GIVE_A_HEADER}")
    if not (are_numbers(first) and all(cell.isdigit() for cell in {*second, *third})):
        return False
    if any(map(str.__eq__, second, third)):
        return False  # nobody meets themselves

    step = 0 if clock_step(second) else clock_step(first)
    if step == _SENSOR_STEP or (step and are_unix_times(first)):
        return True

    shared_people = len(set(second) & set(third))
    pairs_recur = len(set(zip(second, third, strict=True))) < len(first)
    edges = set(zip(first, second, strict=True))
    weights_clash = len(edges) < len(set(zip(first, second, third, strict=True)))
    is_a_clock = step > 0 and shared_people > 0
    if is_a_clock and (pairs_recur or weights_clash):
        return True

    rises = never_fall(first)
    come_second = people_come_second(first, second, third)
    stands_apart = rises and shared_people > 0 and overlap(first, second) == 0
    if weights_clash and (stands_apart or (rises and come_second)):
        return True

    looks_timed = pairs_recur and (
        (rises and weights_clash) or (stands_apart and shared_people > 1)
    )
    if come_second or is_a_clock or looks_timed:
        raise ModelError(
            "its rows may be two people and a weight, or a time or a number and then two people. "
            + _GIVE_A_HEADER
        )
    if is_numbering(first) and shared_people >= ENOUGH_PEOPLE:
        warn(
            "the first column of the edge list is taken for people, and the third for weights. "
            "If the first numbers the rows, put the header row,source,target above it."
        )
    return False
