"""An array that a model keeps in a table: in a file, as `{ file = "C.csv" }`, or in pandas."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from epitwin.model.language.checks import known_keys, text

FILE_KEYS = ("file", "sheet", "decimal")  # which a table of draws or of states has too


def read_array_file(
    keys: Mapping[str, object],
    what: str,
    folder: Path,
    strata: Mapping[str, list[str]],
    axes: Sequence[str],
) -> np.ndarray:
    """`axes` is the parameter's `shape`, or the compartment's `by`. It is empty without either."""
    from epitwin.data.matrices.reading import read_matrix

    options = known_keys(keys, what, dict.fromkeys(FILE_KEYS, text), ["file"])
    return read_matrix(folder / options.pop("file"), strata, axes, **options)


def in_order_of_strata(value: Any, strata: Mapping[str, list[str]], axes: Sequence[str]) -> object:
    """A DataFrame or a Series as an array, put in order by its labels. Anything else as it is."""
    if not hasattr(value, "to_csv") or not value.size:
        return value
    from epitwin.data.matrices.reading import frame_array

    return frame_array(value, strata, axes)
