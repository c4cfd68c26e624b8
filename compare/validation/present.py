"""The result of `validate` as users get it: text, a table and a plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epitwin.compare.validation import wording
from epitwin.compare.validation.result import ValidationData
from epitwin.display.plots import axes, legend, literal, style
from epitwin.display.presentable import Presentable
from epitwin.display.words import percent, plural

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_LINES = 5  # more bands than this hide each other


@dataclass(frozen=True, repr=False, eq=False)
class Validation(ValidationData, Presentable):
    __doc__ = ValidationData.__doc__

    def __str__(self) -> str:
        return "\n".join(wording.sentences(self, self._evidence))

    def to_frame(self) -> "pd.DataFrame":
        """The means beside the exact ones.

        Returns
        -------
        pandas.DataFrame
            A row for each `compartment` and each `t` after the start. `mean` and `sd` are the
            table's, and `exact` and `exact_sd` the exact runs'. `gap` is a share of the
            compartment's peak, and `gap_low` to `gap_high` are simultaneous 95% intervals.
        """
        import pandas as pd

        means = self._evidence.means
        figures = {
            "mean": means.mean,
            "exact": means.exact_mean,
            "sd": means.sd,
            "exact_sd": means.exact_sd,
            "gap": means.gap,
            "gap_low": means.gap - means.half_width,
            "gap_high": means.gap + means.half_width,
        }
        return pd.DataFrame(
            {
                "compartment": np.repeat(self.compartments, len(means.times)),
                "t": np.tile(means.times, len(self.compartments)),
                **{name: values.T.ravel() for name, values in figures.items()},
            }
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the gap in each mean over time, with its interval and the tolerance.

        Of more than 5 compartments, it draws those with the largest gaps.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        means = self._evidence.means
        shown = np.sort(np.argsort(-abs(means.gap).max(axis=0), kind="stable")[:MOST_LINES])
        title = f"{self.model}, {self.runs:,} runs: {self.verdict}"
        if self.largest_gap.ci:
            title += ". Gaps, with 95% intervals"
        if len(shown) < len(self.compartments):
            title += f"\nThe {len(shown)} compartments with the largest gaps"
        ax = axes(ax, f"time ({plural(self.time_unit)})", "mean less exact mean (% of peak)", title)
        for i, column in enumerate(shown):
            gap = 100 * means.gap[:, column]
            reach = 100 * means.half_width[:, column]
            colour = style(i)["color"]
            label = literal(self.compartments[column])
            ax.plot(means.times, gap, color=colour, marker=".", markersize=3, label=label)
            if self.largest_gap.ci and len(gap) == 1:
                ax.errorbar(means.times, gap, reach, color=colour, capsize=4, marker="o")
            elif self.largest_gap.ci:
                ax.fill_between(
                    means.times, gap - reach, gap + reach, color=colour, alpha=0.2, lw=0
                )
        ax.axhline(0, color="black", linewidth=0.6)
        limit = 100 * self.tolerance
        ax.axhline(
            limit, color="grey", linestyle="--", label=f"tolerance, {percent(self.tolerance)}"
        )
        ax.axhline(-limit, color="grey", linestyle="--")
        return legend(ax)
