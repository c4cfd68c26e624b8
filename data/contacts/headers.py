"""The header of a contact list, and the rows below it that hold people."""

import re

from epitwin.base.errors import ModelError, brief, warn
from epitwin.data.cells import folded, is_number, is_numbering, is_uncomputed
from epitwin.data.contacts.signs import are_distinct, are_numbers, is_a_date
from epitwin.data.footnotes import is_marked_as_a_note
from epitwin.data.tables import Row, usual_width

WEIGHT = "weight"
PLAIN_WIDTH = 3  # two people and then perhaps a weight
# Any two of these head an edge list, whatever its other columns are.
EDGE_HEADINGS = {"source", "target", "from", "to", "node1", "node2", "id1", "id2", "src", "dst"}
_PERSON_HEADING = re.compile(
    r"(?:id)?(?:"
    r"case|indexcase|contact|ego|alter|infector|infectee|participant|respondent|sender|receiver"
    r"|recipient|(?:source|target|from|to)(?:node)?|[ijuv]"
    r"|(?:person|individual|node|vertex|user|name|participant|id|tag|p)[12abij]"
    r")(?:id|name)?"
)
_TIME_HEADING = re.compile(
    r"t|ts|(?:contact|unix|start)?(?:time|date|datetime|timestamp|timestep|day|step|seconds)s?"
)
ROW_HEADING = re.compile(r"|unnamed0|(?:row|edge|record)?(?:id|no|nr|number|index)|row|edge")
_ZERO = re.compile(r"0(?:\.0*)?(?:e\+00)?")
_SAMPLE_ROWS = 100


def header_and_rows(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header is empty if there is none. The rows are without titles, comments and notes."""
    comments = list(filter(_is_a_comment, rows))
    rows = _without_notes([row for row in rows if not _is_a_comment(row)])
    width = edge_width(rows)
    starts = (i for i, row in enumerate(rows) if len(row.cells) == width or are_numbers(row.cells))
    start = next(starts, None)
    if start is None:
        raise ModelError("it needs two people on each row, and perhaps a weight.")
    if _is_a_matrix(rows[max(start - 1, 0) :]) or _is_a_matrix(rows[start:]):
        raise ModelError(
            "it is an adjacency matrix. Save it with a row for each pair, or in Python pass "
            "networkx.from_pandas_adjacency(frame)."
        )
    if _has_header_below(rows[start : start + 2]):
        start += 1
    first, *below = rows[start:]
    if _is_header(first.cells, below):
        return first.cells, [row for row in below if row.cells != first.cells]
    above = sorted(row for row in comments + rows[:start] if row.line < first.line)
    header = _header_above(above[-1].cells, rows[start:], width) if above else []
    return header, rows[start:]


def edge_width(rows: list[Row]) -> int:
    """The usual number of cells, but for rows of one person alone."""
    return usual_width(row for row in rows if len(row.cells) >= 2)


def people_by_heading(names: list[str]) -> tuple[int, int] | None:
    for is_person in (EDGE_HEADINGS.__contains__, _PERSON_HEADING.fullmatch):
        found = [column for column, name in enumerate(names) if is_person(name)]
        if len(found) == 2 and not names[found[1]].startswith(names[found[0]]):  # contact_id
            return found[0], found[1]
    return None


def has_time(names: list[str]) -> bool:
    return any(map(_TIME_HEADING.fullmatch, names))


def _is_a_comment(row: Row) -> bool:
    """A spreadsheet's errors begin with # too."""
    first = row.cells[0]
    return first.startswith(("#", "%")) and first != "#N/A" and not is_uncomputed(first)


def _has_header_below(rows: list[Row]) -> bool:
    """Whether the first is a title that happens to be as wide as the header under it."""
    if len(rows) < 2:
        return False
    first, second = ([folded(cell) for cell in row.cells] for row in rows)
    people = people_by_heading(second)
    if people is None or min(len(second[column]) for column in people) < 2:
        return False  # i and j may be two people
    if any(character.isdigit() for character in "".join(second)):
        return False  # and so may p1 and p2
    return not people_by_heading(first) and set(first).isdisjoint(second)


def _without_notes(rows: list[Row]) -> list[Row]:
    end = len(rows)
    while end > 1 and is_marked_as_a_note(rows[end - 1].cells):
        end -= 1
    last = rows[end - 1].cells[0] if end > 1 else ""
    is_total = folded(last) in ("total", "grandtotal")
    if is_total and not any(last in row.cells[:2] for row in rows[: end - 1]):
        end -= 1
    return rows[:end]


def _is_a_matrix(rows: list[Row]) -> bool:
    """An adjacency matrix of two or three people could pass for a list."""
    header, *below = grid = [row.cells for row in rows]
    if len(below) < 2 or any(len(cells) != len(grid) for cells in below):
        return False
    if header[-len(below) :] == [cells[0] for cells in below] and not is_number(header[0]):
        return len(below) > 2 or header[0] == ""
    return len(header) == len(grid) and all(_ZERO.fullmatch(row[i]) for i, row in enumerate(grid))


def _is_header(first: list[str], below: list[Row]) -> bool:
    """Its first two cells are nobody's names, and it does not look like the rows below."""
    names = [folded(cell) for cell in first]
    if first[0] == "" or WEIGHT in names[2:]:
        return True
    if are_numbers(first) or (not below and len(first) <= 2):
        return False
    if people_by_heading(names):  # files that were joined repeat their header
        below = [row for row in below if row.cells != first]
    people = {cell for row in below for cell in row.cells[:2]}
    if not people.isdisjoint(first[:2]):
        return False
    if WEIGHT in names or not EDGE_HEADINGS.isdisjoint(names):
        return True
    shapes = {_shape(row.cells) for row in below[:_SAMPLE_ROWS]}
    has_digits = any(re.search("[0-9]", cell) for cell in first)
    if has_digits and _shape(first) in shapes:  # p1,p2 above p3,p4
        return False
    if people_by_heading(names):
        return True
    if below and any(is_number(cell) or is_a_date(cell) for cell in first):
        return False
    if not are_numbers(list(people)):
        warn(f"the row '{brief(', '.join(first))}' of the edge list is taken for its header.")
    return True


def _shape(cells: list[str]) -> tuple[str, ...]:
    return tuple(re.sub("[0-9]+", "0", cell) for cell in cells)


def _header_above(cells: list[str], rows: list[Row], width: int) -> list[str]:
    """A comment, or a row of another width, is the header if it shows what the first column is."""
    cells = [cell for cell in (cells[0].lstrip("#% "), *cells[1:]) if cell]
    names = [folded(cell) for cell in cells]
    people = people_by_heading(names)
    if not people:
        return []
    if len(cells) >= width and people[0] > 0:
        return cells
    if len(cells) == width - 1 and width >= PLAIN_WIDTH:  # R's row names have no heading
        row_names = [row.cells[0] for row in rows]
        may_be_weighted = width == PLAIN_WIDTH and are_numbers([row.cells[-1] for row in rows])
        if is_numbering(row_names) or (are_distinct(row_names) and not may_be_weighted):
            return ["", *cells]
    return []
