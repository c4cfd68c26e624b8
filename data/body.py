"""The rows under a table's header, column by column."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import filterfalse, islice

from epitwin.data.cells import Cell, is_missing, unmarked
from epitwin.data.options import TableOptions
from epitwin.data.remarks import is_remark
from epitwin.data.tables import Row
from epitwin.data.time_parts import joined
from epitwin.data.times import Times, is_dated, is_time, read_times, unit_and_number

Columns = tuple[int, ...]  # one, or a year's and then its parts'

_SAMPLE_ROWS = 9


@dataclass(frozen=True)
class Body:
    """The rows under a header, and what is needed to read their times."""

    header: list[str]
    rows: list[Row]
    value_columns: Collection[int]
    time_unit: str
    options: TableOptions

    def without_remarks(self, columns: Columns) -> "Body":
        rows = [row for row in self.rows if not is_remark(row.cells, columns, self.value_columns)]
        return replace(self, rows=rows)

    def heading(self, columns: Columns) -> str:
        return " ".join(self.header[column] for column in columns)

    def cells(self, columns: Columns) -> list[Cell]:
        """The parts of a time are joined, as in 2019-48."""
        first, *parts = ([row.cells[column] for row in self.rows] for column in columns)
        texts = joined(first, parts, [self.header[i] for i in columns]) if parts else first
        return [(row.line, text) for row, text in zip(self.rows, texts, strict=True)]

    def times(self, columns: Columns) -> Times:
        cells, heading = self.cells(columns), self.heading(columns)
        return read_times(cells, heading, self.time_unit, self.options, self._has_no_labels)

    def _has_no_labels(self) -> bool:
        others = [i for i in range(len(self.header)) if i not in self.value_columns]
        for column in others:
            texts = {row.cells[column] for row in self.rows}
            if len(texts) > 1 and not any(map(is_time, texts)):
                return False
        return True

    def mostly(self, column: int, pattern: re.Pattern[str] | None = None) -> bool:
        """Whether most of its cells are times, or else fit a pattern."""
        texts = self._sample(column)
        fitting = list(filter(pattern.fullmatch if pattern else is_time, texts))
        return bool(texts) and len(fitting) >= len(texts) / 2

    def has_dates(self, column: int) -> bool:
        texts = self._sample(column)
        return bool(texts) and sum(map(is_dated, texts)) >= len(texts) / 2

    def spells_times(self, column: int) -> bool:
        """Whether its cells are times whatever its heading, as dates and "Week 3" are."""
        has_units = any(unit_and_number(text)[0] for text in self._sample(column))
        return has_units or self.has_dates(column)

    def _sample(self, column: int) -> list[str]:
        """Some cells from all over a column, without its gaps."""
        texts = [text for row in self._full_rows if (text := row.cells[column])]
        some = texts[:: len(texts) // _SAMPLE_ROWS + 1]
        if all(map(is_missing, some)):
            some = list(islice(filterfalse(is_missing, texts), _SAMPLE_ROWS))
        return [unmarked(text) for text in some if not is_missing(text)]

    @cached_property
    def _full_rows(self) -> list[Row]:
        """Those that have more than a note in them."""
        return [row for row in self.rows if any(row.cells[1:])] or self.rows
