"""What the reports of `convergence` and `extinction` share."""

from collections.abc import Iterable
from dataclasses import fields

import pandas as pd

from epitwin.abm.extinctions import Survival
from epitwin.model.system import System


def network_option(system: System) -> str | None:
    """A model file cannot hold a network, so a report's command leaves a place for it."""
    return "YOUR-EDGE-LIST" if system.network else None


def survival_frame(curves: Iterable[tuple[str, int, Survival]]) -> pd.DataFrame:
    """One row for each time of each curve, which is given as (engine, size, curve)."""
    parts = [
        pd.DataFrame({"engine": engine, "size": size, **vars(curve)})
        for engine, size, curve in curves
    ]
    if parts:
        return pd.concat(parts)
    return pd.DataFrame(columns=["engine", "size", *(field.name for field in fields(Survival))])
