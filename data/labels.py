"""Columns of labels, such as regions: the rows that --where keeps, and those of each stratum."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

from epitwin.base.errors import ModelError, brief, hint
from epitwin.data.cells import folded, is_missing, is_number, unmarked
from epitwin.data.matrices.age_bands import age_band
from epitwin.data.remarks import is_total
from epitwin.data.tables import Row
from epitwin.data.times import is_time

_SIGNS = str.maketrans({"≥": ">=", "≤": "<=", "\N{EN DASH}": "-"})


@dataclass(frozen=True)
class Strata:
    """Those of something that is observed."""

    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of each, by its name
    titles: Collection[str] = ()  # what the model calls its strata, such as "age" and "place"

    @property
    def axes(self) -> list[dict[str, str]]:
        """For each way in which they are divided, its labels by their `label_key`."""
        by_axis = zip(*self.labels.values(), strict=True)
        return [{label_key(label): label for label in labels} for labels in by_axis]


class RowsAre(Enum):
    CASES = auto()
    DISTINCT_TIMES = auto()
    REPEATED_TIMES = auto()


class Part(NamedTuple):
    """The rows of one stratum, or of several that the table does not tell apart."""

    strata: tuple[str, ...]  # their names in the model
    rows: list[int]
    label: str = ""


class Division(NamedTuple):
    parts: list[Part]  # none if the table has no column of the strata's labels
    notes: list[str]


@lru_cache(maxsize=4096)
def label_key(label: str) -> str:
    """A label without its case and spacing. Its signs are kept, since <5 is not 5."""
    if label.isdigit():
        return label
    text = normalize("NFKC", label).rstrip("*†‡.").casefold().translate(_SIGNS).strip()
    text = re.sub(r"(?<=[0-9])\.0$", "", text)
    text = re.sub(r"\s*([<>=+])\s*", r"\1", text)
    return re.sub(r"[\s_-]+", " ", text)


def filled_down(texts: Sequence[str]) -> Sequence[str]:
    """With a label in each row, if it is written only where it changes, as in merged cells."""
    written = [text for text in texts if text]
    if len(written) == len(texts) or not texts[0] or any(a == b for a, b in pairwise(written)):
        return texts
    filled = [texts[0]]
    for text in texts[1:]:
        filled.append(text or filled[-1])
    return filled


def rows_labelled(label: str, texts: Sequence[str], heading: str) -> list[int]:
    """Those with this label, in any case and spacing, and with or without a footnote's mark."""
    labels = dict.fromkeys(texts)
    meant = {text for text in labels if label_key(label) in map(label_key, (text, unmarked(text)))}
    if not meant:
        known = [brief(text) for text in labels if text]
        raise ModelError(f"no row has '{brief(label)}' under '{heading}'. {hint(label, known)}")
    return [row for row, text in enumerate(texts) if text in meant]


def divided(
    strata: Strata,
    header: list[str],
    rows: list[Row],
    columns: Sequence[int],
    chosen: Collection[int],
    rows_are: RowsAre,
) -> Division:
    """The rows by stratum, if some of these `columns` have the strata's labels.

    `chosen` are the columns that --where has named.
    """
    axes = strata.axes
    keys = {tuple(map(label_key, labels)) for labels in strata.labels.values()}
    if not axes or len(keys) < len(strata.labels):  # as a and A are, which must be named
        return Division([], [])
    written = {column: filled_down([row.cells[column] for row in rows]) for column in columns}
    texts = {column: _respelt(written[column], axes) for column in columns}
    titled = [column for column in columns if folded(header[column]) in map(folded, strata.titles)]
    times_repeat = rows_are is RowsAre.REPEATED_TIMES
    notes: list[str] = []
    used: dict[int, int] = {}  # the column of each axis that has one
    for axis, labels in enumerate(axes):
        fitting = [
            column
            for column in columns
            if _could_label(texts[column], labels, column in [*titled, *chosen], times_repeat)
        ]
        column = _only_one([each for each in fitting if each in titled] or fitting, header, texts)
        if column is None:
            continue
        if column in used.values():
            raise ModelError(
                f"the labels under '{header[column]}' fit two of the model's strata. "
                "Give each stratum a column of its own, and name it in --observe."
            )
        is_one_label = len(set(map(label_key, texts[column]))) == 1
        if len(labels) > 1 and is_one_label and column not in chosen:
            notes.append(
                f"every row has '{written[column][0]}' under '{header[column]}', but the counts "
                "are taken for the total of all strata. If they are that one's, give "
                f"--where {header[column]}={written[column][0]}."
            )
            continue
        if len(labels) > 1:
            notes += _on_other_labels(texts[column], labels, header[column])
        used[axis] = column
    if not used:
        return Division([], notes)
    chosen_axes = [axis for axis, column in used.items() if column in chosen]
    every = _parts(strata, {axis: texts[column] for axis, column in used.items()}, chosen_axes)
    parts = [part for part in every if part.rows or rows_are is RowsAre.CASES]
    if not any(part.rows for part in parts):
        raise ModelError(f"no row has all the labels of {next(iter(strata.labels))}. Check them.")
    if empty := [part.label for part in parts if not part.rows]:
        notes.append(f"no row is in {brief(', '.join(empty))}, so each count there is taken as 0.")
    return Division(parts, notes)


def _respelt(texts: Sequence[str], axes: list[dict[str, str]]) -> list[str]:
    """With the model's label for one that has a footnote's mark, or has its ages, as 05-14 may."""
    labels = {key: label for axis in axes for key, label in axis.items()}
    bands = [age_band(label) for label in labels.values()]
    by_band = dict(zip(bands, labels.values(), strict=True))
    distinct = set(texts)
    may_be_ages = any(bands) and not any(map(is_time, distinct))  # unlike 2020-05-14, or 7 and <5

    def respelt(text: str) -> str:
        if label_key(text) in labels:
            return text
        if may_be_ages and (band := age_band(text)) and bands.count(band) == 1:
            return by_band[band]
        return labels.get(label_key(unmarked(text)), text)

    spellings = {text: respelt(text) for text in distinct}
    return [spellings[text] for text in texts]


def resembled(text: str, strata: Strata) -> str | None:
    """The label of one stratum among several that a text has in it, or has nearly the ages of."""
    band, words = age_band(text), f" {label_key(text)} "
    for axis in strata.axes:
        for key, label in axis.items() if len(axis) > 1 else ():
            has_its_ages = band and (own := age_band(label)) and band.agrees_with(own)
            if has_its_ages or f" {key} " in words:
                return label
    return None


def _could_label(
    texts: Sequence[str], labels: Collection[str], is_pointed_out: bool, times_repeat: bool
) -> bool:
    """Any column of counts may hold a label such as 1, so numbers need more evidence."""
    found = {label_key(text) for text in set(texts)}
    shared = found.intersection(labels)
    if not all(map(is_number, shared)) or is_pointed_out:
        return bool(shared)
    return times_repeat and found == set(labels)


def _only_one(
    columns: list[int], header: list[str], texts: Mapping[int, Sequence[str]]
) -> int | None:
    for other in columns[1:]:
        if texts[other] != texts[columns[0]]:
            raise ModelError(
                f"the columns '{header[columns[0]]}' and '{header[other]}' both have the labels of "
                "the model's strata. Give the one that is meant the name that the model uses."
            )
    return columns[0] if columns else None


def _on_other_labels(texts: Sequence[str], labels: Mapping[str, str], heading: str) -> list[str]:
    """A label that is no stratum's may be a misspelling of one that has no rows."""
    found = {label_key(text): text for text in dict.fromkeys(texts)}
    others = [text for key, text in found.items() if key not in labels and not is_total(text)]
    absent = [label for key, label in labels.items() if key not in found]
    if not others:
        return []
    if absent and (named := [text for text in others if not is_missing(text)]):
        raise ModelError(
            f"'{brief(named[0])}' under '{heading}' is no stratum of the model, and "
            f"{brief(absent[0])} has no rows. {hint(named[0], absent)} "
            "Give them the same labels, or observe each stratum by its name."
        )
    shown = brief(", ".join(f"'{text}'" for text in others))
    return [f"rows with {shown} under '{heading}' are in no stratum, and are left out."]


def _parts(
    strata: Strata, texts_by_axis: Mapping[int, Sequence[str]], chosen_axes: Collection[int]
) -> list[Part]:
    """Each that --where allows on the `chosen_axes`, whether or not it has rows."""
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, texts in enumerate(zip(*texts_by_axis.values(), strict=True)):
        rows.setdefault(tuple(map(label_key, texts)), []).append(row)
    names: dict[tuple[str, ...], list[str]] = {}
    for name, labels in strata.labels.items():
        if all(label_key(labels[i]) == label_key(texts_by_axis[i][0]) for i in chosen_axes):
            names.setdefault(tuple(labels[axis] for axis in texts_by_axis), []).append(name)
    return [
        Part(tuple(own), rows.get(tuple(map(label_key, labels)), []), " ".join(labels))
        for labels, own in names.items()
    ]


def columns_of_strata(strata: Strata, name: str, header: list[str]) -> dict[tuple[str, ...], int]:
    """The column of each stratum, where they are headed as in "North" or "cases_North"."""

    def words(text: str) -> tuple[str, ...]:
        return tuple(label_key(re.sub(r"[\[\](),.:]", " ", text)).split())

    columns: dict[tuple[str, ...], list[int]] = {}
    for column, cell in enumerate(header):
        columns.setdefault(words(cell), []).append(column)
    first = next(iter(strata.labels.values()))
    if not any(set(words(label)) <= set(heading) for label in first for heading in columns):
        return {}  # without going through all the strata
    every_axis = tuple(range(len(strata.axes)))
    for axes in dict.fromkeys([every_axis, *((axis,) for axis in every_axis)]):
        names: dict[str, list[str]] = {}
        for stratum, labels in strata.labels.items():
            names.setdefault(" ".join(labels[axis] for axis in axes), []).append(stratum)
        for form in ("{name} {label}", "{label} {name}", "{label}"):
            found = [columns.get(words(form.format(name=name, label=x)), []) for x in names]
            if found and all(len(each) == 1 for each in found):
                return {tuple(x): column for x, [column] in zip(names.values(), found, strict=True)}
    return {}
