"""A specification as the text of a model file."""

import numpy as np

from epitwin.model.language.spec import FORMAT, Table
from epitwin.model.system import System


def model_file(system: System) -> str:
    """A file that stands alone, and loads as this system without its network."""
    import tomli_w

    keys = {"format": FORMAT, **system.spec.to_keys()}
    return tomli_w.dumps({key: _plain(value) for key, value in keys.items()})


def _plain(value: object) -> object:
    """With records as dictionaries, and arrays as lists."""
    if isinstance(value, Table):
        return _plain(value.to_keys())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value
