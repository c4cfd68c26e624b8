"""The Extinction that users get: it prints, plots and saves itself."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from epitwin.base.files import PathLike
from epitwin.compare.extinction import tables, wording
from epitwin.compare.extinction.result import ExtinctionData
from epitwin.display.presentable import Presentable
from epitwin.display.report import write_report
from epitwin.display.words import text_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Extinction(ExtinctionData, Presentable):
    __doc__ = ExtinctionData.__doc__

    def __str__(self) -> str:
        lines = wording.answer(self)
        table = tables.sizes_table(self)
        if len(table.rows) > 1:
            lines += ["", text_table(table.header, table.rows), ""]
        lines.append(f"Engine {self.engine}, seed {self.seed}.")
        return "\n".join(lines)

    def details(self) -> str:
        """The answer, and then every figure, and why any is missing: what `--verbose` prints.

        Returns
        -------
        str
            Text to print.
        """
        lines = [str(self)]
        table = tables.figures_table(self)
        if table.rows:
            lines += ["", text_table(table.header, table.rows), ""]
        return "\n".join(lines + wording.omissions(self)).rstrip()

    def to_frame(self) -> "pd.DataFrame":
        """The main figures as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each size, with columns such as `extinct_by_exact` for the fields of
            `extinct_by`, `mean_time` and `minor_outbreak`, and `burn_out_simulated` for `endings`.
        """
        return tables.figures_frame(self.rows)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the survival curve at each size or, if there is none, how the runs stand at the end.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from epitwin.compare.extinction import charts

        if any(row.survival for row in self.rows):
            return charts.survival(ax, self.rows, self.time_unit)
        return charts.runs_at_the_end(ax, self.rows, wording.end_of_runs(self))

    def save(self, folder: PathLike, command: str | None = None) -> None:
        """Write report.html, with its tables as CSV and its numbers as JSON.

        Parameters
        ----------
        folder : str or path
            Where to write. It is made if it does not exist.
        command : str, optional
            What the page gives as the way to repeat it. The default is an `epitwin extinction` of
            the model file that is saved beside it.

        Raises
        ------
        ModelError
            If the folder cannot be written.
        """
        from epitwin.compare.extinction.page import report

        write_report(lambda: report(self, self._settings), folder, command)
