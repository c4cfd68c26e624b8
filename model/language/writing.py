"""A specification as the text of a model file."""

from typing import Any

import numpy as np

from epitwin.model.language.spec import FORMAT
from epitwin.model.system import System


def model_file(system: System) -> str:
    """A file that stands alone, and loads as this system without its network."""
    import tomli_w

    return tomli_w.dumps(_plain({"format": FORMAT, **system.spec}))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
