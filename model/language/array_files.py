"""An array that a model file keeps in a table beside it, as in `{ file = "contacts.csv" }`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from epitwin.model.language.checks import known_keys, text

ARRAY_FILE_KEYS = ("file", "sheet", "decimal")


def read_array_file(
    keys: Mapping[str, object],
    what: str,
    folder: Path,
    strata: Mapping[str, list[str]],
    axes: Sequence[str],
) -> np.ndarray:
    """`axes` is the parameter's `shape`, or the compartment's `by`. It is empty without either."""
    from epitwin.data.matrices import read_matrix

    options = known_keys(keys, what, dict.fromkeys(ARRAY_FILE_KEYS, text), ["file"])
    return read_matrix(folder / options.pop("file"), strata.values(), **options)
