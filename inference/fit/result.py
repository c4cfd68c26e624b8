"""The result of `fit`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from epitwin.display.plots import axes, legend, literal, style
from epitwin.display.presentable import Presentable
from epitwin.display.words import figure, plural, text_table
from epitwin.model.handle import Model, system_of
from epitwin.model.stages import staged
from epitwin.ode.flows import Flows
from epitwin.ode.solver import integrate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_SHOWN = 12  # counts or moves that are printed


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


@dataclass(frozen=True)
class Move:
    """Something that was not free, but differs in the fitted model."""

    kind: str  # "parameter", "count", "size" or "scaling"
    name: str
    before: Any  # a number, or lists of them for an array
    after: Any
    reason: str

    def __str__(self) -> str:
        if np.ndim(self.before):
            return f"{self.name}, {self.reason}"
        for digits in range(6, 13):  # as many as it takes to show the change
            before, after = figure(self.before, digits), figure(self.after, digits)
            if before != after:
                break
        return f"{self.name} from {before} to {after}, {self.reason}"


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Presentable):
    """The fitted values, the curve that they give, and whether to trust them."""

    parameters: dict[str, Estimate]
    rss: float
    likelihood: str
    dispersion: float | None  # the negative binomial's k: the variance is mean + mean^2 / k
    series: list[Series]
    warnings: list[str]
    model: Model = field(repr=False)  # with the fitted values
    start: dict[str, float]  # every count at t = 0
    moved: list[Move]
    converged: bool

    def to_frame(self) -> "pd.DataFrame":
        """One row for each fitted value."""
        import pandas as pd

        rows = [(name, e.value, *(e.ci or (None, None))) for name, e in self.parameters.items()]
        return pd.DataFrame(rows, columns=["parameter", "value", "low", "high"])

    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        times = np.linspace(0, max(series.t[-1] for series in self.series), 401)
        return times, integrate(staged(system_of(self.model)), times)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The observations, and the fitted model through them."""
        system, title = staged(system_of(self.model)), f"{self.model.name}, by {self.likelihood}"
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
        system, unit = staged(system_of(self.model)), self.model.time_unit or "unit time"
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
        quality = f"Residual sum of squares {figure(self.rss, 6)}."
        if self.dispersion:
            quality += f" Dispersion k = {figure(self.dispersion, 3)}."
        lines = [
            f"{self.model.name}, fitted to {count:,} observations by {self.likelihood}:",
            text_table(("fitted", "value", "95% interval"), rows),
            quality,
            f"It starts at {self._start_in_words()}.",
        ]
        shown = [move for i, move in enumerate(self.moved) if i < _MOST_SHOWN or _is_overall(move)]
        lines += [f"Also moved: {move}." for move in shown]
        if len(shown) < len(self.moved):
            lines.append(f"Also moved: {len(self.moved) - len(shown):,} more, listed by --json.")
        return "\n".join(lines)

    def _start_in_words(self) -> str:
        """In a large model, the free counts lead and the rest are cut short."""
        names = list(self.start)
        if len(names) > _MOST_SHOWN:
            names.sort(key=lambda name: name not in self.parameters)
        counts = [f"{name} = {figure(self.start[name], 6)}" for name in names[:_MOST_SHOWN]]
        if len(names) > _MOST_SHOWN:
            counts.append(f"and {len(names) - _MOST_SHOWN:,} more")
        return ", ".join(counts)


def _is_overall(move: Move) -> bool:
    return move.kind in ("size", "scaling")
