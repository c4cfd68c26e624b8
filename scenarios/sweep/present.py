"""The result of `sweep` as users get it: text, a table and a plot."""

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
from epitwin.scenarios.sweep.result import SweepData

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_PRINTED_COLUMNS = 14


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(SweepData, Presentable):
    __doc__ = SweepData.__doc__

    def __getitem__(self, name: str) -> np.ndarray:
        return self.outcomes[choose(name, self.outcomes, "outcome")]

    def to_frame(self) -> "pd.DataFrame":
        """The outcomes as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each point of the grid, with a column for each parameter and each outcome.
        """
        return self._frame(list(self.outcomes))

    def _frame(self, outcomes: list[str]) -> "pd.DataFrame":
        import pandas as pd

        settings = pd.DataFrame(product(*self.vary.values()), columns=list(self.vary))
        columns = {apart(name, self.vary): self.outcomes[name].ravel() for name in outcomes}
        return pd.concat([settings, pd.DataFrame(columns)], axis=1)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data for strict JSON: what `--json` prints.

        Returns
        -------
        dict
            How the sweep was made, and the "rows" of `to_frame`. If the start differs from point
            to point, "starts" lists them.
        """
        data: dict[str, object] = {
            "model": self.model,
            "engine": self.engine,
            "seed": self.seed,
            "runs": self.runs,
            "t_end": self.t_end,
            "vary": self.vary,
            "start": self.start,
        }
        if self.start is None:
            data["starts"] = self._starts
        frame = self.to_frame()
        rows = frame.to_numpy().tolist()
        data["rows"] = [dict(zip(frame.columns, row, strict=True)) for row in rows]
        return dict(plain(data))

    def plot(self, ax: "Axes | None" = None, outcome: str | None = None) -> "Axes":
        """Draw lines against one parameter, or a map over two.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        outcome : str, optional
            A key of `outcomes`. By default the lines are those of the compartments, and the map
            is of the peak or, if there is none, of the first compartment.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        if outcome is not None:
            choose(outcome, self.outcomes, "outcome")
        if len(self.vary) == 2:
            return self._map(ax, outcome)
        return self._lines(ax, outcome)

    def _lines(self, ax: "Axes | None", outcome: str | None) -> "Axes":
        [(parameter, values)] = self.vary.items()
        height = outcome or f"individuals at {moment(self.t_end, self.time_unit)}"
        ax = axes(ax, parameter, height, f"{self.model}, {self.engine}")
        for i, (label, parts) in enumerate(self._parts_of_lines(outcome).items()):
            total = sum(self[part] for part in parts)
            ax.plot(values, total, marker=".", label=literal(label), **style(i))
            if spread := self._spreads.get(label):
                low, high = self[spread.low], self[spread.high]
                ax.fill_between(values, low, high, color=style(i)["color"], alpha=0.2, linewidth=0)
        return legend(ax)

    def _parts_of_lines(self, outcome: str | None) -> dict[str, list[str]]:
        """The outcomes that each line adds up. A large model has its strata added up."""
        shown = (outcome,) if outcome else self.compartments
        is_large = len(self.compartments) > MOST_LINES
        lines: dict[str, list[str]] = {}
        for name in shown:
            label = stem(name) if is_large else name
            lines.setdefault(label, []).append(name)
        return lines

    def _map(self, ax: "Axes | None", outcome: str | None) -> "Axes":
        (x_name, x), (y_name, y) = self.vary.items()
        peak = apart("peak", self.compartments)
        if not outcome:
            outcome = peak if peak in self.outcomes else self.compartments[0]
        ax = axes(ax, x_name, y_name, f"{self.model}, {self.engine}")
        mesh = ax.pcolormesh(x, y, self[outcome].T, shading="nearest", cmap="viridis")
        label = "peak infected (individuals)" if outcome == peak else literal(outcome)
        ax.figure.colorbar(mesh, label=label)
        ax.grid(False)
        return ax

    def __str__(self) -> str:
        lines = [self._heading(), self._table(), self._start_in_words()]
        if len(self._infected) > 1:
            total = " + ".join(dict.fromkeys(map(stem, self._infected)))
            lines.append(f"The peak is that of all the infected: {total}.")
        return "\n".join(lines)

    def _heading(self) -> str:
        if self.seed is None:
            method = "the ODE"
        else:
            method = f"means of {self.runs:,} {self.engine} runs, seed {self.seed}"
        return f"{self.model} at {moment(self.t_end, self.time_unit)}: {method}."

    def _table(self) -> str:
        """Without the spreads."""
        hidden = {name for spread in self._spreads.values() for name in spread}
        shown = [name for name in self.outcomes if name not in hidden]
        frame = self._frame(shown).iloc[:, :MOST_PRINTED_COLUMNS]
        rows = [list(map(figure, row)) for row in frame.to_numpy()]
        return text_table(list(frame.columns), rows)

    def _start_in_words(self) -> str:
        first = counts_in_words(self._starts[0])
        if self.start is not None:
            return f"The start was {first}."
        last = counts_in_words(self._starts[-1])
        return f"The start follows what is varied, from {first} to {last}."
