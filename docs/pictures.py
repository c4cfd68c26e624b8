"""Remake the manual's pictures, by running the commands that its pages show.

    python docs/pictures.py [NAME ...]

All of them take a minute or two on one core. Afterwards, check that each picture still shows what
its description on the page says.
"""

import base64
import html
import io
import re
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from PIL import Image  # which comes with Matplotlib

DOCS = Path(__file__).resolve().parent
MOST_PIXELS = 1620  # across: two charts of a report, side by side
COLOURS = 128  # a palette makes the file about a third as large


@dataclass(frozen=True)
class Picture:
    page: str
    command: str  # how it begins on that page
    charts: tuple[str, ...] = ()  # how their titles begin in the report; none for that of --plot


PICTURES = {
    "explore": Picture("explore", "run sir --runs"),
    "trust": Picture(
        "trust", "compare sir-demography --seed", ("The infected", "The ODE's error against")
    ),
    "extinction": Picture("extinction", "extinction sir --size", ("Survival", "Outbreaks among")),
    "risk": Picture(
        "risk", "risk sir --size 100", ('The chance of "large"', "How high infections")
    ),
    "risk-cases": Picture("risk", "risk plans.toml --seed", ("cases, from run to run",)),
    "risk-target": Picture("risk", "risk plans.toml --target", ("The effect of campaign",)),
    "fit": Picture("fit", "fit sir ward.csv"),
    "validate": Picture("validate", "validate sir runs.csv"),
    "tutorial": Picture("tutorial", "fit school.toml"),
}
# Files that a page's earlier command makes, and how that command begins.
MADE_FILES = {"runs.csv": "run sir --set"}


def run(page: str, command: str, folder: Path, *flags: str) -> None:
    """Run the page's first command that begins so, with some more flags."""
    line = re.search(rf"epitwin ({re.escape(command)}[^`\n]*)", page)
    if line is None:
        raise SystemExit(f"The page no longer shows: epitwin {command}")
    words = [sys.executable, "-m", "epitwin", *shlex.split(line[1]), *flags]
    subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def chart(report: str, title: str) -> Image.Image:
    for alt, png in re.findall(r'<img alt="(.*?)" src="data:image/png;base64,(.*?)"', report):
        if html.unescape(alt).startswith(title):
            return Image.open(io.BytesIO(base64.b64decode(png)))
    raise SystemExit(f"The report no longer has the chart: {title}")


def side_by_side(charts: list[Image.Image]) -> Image.Image:
    width, height = charts[0].size
    row = Image.new("RGB", (width * len(charts), height))
    for position, each in enumerate(charts):
        row.paste(each, (width * position, 0))
    return row


def draw(picture: Picture, folder: Path) -> Image.Image:
    page = (DOCS / f"{picture.page}.md").read_text(encoding="utf-8")
    for file, body in re.findall(r"^```\w+ file=(\S+)\n(.*?)^```", page, re.S | re.M):
        (folder / file).write_text(body, encoding="utf-8")
    for file, command in MADE_FILES.items():
        if file in picture.command:
            run(page, command, folder)

    if not picture.charts:
        run(page, picture.command, folder, "--plot", "plot.png")
        return Image.open(folder / "plot.png").convert("RGB")
    run(page, picture.command, folder, "--out", "report")
    report = (folder / "report/report.html").read_text(encoding="utf-8")
    return side_by_side([chart(report, title) for title in picture.charts])


def main() -> None:
    for name in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as folder:
            image = draw(PICTURES[name], Path(folder))
        image.thumbnail((MOST_PIXELS, MOST_PIXELS), Image.Resampling.LANCZOS)
        path = DOCS / f"{name}.png"
        image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB", flush=True)


if __name__ == "__main__":
    main()
