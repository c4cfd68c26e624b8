"""The Comparison that users get: it prints, plots and saves itself."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from epitwin.base.files import PathLike
from epitwin.compare.convergence import notes, tables, wording
from epitwin.compare.convergence.result import ComparisonData
from epitwin.display.presentable import Presentable
from epitwin.display.report import write_report
from epitwin.display.words import text_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(ComparisonData, Presentable):
    __doc__ = ComparisonData.__doc__

    def __str__(self) -> str:
        lines = wording.answer(self)
        table = tables.equilibrium_table(self)
        lines.append(f"\nEquilibrium ({self.equilibrium.kind}; means at the written size)")
        lines.append(text_table(table.header, table.rows))
        if self.path.rows:
            table = tables.path_table(self.path)
            lines.append("\nPath (relative to each compartment's peak)")
            lines.append(text_table(table.header, table.rows))
        lines.append("")
        lines += notes.on_slopes(self.path)
        lines += notes.on_tests_between_engines(self.engines)
        lines += self.notes
        lines.append(f"Seed {self.seed}.")
        return "\n".join(lines)

    def to_frame(self) -> "pd.DataFrame":
        """The equilibrium question as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each engine, size and compartment, with the ODE's value, the mean and its
            interval, the spread, the share that died out and the verdict.
        """
        return tables.equilibrium_frame(self.equilibrium)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw single runs' distance from the ODE against size.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from epitwin.compare.convergence.charts import distance_against_size

        return distance_against_size(ax, self.path)

    def save(self, folder: PathLike, command: str | None = None) -> None:
        """Write report.html, with its tables as CSV and its numbers as JSON.

        Parameters
        ----------
        folder : str or path
            Where to write. It is made if it does not exist.
        command : str, optional
            What the page gives as the way to repeat it. The default is an `epitwin compare` of
            the model file that is saved beside it.

        Raises
        ------
        ModelError
            If the folder cannot be written.
        """
        from epitwin.compare.convergence.page import report

        write_report(lambda: report(self, self._settings), folder, command)
