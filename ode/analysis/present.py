"""An analysis as text, as a table and as a plot."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from epitwin.display.plots import COLOURS, axes, literal
from epitwin.display.presentable import Presentable
from epitwin.display.spreadsheets import apart
from epitwin.display.words import counts_in_words, figure, text_table
from epitwin.ode.analysis.result import AnalysisData, Critical
from epitwin.ode.equilibria import Equilibrium

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

DIGITS = 7
MOST_COLUMNS = 12  # of compartments, in the printed table of equilibria
STABILITY = {True: "stable", False: "unstable", None: "undecided"}


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(AnalysisData, Presentable):
    __doc__ = AnalysisData.__doc__

    def to_frame(self) -> "pd.DataFrame":
        """The equilibria as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each equilibrium, with its `kind`, whether it is `stable`, and its counts.
        """
        import pandas as pd

        kind = apart("kind", self.R0_state)
        stable = apart("stable", self.R0_state)
        labels = [{kind: found.kind, stable: found.stable} for found in self.equilibria]
        states = [found.state for found in self.equilibria]
        return pd.concat([pd.DataFrame(labels), pd.DataFrame(states)], axis=1)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a bar for each elasticity of R0 that is known and not zero, the largest on top.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        ax = axes(ax, "% change in R0 for a 1% rise", "", f"{self.model}: what R0 depends on")
        shown = {name: value for name, value in self.elasticities.items() if value}
        names = sorted(shown, key=lambda name: abs(shown[name]))
        values = [shown[name] for name in names]
        colours = [COLOURS[1] if value > 0 else COLOURS[0] for value in values]
        ax.barh([literal(name) for name in names], values, color=colours)
        return ax

    def __str__(self) -> str:
        sections = ["\n".join(_summary(self)), _equilibria_table(self.equilibria)]
        elasticities = [
            (name, f"{value:+.4f}")
            for name, value in self.elasticities.items()
            if value is not None
        ]
        if elasticities:
            sections.append(text_table(("parameter", "elasticity of R0"), elasticities))
        return "\n".join(["\n\n".join(sections), "", *self.equations])


def _summary(analysis: AnalysisData) -> list[str]:
    lines = [_headline(analysis)]
    if analysis.critical:
        lines.append(_critical_sentence(analysis.critical))
    if analysis.compartments:
        infections = ", ".join(analysis.infections)
        lines.append(f"Counted as new infections: {infections or 'nothing'}.")
    if analysis.R0 is not None:
        lines.append(f"R0 is taken at {counts_in_words(analysis.R0_state)}.")
    lines.append(f"The start is {counts_in_words(analysis.start)}.")
    return lines + analysis.notes


def _headline(analysis: AnalysisData) -> str:
    text = "R0 has no value" if analysis.R0 is None else f"R0 = {figure(analysis.R0, DIGITS)}"
    if analysis.R_start is not None:
        text += f", and {figure(analysis.R_start, DIGITS)} at the starting state"
    if analysis.reason:
        text += f": {analysis.reason}"
    return f"{analysis.model}: {text}."


def _critical_sentence(critical: Critical) -> str:
    if critical.value is None:
        return f"No critical {critical.parameter}: {critical.reason}."
    return f"R0 = 1 at {critical.parameter} = {figure(critical.value, DIGITS)}."


def _equilibria_table(equilibria: list[Equilibrium]) -> str:
    if not equilibria:
        return "No equilibrium was found."
    names = list(equilibria[0].state)
    shown = names[:MOST_COLUMNS]
    rows = [_equilibrium_row(equilibrium, shown) for equilibrium in equilibria]
    lines = [text_table(["equilibrium", "stability", "leading eigenvalue", *shown], rows)]
    if len(names) > len(shown):
        lines.append("(--json has the other compartments)")
    if not all(equilibrium.isolated for equilibrium in equilibria):
        lines.append("* one of a continuum: the start decides which is reached")
    return "\n".join(lines)


def _equilibrium_row(equilibrium: Equilibrium, names: list[str]) -> list[str]:
    kind = equilibrium.kind if equilibrium.isolated else f"{equilibrium.kind} *"
    counts = [figure(equilibrium.state[name], DIGITS) for name in names]
    return [kind, STABILITY[equilibrium.stable], _leading_eigenvalue(equilibrium), *counts]


def _leading_eigenvalue(equilibrium: Equilibrium) -> str:
    if not equilibrium.eigenvalues:
        return figure(math.nan)
    real, imaginary = equilibrium.eigenvalues[0]
    if imaginary:
        return f"{figure(real)} +/- {figure(imaginary)}i"
    return figure(real)
