"""The result of `fit` as users get it: text, a table and plots."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from epitwin.base.files import PathLike
from epitwin.display.plots import Panel
from epitwin.display.presentable import Presentable
from epitwin.display.words import figure, text_table
from epitwin.inference.fit import charts
from epitwin.inference.fit.result import FitData, MoveData
from epitwin.inference.fit.wording import (
    R0_in_words,
    interval_in_words,
    reading_in_words,
    reporting_in_words,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_SHOWN = 12  # counts or moves that are printed
ALWAYS_SHOWN = ("size", "scaling")  # the kinds of move that concern the whole model
DIGITS = 6
MOST_DIGITS = 12


@dataclass(frozen=True)
class Move(MoveData):
    __doc__ = MoveData.__doc__

    def __str__(self) -> str:
        if isinstance(self.before, list) or isinstance(self.after, list):
            return f"{self.name}, {self.reason}"
        for digits in range(DIGITS, MOST_DIGITS + 1):  # as many as it takes to show the change
            before = figure(self.before, digits)
            after = figure(self.after, digits)
            if before != after:
                break
        return f"{self.name} from {before} to {after}, {self.reason}"


@dataclass(frozen=True, repr=False, eq=False)
class Fit(FitData, Presentable):
    __doc__ = FitData.__doc__

    def to_frame(self) -> "pd.DataFrame":
        """The fitted values as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each free value, with the columns "parameter", "value", "low" and "high".
            The last two are missing where there is no interval.
        """
        import pandas as pd

        rows = []
        for name, estimate in self.parameters.items():
            low, high = estimate.ci if estimate.ci else (None, None)
            rows.append((name, estimate.value, low, high))
        return pd.DataFrame(rows, columns=["parameter", "value", "low", "high"])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the observations, and the fitted model through them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return charts.fitted_curves(self, ax)

    def plot_flow(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the fitted force of infection: each infection's rate for one susceptible.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return charts.force_of_infection(self, ax)

    def panels(self) -> list[Panel]:
        """List what `--plot` draws.

        Returns
        -------
        list of callable
            Each takes axes, and draws one panel on them.
        """
        return [self.plot, self.plot_flow]

    def save(self, path: PathLike) -> list[Path]:
        """Write the fitted model, as its own `save` does.

        Parameters
        ----------
        path : str or os.PathLike
            The model file.

        Returns
        -------
        list of pathlib.Path
            The one file that was written.
        """
        self.model.save(path)
        return [Path(path)]

    def __str__(self) -> str:
        count = sum(len(series.t) for series in self.series)
        rows = [
            (name, figure(estimate.value, DIGITS), interval_in_words(estimate))
            for name, estimate in self.parameters.items()
        ]
        quality = f"Residual sum of squares {figure(self.rss, DIGITS)}."
        if self.dispersion:
            quality += f" Dispersion k = {figure(self.dispersion, 3)}."
        lines = [
            f"{self.model.name}, fitted to {count:,} observations by {self.likelihood}:",
            text_table(("fitted", "value", "95% interval"), rows),
            *R0_in_words(self.R0, self.parameters),
            quality,
            *reporting_in_words(self.reporting),
            f"It starts at {self._start_in_words()}.",
            *self._moves_in_words(),
            *reading_in_words(self.understood),
        ]
        return "\n".join(lines)

    def _start_in_words(self) -> str:
        """In a large model, the free counts lead and the rest are cut short."""
        names = list(self.start)
        if len(names) > MOST_SHOWN:
            names.sort(key=lambda name: name not in self.parameters)
        counts = [f"{name} = {figure(self.start[name], DIGITS)}" for name in names[:MOST_SHOWN]]
        if len(names) > MOST_SHOWN:
            counts.append(f"and {len(names) - MOST_SHOWN:,} more")
        return ", ".join(counts)

    def _moves_in_words(self) -> list[str]:
        lines = [
            f"Also moved: {move}."
            for i, move in enumerate(self.moved)
            if i < MOST_SHOWN or move.kind in ALWAYS_SHOWN
        ]
        left_out = len(self.moved) - len(lines)
        if left_out:
            lines.append(f"Also moved: {left_out:,} more, listed by --json.")
        return lines
