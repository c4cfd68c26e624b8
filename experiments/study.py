"""What every study is given: a seed, workers, and a folder for its figures, tables and findings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import style
from matplotlib.figure import Figure

import epitwin as et

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LOOK: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.titlesize": 10,
    "legend.fontsize": 8,
}
KEY = "ODE (lines); Gillespie runs' mean (dots) and middle half (bands)"


@dataclass
class Study:
    folder: Path
    seed: int
    workers: Any
    suite: str | None = None
    findings: list[str] = field(default_factory=list)

    @property
    def sampling(self) -> dict[str, Any]:
        return {"seed": self.seed, "workers": self.workers}

    def say(self, finding: str) -> None:
        self.findings.append(finding)

    def table(self, name: str, rows: Sequence[Mapping[str, Any]] | pd.DataFrame) -> None:
        frame = pd.DataFrame(rows)
        frame.to_csv(self.folder / f"{name}.csv", index=False)
        self.say(
            f"{name}.csv\n{frame.to_string(index=False, float_format='{:.5g}'.format, na_rep='-')}"
        )

    @contextmanager
    def figure(self, name: str, panels: int = 1, title: str = KEY) -> Iterator[Any]:
        columns = 2 if panels == 4 else min(panels, 3)
        rows = -(-panels // columns)
        with style.context(["default", LOOK]):  # a user's settings may need LaTeX
            picture = Figure(
                figsize=(max(4.4 * columns, 6.4), 3.8 * rows + 0.4), layout="constrained"
            )
            picture.suptitle(title, fontsize=10)
            axes = [picture.add_subplot(rows, columns, i + 1) for i in range(panels)]
            yield axes if panels > 1 else axes[0]
            for ax in axes:
                ax.spines[["top", "right"]].set_visible(False)
                if labels := ax.get_legend_handles_labels()[1]:
                    across = max(1, 44 // (max(map(len, labels)) + 6))
                    ax.legend(
                        loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=across, frameon=False
                    )
            picture.savefig(self.folder / f"{name}.png", dpi=110)

    def twins(
        self,
        ax: Any,
        lines: Mapping[str, tuple[et.Model, str]],
        title: str,
        t_end: float | None = None,
        runs: int = 400,
    ) -> None:
        """For each label, one column of one model: its ODE, over the runs' mean and band."""
        made: dict[et.Model, Any] = {}
        for colour, (label, (model, column)) in zip(COLOURS, lines.items(), strict=False):
            if model not in made:
                seen = et.simulate(model, runs=runs, t_end=t_end, summary=True, **self.sampling)
                made[model] = et.solve(model, t_end=t_end, points=2001), seen
            curve, seen = made[model]
            ax.plot(curve.t, curve[column], color=colour, label=label)
            ax.plot(seen.t[::3], seen[f"{column}_mean"][::3], ".", color=colour, markersize=5)
            band = seen[f"{column}_q25"], seen[f"{column}_q75"]
            ax.fill_between(seen.t, *band, color=colour, alpha=0.13, linewidth=0)
        ax.set(title=title, xlabel=f"time ({model.time_unit}s)", ylabel="individuals")


def columns(model: et.Model, names: Sequence[str] | None = None) -> dict[str, tuple[et.Model, str]]:
    """The lines for `Study.twins` that show one model's compartments."""
    return {name: (model, name) for name in names or model.compartments}


def stable_state(model: et.Model) -> dict[str, float]:
    """The state of the model's stable equilibrium."""
    return next(e.state for e in et.analyze(model).equilibria if e.stable)
