"""The look of every plot, and saving one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epitwin.base.arguments import wrong_type
from epitwin.base.errors import ModelError
from epitwin.base.files import PathLike, whole_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DRAWING = threading.RLock()  # Matplotlib's settings are global


def literal(text: str) -> str:
    """A user's text for Matplotlib, which reads $...$ as mathematics and hides _labels."""
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")


def style(i: int) -> dict[str, Any]:
    """The i-th line style; dashes take over when the colours run out."""
    dashes = ("-", "--", ":", "-.")
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": dashes[i // len(COLOURS) % 4]}


def axes(ax: "Axes | None", x: str, y: str, title: str = "") -> "Axes":
    """Labelled axes: those given, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    elif not hasattr(ax, "spines"):
        raise wrong_type(ax, "ax", "one Matplotlib Axes")
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.set_title(literal(title), loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.5)
    return ax


def legend(ax: "Axes") -> "Axes":
    count = len(ax.get_legend_handles_labels()[1])
    if count:
        ax.legend(frameon=False, fontsize="small", ncols=1 + count // 9)
    return ax


@contextmanager
def canvas(width: float = 7.0, height: float = 4.2) -> Iterator["Figure"]:
    """A figure that needs no display, to draw and save inside the block.

    It has Matplotlib's default settings, since a user's may need LaTeX or fonts that are missing.
    """
    from matplotlib.figure import Figure
    from matplotlib.style import context

    with _DRAWING, context("default"):
        yield Figure(figsize=(width, height), layout="constrained", dpi=130)


def check_picture(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise ModelError(f"cannot draw to {path}: end its name with .png, .svg, .pdf or .jpg.")


def save_plot(result: Any, path: PathLike) -> None:
    check_picture(path)
    panels = [result.plot, *([result.plot_flow] if hasattr(result, "plot_flow") else [])]
    with canvas(2.5 + 4.5 * len(panels)) as picture:
        for i, draw in enumerate(panels, 1):
            draw(picture.add_subplot(1, len(panels), i))
        with whole_file(path) as draft:
            picture.savefig(draft)
