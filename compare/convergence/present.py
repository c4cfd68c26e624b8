"""The Comparison that users get: it prints, plots and saves itself."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from epitwin.base.files import PathLike
from epitwin.compare.convergence import tables, wording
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
        footer = f"{wording.start(self, self._story)} Seed {self.seed}."
        return "\n".join([*wording.answer(self, self._story), footer])

    def details(self) -> str:
        """The answer, and then its tables and notes: what `--verbose` prints.

        Returns
        -------
        str
            Text to print.
        """
        parts = [str(self)]
        for part in tables.details(self, self._story):
            texts = [text_table(table.header, table.rows) for table in part.tables]
            parts.append("\n".join([part.heading, *part.text, *texts]))
        return "\n\n".join(parts)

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
        """Draw the mean's largest gap from the ODE against size, by runs and by theory.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from epitwin.compare.convergence.charts import error_against_size

        return error_against_size(ax, self, self._story)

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

        write_report(lambda: report(self, self._settings, self._story), folder, command)
