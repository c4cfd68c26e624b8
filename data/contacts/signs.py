"""What the values of a column show: whether they are people, times or row numbers."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from epitwin.data.cells import is_number, is_numbering

ENOUGH_PEOPLE = 5  # for two columns not to share most of their values by chance
# 2.0, 2,0 or 1e+05, but not 2.000, which may be two thousand, or 2e5, which may be a name.
_SPELT_AS_A_FLOAT = re.compile(r"[0-9]{1,15}[.,](?!000$)0+|[0-9](?:\.[0-9]+)?e\+[01][0-9]")
_DATE_OR_HOUR = re.compile(r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}|[0-9]{1,2}:[0-9]{2}")
_LEAST_CLOCK_STEP = 10
_UNIX_TIMES = (10**9, 2 * 10**12)  # since 2001, in seconds or milliseconds


def are_numbers(cells: Sequence[str]) -> bool:
    return all(map(is_number, set(cells)))


def plainly_spelt(cell: str) -> str:
    """A whole number as 2, however it is written. Anything else as it is."""
    if _SPELT_AS_A_FLOAT.fullmatch(cell) and (value := float(cell.replace(",", "."))).is_integer():
        return str(int(value))
    return cell


def are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def is_a_date(cell: str) -> bool:
    return _DATE_OR_HOUR.match(cell) is not None


def overlap(one: list[str], other: list[str]) -> float:
    """The share of their values that two columns have in common. Those of people have many."""
    ones, others = set(one), set(other)
    return len(ones & others) / max(len(ones | others), 1)


def people_come_second(first: list[str], second: list[str], third: list[str]) -> bool:
    """Whether the second and third columns are much more like two of people than the first two."""
    if len(set(first)) == 1 or any(map(str.__eq__, second, third)):
        return False
    if is_numbering(first) and any(map(str.__eq__, first, second)):
        return True  # or else somebody would meet themselves
    earlier, later = overlap(first, second), overlap(second, third)
    if not are_numbers(third):
        return later > 0 and earlier == 0
    shared = len(set(second) & set(third))
    if is_numbering(first):
        return shared > (2 if earlier else 1) and later > earlier
    return shared >= ENOUGH_PEOPLE and later > 2 * earlier


def _whole_numbers(cells: list[str]) -> set[int]:
    """Empty unless all of them are."""
    spellings = set(map(plainly_spelt, set(cells)))
    are_whole = all(re.fullmatch("[0-9]{1,18}", cell) for cell in spellings)
    return set(map(int, spellings)) if are_whole else set()


def are_unix_times(cells: list[str]) -> bool:
    numbers = _whole_numbers(cells)
    return bool(numbers) and _UNIX_TIMES[0] <= min(numbers) and max(numbers) < _UNIX_TIMES[1]


def clock_step(cells: list[str]) -> int:
    """The step between them if they are like the readings of a clock, and otherwise 0."""
    numbers = _whole_numbers(cells)
    if len(numbers) < 2:
        return 0
    start = min(numbers)
    step = math.gcd(*(number - start for number in numbers))
    is_round = (
        step >= _LEAST_CLOCK_STEP and step % 5 == 0 and (len(numbers) > 2 or not start % step)
    )
    return step if is_round or are_unix_times(cells) else 0


def never_fall(cells: list[str]) -> bool:
    """Whether these numbers never fall, and are not all the same."""
    changes = [now for before, now in pairwise(["", *cells]) if now != before]
    try:
        return len(changes) > 1 and all(a < b for a, b in pairwise(map(float, changes)))
    except ValueError:  # decimal commas or thousands
        return False


def has_classes(rows: list[list[str]]) -> bool:
    """Whether rows are "t i j Ci Cj", with one class for each person."""
    if any(len(cells) != 5 for cells in rows) or not are_numbers([cells[0] for cells in rows]):
        return False
    members = {member for _, i, j, ci, cj in rows for member in ((i, ci), (j, cj))}
    is_borne_out = len(members) < 2 * len(rows) or not are_numbers([name for _, name in members])
    return is_borne_out and len(members) == len({person for person, _ in members})
