"""Kinds of flag, and the flags that several commands share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from epitwin.base.errors import ModelError, brief
from epitwin.cli.values import items, numeral

if TYPE_CHECKING:
    from concurrent.futures import Executor

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def option(
    flag: str, metavar: str, about: str, read: Callable[[str], object] = str, **settings: Any
) -> Decorator:
    """A flag whose text goes through `read`, so that a mistake gets our message and not click's.

    `settings` go to `click.option`. A `default` is text too, and is shown in the help.
    """

    def callback(_context: click.Context, _flag: click.Parameter, text: str | None) -> object:
        return None if text is None else read(text)

    return click.option(
        flag,
        metavar=metavar,
        help=about,
        callback=callback,
        type=str,
        show_default="default" in settings,
        **settings,
    )


def number(flag: str, about: str, **settings: Any) -> Decorator:
    return option(flag, "N", about, lambda text: numeral(text, flag), **settings)


def names(flag: str, about: str, **settings: Any) -> Decorator:
    return option(flag, "A,B", about, items, **settings)


def repeated(flag: str, metavar: str, about: str, required: bool = False) -> Decorator:
    return click.option(flag, multiple=True, required=required, metavar=metavar, help=about)


def flag(name: str, about: str) -> Decorator:
    return click.option(name, is_flag=True, help=about)


class _ListingEngines(click.Option):
    """Fills in {all}, {stochastic} and {in_words} when its help is shown.

    The table of engines imports NumPy, which `epitwin --help` should not wait for.
    """

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        from epitwin.display.words import listed
        from epitwin.engines import ENGINES, stochastic_names

        lists = {
            "all": "|".join(ENGINES),
            "stochastic": "|".join(stochastic_names()),
            "in_words": listed(sorted(stochastic_names())),
        }
        self.metavar = str(self.metavar).format_map(lists)
        self.help = str(self.help).format_map(lists)
        return super().get_help_record(ctx)


def engine(about: str, only_stochastic: bool = False, **settings: Any) -> Decorator:
    choices = "{stochastic}" if only_stochastic else "{all}"
    return option("--engine", choices, about, cls=_ListingEngines, **settings)


def _sizes(text: str) -> list[float]:
    return [numeral(size, "--sizes") for size in items(text)]


engines = names("--engines", "Of {in_words}.  [default: gillespie,mesa]", cls=_ListingEngines)
exact_engine = engine(
    "[default: gillespie, or mesa if the model needs agents]", only_stochastic=True
)
no_exact = flag("--no-exact", "Skip the master equation.")
report = option("--out", "DIR", "Write a report there.")
every_figure = flag("--verbose", "Print every figure, and why any is missing.")
json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
t_end = number("--t-end", "When to end, if not at the model's t_end.")
plot = option("--plot", "FILE", "Draw to a .png, .svg or .pdf file.")
table = option("--out", "FILE", "Write the table to a .csv or .json file.")
sizes = option("--sizes", "N,N", "The sizes to run at.", _sizes)
seed = number("--seed", "Without one, a seed is drawn and reported.")
workers = number(
    "--workers", "How many cores to use. They do not change the result.  [default: all]"
)
dask = option("--dask", "ADDRESS", "Use the workers of this Dask scheduler.")


def sampling(command: Command) -> Command:
    """The flags of a command that makes runs."""
    return seed(workers(dask(command)))


def table_reading(command: Command) -> Command:
    """The flags that settle what a table leaves in doubt."""
    origin = option(
        "--origin", "WHEN", "The date or time that is t = 0.  [default: the first date, or 0]"
    )
    dates = option(
        "--dates",
        "READING",
        "day-first, month-first, year-first, iso-weeks, cdc-weeks, months or numbers.",
    )
    decimal = option("--decimal", "MARK", "The decimal mark: . or ,")
    sheet = option("--sheet", "NAME", "The sheet of a workbook.")
    where = click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=LABEL",
        help="Keep the rows with this label. Repeats, for one column each.",
        callback=lambda _context, _flag, given: _labels(given),
    )
    return origin(dates(decimal(sheet(where(command)))))


def _labels(given: tuple[str, ...]) -> dict[str, str]:
    """A label may hold commas and signs, as in age=>=65."""
    labels: dict[str, str] = {}
    for text in given:
        column, _, label = (part.strip() for part in text.partition("="))
        if not column or not label:
            raise ModelError(
                f"--where takes COLUMN=LABEL, as in --where region=North, not '{brief(text)}'."
            )
        if labels.setdefault(column, label) != label:
            raise ModelError(f"--where gives {brief(column)} two labels. Keep one.")
    return labels


@contextmanager
def workforce(count: int | None, dask_address: str | None) -> Iterator["int | Executor"]:
    """The `workers` argument that --workers and --dask ask for."""
    from epitwin.abm.cluster import dask_executor
    from epitwin.abm.workers import cores

    if dask_address is None:
        yield cores() if count is None else count
    else:
        with dask_executor(dask_address) as executor:
            yield executor
