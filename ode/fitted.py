"""The result of `fit`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..model.definition import Model
from ..model.presentation import (
    Presentable,
    axes,
    figure,
    legend,
    literal,
    plural,
    style,
    text_table,
)
from .flows import Flows
from .solver import integrate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Estimate:
    value: float
    ci: tuple[float, float] | None  # 95%
    reason: str | None  # why there is no interval


@dataclass(frozen=True)
class Series:
    """One observed quantity, without its gaps."""

    name: str
    kind: str  # "prevalence" or "incidence"
    t: np.ndarray
    observed: np.ndarray
    fitted: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Presentable):
    parameters: dict[str, Estimate]
    rss: float
    likelihood: str
    dispersion: float | None  # the negative binomial's k: the variance is mean + mean^2 / k
    series: list[Series]
    warnings: list[str]
    model: Model = field(repr=False)  # with the fitted values

    def to_frame(self) -> "pd.DataFrame":
        """One row for each fitted value."""
        import pandas as pd

        rows = [(name, e.value, *(e.ci or (None, None))) for name, e in self.parameters.items()]
        return pd.DataFrame(rows, columns=["parameter", "value", "low", "high"])

    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        times = np.linspace(0, max(series.t[-1] for series in self.series), 401)
        return times, integrate(self.model._staged, times)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The observations, and the fitted model through them."""
        system, title = self.model._staged, f"{self.model.name}, by {self.likelihood}"
        ax = axes(ax, f"time ({plural(self.model.time_unit)})", "individuals", title)
        times, states = self._curve()
        columns = dict(zip(system.columns, system.read(states, times).T, strict=True))
        for i, series in enumerate(self.series):
            label, curve = literal(series.name), (series.t, series.fitted)
            if series.kind == "prevalence":
                parts = system.groups.get(series.name, [series.name])
                curve = (times, np.sum([columns[part] for part in parts], axis=0))
            ax.plot(
                series.t,
                series.observed,
                "o",
                markersize=4,
                color=style(i)["color"],
                label=f"{label}, observed",
            )
            ax.plot(*curve, label=f"{label}, fitted", **style(i))
        return legend(ax)

    def plot_flow(self, ax: "Axes | None" = None) -> "Axes":
        """The fitted force of infection: each infection's rate for one susceptible."""
        system, unit = self.model._staged, self.model.time_unit or "unit time"
        ax = axes(
            ax,
            f"time ({plural(self.model.time_unit)})",
            f"per susceptible per {unit}",
            "Force of infection",
        )
        (times, states), flows = self._curve(), Flows(system)
        rates = np.array([flows.actual(z, t) for z, t in zip(states, times.tolist(), strict=True)])
        groups: dict[str, list[int]] = {}
        for j, transition in enumerate(system.transitions):
            if transition.infection and transition.source is not None:
                groups.setdefault(transition.group, []).append(j)
        for i, (name, members) in enumerate(groups.items()):
            exposed = states[:, sorted({system.transitions[j].needs[0][0] for j in members})].sum(
                axis=1
            )
            ax.plot(
                times,
                rates[:, members].sum(axis=1) / np.maximum(exposed, 1e-300),
                label=literal(name),
                **style(i),
            )
        return legend(ax)

    def __str__(self) -> str:
        rows = [
            [
                name,
                figure(e.value, 6),
                f"{figure(e.ci[0])} to {figure(e.ci[1])}" if e.ci else f"none: {e.reason}",
            ]
            for name, e in self.parameters.items()
        ]
        count = sum(len(series.t) for series in self.series)
        lines = [
            f"{self.model.name}, fitted to {count:,} observations by {self.likelihood}:",
            text_table(("fitted", "value", "95% interval"), rows),
            f"Residual sum of squares {figure(self.rss, 6)}."
            + f" Dispersion k = {figure(self.dispersion, 3)}." * bool(self.dispersion),
        ]
        return "\n".join(lines)
