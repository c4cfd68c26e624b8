"""The ways in which a table may hold a matrix or a vector: wide or long, with labels or without."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.data.cells import folded, is_missing, is_number, is_numbering, is_uncomputed
from epitwin.data.footnotes import is_marked_as_a_note
from epitwin.data.matrices.age_bands import age_band
from epitwin.data.matrices.ordering import Labelled, Side
from epitwin.data.remarks import is_total
from epitwin.data.tables import Row, usual_width

Numbers = Callable[[list[tuple[int, str]]], np.ndarray]  # from (line, text) of each cell

_ROUNDING = 0.02  # how far a total may be from the sum of rounded numbers, as a share
_LAST_LABEL_COLUMN = 2  # of long form with row numbers
_MOST_HEADERS = 3  # rows, of which one has the labels
_FEWEST_WORDS = 3  # of a sentence
_COLUMN_WORDS = {
    "cnt",
    "to",
    "col",
    "column",
    "j",
    "contact",
    "destination",
    "target",
    "var2",
    "variable",
}


@dataclass(frozen=True)
class Layout:
    """One way to read a table."""

    header: list[str]  # empty without any
    rows: list[Row]
    label_columns: int  # at the left of each row: 0, 1, or 2 in long form
    needs_support: bool = False  # it takes numbers for labels, which the model must bear out

    def arrays(self, numbers: Numbers) -> list[Labelled]:
        """With and without what is labelled as a total. Without comes first if the sums hold."""
        read = partial(_from_long if self.label_columns == 2 else _from_wide, self, numbers)
        labels = {*self.header, *(cell for row in self.rows for cell in row.cells[:2])}
        totals = {label for label in labels if is_total(label.replace("_", " "))}
        inner = read(totals)
        if not totals:
            return [inner]
        try:
            whole = read(set())
        except ModelError:
            return [inner.remarking("without its totals")]
        if whole.values.shape == inner.values.shape:
            return [whole]
        inner = inner.remarking("without its totals")
        if _adds_up(whole, totals):
            return [inner, whole]
        if inner.values.ndim < whole.values.ndim:  # under "age,total", the totals are the values
            return [whole]
        return [whole, inner]


def _adds_up(array: Labelled, totals: set[str]) -> bool:
    for axis, side in enumerate(array.sides):
        marked = np.array([label in totals for label in side.labels], dtype=bool)
        if marked.any():
            with np.errstate(all="ignore"):
                sums = array.values.compress(~marked, axis).sum(axis, keepdims=True)
                if not np.allclose(array.values.compress(marked, axis), sums, rtol=_ROUNDING):
                    return False
    return True


def layouts(rows: list[Row]) -> Iterator[Layout]:
    """The most usual comes first."""
    headings, body = _headings_and_body(rows)
    if not any(is_number(cell) for row in body for cell in row.cells):
        raise ModelError("it holds no numbers.")
    headers = _headers(headings, usual_width(body))
    under_words = [layout for header in headers or [[]] for layout in _under_header(header, body)]
    first, *rest = body
    corner, *labels = first.cells
    if rest and [cell for cell in first.cells if is_number(cell)] == labels[-1:] == ["0"]:
        for layout in _under_header(first.cells, rest):  # pandas heads unnamed values with 0
            yield replace(layout, needs_support=True)
    if not (rest and labels and all(map(is_number, labels))):
        yield from under_words
        return

    # The first row may be a header too, as in "age,1,2" or "0,1,2".
    width = usual_width(rest)
    has_corner = len(first.cells) == width and not is_number(corner)
    label_columns = int(has_corner or len(first.cells) < width)
    under_numbers = Layout(first.cells, rest, label_columns)
    row_labels = [row.cells[0] for row in rest]
    if width - label_columns < 2:
        yield from under_words
    elif label_columns and sorted(first.cells[1 - width :]) == sorted(row_labels[: width - 1]):
        yield under_numbers
    elif has_corner and is_numbering(labels) and not is_numbering(rest[0].cells[1:]):
        yield from [*under_words, under_numbers] if headers else [under_numbers, *under_words]
    else:
        yield from [*under_words, replace(under_numbers, needs_support=True)]


def _headings_and_body(rows: list[Row]) -> tuple[list[list[str]], list[Row]]:
    """The titles and the header at the top, and the rows of numbers below them."""
    numeric = [row for row in rows if is_number(row.cells[-1])]
    width = usual_width(sorted(numeric, key=lambda row: -len(row.cells)))  # of equals, the widest
    start = 0
    for row, following in pairwise([*rows, rows[-1]]):
        is_title = len(row.cells) != width and _is_a_name(row.cells[0])  # as in "Survey, 2020"
        is_above_a_heading = is_title and _is_heading(following.cells, width)
        if not (is_above_a_heading or _is_heading(row.cells, width)):
            break
        start += 1
    first_cells = {row.cells[0] for row in rows[start:] if is_number(row.cells[-1])} - {""}
    if start and len(rows[start - 1].cells) == width and rows[start - 1].cells[0] in first_cells:
        start -= 1  # it is a row of long form that lacks its number
    end = len(rows)
    while end > start + 1 and _is_footnote(rows[end - 1].cells, width):
        end -= 1
    return [row.cells for row in rows[:start]], rows[start:end]


def _is_heading(cells: list[str], width: int) -> bool:
    """A title or a row of names. One that may be a row of numbers is left to `layouts`."""
    corner, *labels = cells
    if corner == "":
        return all(label.isdigit() or not is_number(label) for label in labels)
    if labels and all(map(_is_a_gap, labels)):
        return False
    if not any(map(is_number, cells)):
        return any(map(_is_a_name, cells))
    if len(cells) != width and (corner.startswith("#") or _is_a_sentence(cells)):
        return True
    return sum(age_band(label) is not None for label in labels) > 1 and not is_number(labels[-1])


def _is_footnote(cells: list[str], width: int) -> bool:
    if len(cells) != width:
        return is_marked_as_a_note(cells) or _is_a_sentence(cells)
    return not is_number(cells[-1]) and (is_marked_as_a_note(cells) or _is_a_sentence(cells[:1]))


def _is_a_sentence(cells: list[str]) -> bool:
    words = re.findall(r"[^\W\d_]{2,}", " ".join(cell for cell in cells if not is_missing(cell)))
    is_a_row = (
        (len(cells) > 1 and age_band(cells[0]))
        or is_number(cells[0])
        or sum(map(is_number, cells[-2:])) == 2
    )
    return len(words) >= _FEWEST_WORDS and not is_a_row


def _is_a_name(cell: str) -> bool:
    return any(map(str.isalpha, cell)) or age_band(cell) is not None


def _headers(headings: list[list[str]], width: int) -> list[list[str]]:
    """From the last, the headings that have a cell for each column, but perhaps the first."""
    return [cells for cells in reversed(headings) if len(cells) >= width - 1][:_MOST_HEADERS]


def _under_header(header: list[str], rows: list[Row]) -> Iterator[Layout]:
    """By which of the columns hold words."""
    width = usual_width(rows)
    words = [column for column in range(width) if not _is_numeric(rows, column)]
    if words not in ([], [0]):
        yield from _by_columns_of_words(header, rows, words)
        return
    has_corner = header[:1] == [""]
    is_named_by_r = len(header) == width - 1 > 1 and is_numbering([row.cells[0] for row in rows])
    if words or has_corner or is_named_by_r:
        yield Layout(header, rows, 1)
    if not (words or has_corner):
        yield Layout(header, rows, 0)
        yield Layout(header, rows, 1, needs_support=True)
    if width in (3, 4):  # long form with numbers for labels, perhaps after the row's number
        last_three = list(range(width - 3, width))
        if width == 3 or _has_row_numbers(rows):
            yield replace(_of_columns(header, rows, last_three, 2), needs_support=True)


def _by_columns_of_words(header: list[str], rows: list[Row], words: list[int]) -> Iterator[Layout]:
    """Columns of words are labels, but for one that never changes, such as a survey's country."""
    width = usual_width(rows)
    for line, cells in rows:
        if len(cells) != width:
            raise ModelError(f"line {line} needs {width} filled cells. Write 0 for none.")
    values = [column for column in range(width) if column not in words]
    changing = [column for column in words if len({row.cells[column] for row in rows}) > 1]
    labels = changing if width > 3 else words
    gaps = [column for column in words if column > 0 and _is_a_gap(rows[0].cells[column])]
    if gaps or not (labels and values):
        yield Layout(header, rows, int(words[0] == 0))  # whose reading finds the cell at fault
        return
    if len(values) > 1 and values[0] == 0 and _has_row_numbers(rows):
        values = values[1:]
    if len(labels) == 1:
        yield _of_columns(header, rows, [*labels, *values], 1)
    if len(labels) + len(values) == 3:
        long = _of_columns(header, rows, [*sorted([*labels, *values[:-1]]), values[-1]], 2)
        yield replace(long, needs_support=len(labels) == 1)
    elif len(labels) > 1:
        raise ModelError(
            f"it has {len(labels)} columns of labels and {len(values)} of numbers, but long form "
            "has two and one. Leave the others out."
        )


def _is_a_gap(cell: str) -> bool:
    """The word "none" may be a label, as of those without a dose."""
    return is_uncomputed(cell) or (is_missing(cell) and folded(cell) != "none")


def _is_numeric(rows: list[Row], column: int) -> bool:
    """Whether it has numbers. One that has age bands holds labels, such as 0, 1-4 and 5+."""
    cells = {row.cells[column] for row in rows if column < len(row.cells)}
    if not any(map(is_number, cells)):
        return False
    return (
        column > _LAST_LABEL_COLUMN
        or sum(age_band(cell) is not None for cell in cells if not is_number(cell)) < 2
    )


def _has_row_numbers(rows: list[Row]) -> bool:
    """Whether its first column counts up, though perhaps with gaps."""
    numbers = [int(cells[0]) for _, cells in rows if re.fullmatch("[0-9]{1,9}", cells[0])]
    return len(numbers) == len(rows) and numbers == sorted(set(numbers))


def _of_columns(header: list[str], rows: list[Row], columns: list[int], labels: int) -> Layout:
    """With just these columns, in this order. The first `labels` of them are labels."""
    width = usual_width(rows)
    if columns == list(range(width)) or any(len(row.cells) != width for row in rows):
        return Layout(header, rows, labels)
    header = _cells_at(columns, ["", *header][-width:]) if header else []
    return Layout(header, [Row(line, _cells_at(columns, cells)) for line, cells in rows], labels)


def _cells_at(columns: list[int], cells: list[str]) -> list[str]:
    return [cells[column] for column in columns]


def _from_wide(layout: Layout, numbers: Numbers, totals: set[str]) -> Labelled:
    first_column = layout.label_columns
    rows = [row for row in layout.rows if row.cells[0] not in totals] or layout.rows
    width = usual_width(rows)
    if width <= first_column:
        raise ModelError(f"line {rows[0].line} needs a number after its label.")
    count = width - first_column
    labels = layout.header[-count:] if len(layout.header) >= count else []
    left_out = {first_column + i for i, label in enumerate(labels) if label in totals}
    every_column = list(range(first_column, width))
    columns = [column for column in every_column if column not in left_out] or every_column
    for line, cells in rows:
        if len(cells) != width or any(map(is_missing, _cells_at(columns, cells))):
            raise ModelError(f"line {line} needs {width} filled cells. Write 0 for none.")

    values = numbers([(line, cells[column]) for line, cells in rows for column in columns])
    corner = layout.header[0] if first_column and len(layout.header) == width else ""
    row_labels = [row.cells[0] for row in rows] if first_column else []
    column_labels = [labels[column - first_column] for column in columns] if labels else []
    sides = (
        Side("rows", len(rows), row_labels, corner),
        Side("columns", len(columns), column_labels),
    )
    return Labelled(values.reshape(len(rows), -1), sides).squeezed()


def _from_long(layout: Layout, numbers: Numbers, totals: set[str]) -> Labelled:
    cells_by_pair: dict[tuple[str, str], tuple[int, str]] = {}
    rows = [row for row in layout.rows if totals.isdisjoint(row.cells[:2])]
    for line, cells in rows or layout.rows:
        if len(cells) != 3 or "" in cells or is_missing(cells[2]):
            raise ModelError(f"line {line} needs two labels and a number, or a label and numbers.")
        first, _ = cells_by_pair.setdefault((cells[0], cells[1]), (line, cells[2]))
        if first != line:
            pair = f"{brief(cells[0])} and {brief(cells[1])}"
            raise ModelError(f"lines {first} and {line} are both for {pair}. Keep one.")

    row_labels = list(dict.fromkeys(row for row, _ in cells_by_pair))
    column_labels = list(dict.fromkeys(column for _, column in cells_by_pair))
    if set(row_labels) == set(column_labels):
        column_labels = row_labels
    cells_in_order = []
    for row in row_labels:
        for column in column_labels:
            if (row, column) not in cells_by_pair:
                pair = f"{brief(row)} and {brief(column)}"
                raise ModelError(f"it has no row for {pair}. Add one, with 0 for none.")
            cells_in_order.append(cells_by_pair[row, column])
    values = numbers(cells_in_order).reshape(len(row_labels), -1)

    headings = layout.header[-3:-1] if len(layout.header) >= 3 else ["", ""]
    is_square = column_labels is row_labels
    if is_square and _names_columns_first(headings) and not np.array_equal(values, values.T):
        raise ModelError(
            f"either '{brief(headings[0])}' or '{brief(headings[1])}' may label the matrix's rows. "
            "Put the rows' labels first, under the heading 'row'."
        )
    sides = (
        Side("rows", len(row_labels), row_labels, headings[0]),
        Side("columns", len(column_labels), column_labels, headings[1]),
    )
    source = f"column {brief(headings[0])}" if headings[0] else "the first column"
    return Labelled(values, sides, (f"from long form with rows by {source}",)).squeezed()


def _names_columns_first(headings: list[str]) -> bool:
    """As in "to,from" or "contact_age,participant_age"."""
    first, second = (set(re.findall(r"[a-z0-9]+", heading.casefold())) for heading in headings)
    return not _COLUMN_WORDS.isdisjoint(first - second) and _COLUMN_WORDS.isdisjoint(second - first)
