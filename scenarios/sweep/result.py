"""The result of `sweep`."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from epitwin.base.errors import choose
from epitwin.base.names import stem
from epitwin.display.plots import axes, legend, literal, style
from epitwin.display.presentable import Presentable, plain
from epitwin.display.spreadsheets import apart
from epitwin.display.words import counts_in_words, figure, moment, text_table
from epitwin.model.trajectories import MOST_LINES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Presentable):
    """`sweep["I"]` is I at t_end, with an axis for each parameter; so are "R0" and "peak".

    Where a compartment has one of our names, ours is in brackets: "(R0)".
    """

    model: str
    engine: str
    seed: int | None
    runs: int | None
    t_end: float
    time_unit: str
    vary: dict[str, np.ndarray]
    compartments: tuple[str, ...]
    outcomes: dict[str, np.ndarray]
    start: dict[str, float] | None  # None if it differs from point to point
    _infected: tuple[str, ...]  # whose total has the peak
    _starts: list[dict[str, float]]  # of each point
    _spreads: dict[str, dict[str, str]]  # an outcome to the names of its "sd", "low" and "high"

    def __getitem__(self, name: str) -> np.ndarray:
        return self.outcomes[choose(name, self.outcomes, "outcome")]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point of the grid."""
        return self._frame(list(self.outcomes))

    def _frame(self, outcomes: list[str]) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(product(*self.vary.values()), columns=list(self.vary))
        columns = {apart(name, self.vary): self.outcomes[name].ravel() for name in outcomes}
        return pd.concat([frame, pd.DataFrame(columns)], axis=1)

    def to_dict(self) -> dict[str, Any]:
        keys = ("model", "engine", "seed", "runs", "t_end", "vary", "start")
        about = {key: getattr(self, key) for key in keys}
        if self.start is None:
            about["starts"] = self._starts
        frame = self.to_frame()
        rows = [dict(zip(frame.columns, row, strict=True)) for row in frame.to_numpy().tolist()]
        return dict(plain(about | {"rows": rows}))

    def plot(self, ax: "Axes | None" = None, outcome: str | None = None) -> "Axes":
        """One parameter gives a line for each compartment; two give a map of the peak infected."""
        if outcome is not None:
            choose(outcome, self.outcomes, "outcome")
        if len(self.vary) == 2:
            return self._map(ax, outcome)
        [(name, x)] = self.vary.items()
        height = outcome or f"individuals at {moment(self.t_end, self.time_unit)}"
        ax = axes(ax, name, height, f"{self.model}, {self.engine}")
        lines: dict[str, list[str]] = {}
        for column in [outcome] if outcome else self.compartments:
            label = stem(column) if len(self.compartments) > MOST_LINES else column
            lines.setdefault(label, []).append(column)
        for i, (label, columns) in enumerate(lines.items()):
            total = sum(self[column] for column in columns)
            ax.plot(x, total, marker=".", label=literal(label), **style(i))
            if spread := self._spreads.get(label):
                low, high = self[spread["low"]], self[spread["high"]]
                ax.fill_between(x, low, high, color=style(i)["color"], alpha=0.2, linewidth=0)
        return legend(ax)

    def _map(self, ax: "Axes | None", outcome: str | None) -> "Axes":
        (across, x), (up, y) = self.vary.items()
        peak = apart("peak", self.compartments)
        outcome = outcome or (peak if peak in self.outcomes else self.compartments[0])
        ax = axes(ax, across, up, f"{self.model}, {self.engine}")
        mesh = ax.pcolormesh(x, y, self[outcome].T, shading="nearest", cmap="viridis")
        label = "peak infected (individuals)" if outcome == peak else literal(outcome)
        ax.figure.colorbar(mesh, label=label)
        ax.grid(False)
        return ax

    def __str__(self) -> str:
        hidden = {name for spread in self._spreads.values() for name in spread.values()}
        frame = self._frame([name for name in self.outcomes if name not in hidden]).iloc[:, :14]
        how = "the ODE"
        if self.seed is not None:
            how = f"means of {self.runs:,} {self.engine} runs, seed {self.seed}"
        start = f"The start was {counts_in_words(self._starts[0])}."
        if self.start is None:
            start = (
                f"The start follows what is varied, from {counts_in_words(self._starts[0])} "
                f"to {counts_in_words(self._starts[-1])}."
            )
        rows = [list(map(figure, row)) for row in frame.to_numpy()]
        heading = f"{self.model} at {moment(self.t_end, self.time_unit)}: {how}."
        lines = [heading, text_table(list(frame.columns), rows), start]
        if len(self._infected) > 1:
            total = " + ".join(dict.fromkeys(map(stem, self._infected)))
            lines.append(f"The peak is that of all the infected: {total}.")
        return "\n".join(lines)
