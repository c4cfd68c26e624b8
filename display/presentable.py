"""What every result shares: how it shows in a notebook, and how it becomes strict JSON."""

import dataclasses
import html
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


class Presentable:
    """A result prints as its `__str__`, and shows as that text in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre>'

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data for strict JSON: what `--json` prints.

        Returns
        -------
        dict
            Dictionaries, lists, text and numbers. A number that is not finite becomes None.

        Examples
        --------
        >>> import epitwin as et
        >>> data = et.analyze(et.load("sir")).to_dict()
        >>> round(data["R0"], 6)
        3.0
        """
        return dict(plain(self))


def plain(value: object) -> Any:
    """Dataclasses and arrays as dictionaries and lists, with None for what is not finite.

    A field with `repr=False` is left out.
    """
    if dataclasses.is_dataclass(value):
        shown = [field.name for field in dataclasses.fields(value) if field.repr]
        return {name: plain(getattr(value, name)) for name in shown}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        if np.isfinite(value).all():
            return value.tolist()  # much quicker than looking at each number
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
