"""What every result shares: numbers in words, strict JSON, safe CSV and the look of plots."""

import dataclasses
import html
import math
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from .arguments import wrong_type
from .errors import ModelError
from .files import PathLike, whole_file
from .system import stem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DRAWING = threading.RLock()  # Matplotlib's settings are global


class Presentable:
    """A result prints as its `__str__`, and shows as that text in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre>'

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data for strict JSON: what `--json` prints."""
        return dict(plain(self))


def plain(value: Any) -> Any:
    """Dataclasses and arrays as dictionaries and lists, with None for what is not finite."""
    if dataclasses.is_dataclass(value):
        shown = [f.name for f in dataclasses.fields(value) if f.repr]
        return {name: plain(getattr(value, name)) for name in shown}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def figure(value: float | None, digits: int = 4) -> str:
    """A number for reading: 0.00035, 6.082, 280,000, 2.325e+187."""
    if value is None or math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e12 or 1000 <= abs(value) < 10**digits:
        return f"{float(f'{value:.{max(digits, 1)}g}'):,.{max(digits, 12)}g}"
    return f"{value + 0.0:.{digits}g}"


def percent(share: float | None, sign: str = "") -> str:
    """A share, never rounded to 0% or 100% unless it is that."""
    if share is None or math.isnan(share):
        return "-"
    if not sign and 0 < min(share, 1 - share) < 1e-6:
        return "under 0.0001%" if share < 0.5 else "over 99.9999%"
    if not sign and 0.999 < share < 1:
        return f"{100 * share:.{-2 - math.floor(math.log10(1 - share))}f}%"
    if abs(share) >= 9.995:
        return f"{float(f'{100 * share:.3g}'):{sign},.12g}%"
    return f"{100 * share:{sign}.{3 if abs(share) >= 0.1 else 2}g}%"


def counts_in_words(counts: Mapping[str, float], most: int = 12) -> str:
    """A state for reading. A large one is added up over its strata."""
    if len(counts) > most:
        totals: dict[str, float] = {}
        for name, count in counts.items():
            whole = f"all {stem(name)}" if stem(name) != name else name
            totals[whole] = totals.get(whole, 0) + count
        counts = totals
    shown = [f"{name} = {figure(x, 7 if x % 1 else 12)}" for name, x in counts.items()]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown)


def moment(t: float, unit: str) -> str:
    return f"{unit} {t:,g}" if unit else f"t = {t:,g}"


def plural(unit: str) -> str:
    return unit.removesuffix("s") + "s" if unit else "time units"


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def apart(ours: str, theirs: Collection[str]) -> str:
    """Our name for a column, in brackets if one of the user's has it."""
    while ours in theirs:
        ours = f"({ours})"
    return ours


def inert(text: Any) -> Any:
    """Text that a spreadsheet would run as a formula, marked to stay text."""
    risky = isinstance(text, str) and text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


def write_csv(frame: "pd.DataFrame", target: Path | IO[str], header: bool = True) -> None:
    safe = frame.copy(deep=False)
    for i, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "iufb":
            safe.isetitem(i, frame.iloc[:, i].map(inert))
    names = [inert(str(name)) for name in frame.columns] if header else False
    safe.to_csv(target, index=False, header=names, lineterminator="\n", encoding="utf-8")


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
