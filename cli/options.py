"""Flags that several commands share, and the reading of their values."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from epitwin.base.errors import ModelError, brief, warn

if TYPE_CHECKING:
    from epitwin.model.handle import Model

Command = Callable[..., Any]


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def numeral(text: str, flag: str) -> float:
    """A number, kept as an integer if it is whole, as 1e6 is."""
    try:
        if re.fullmatch(r"\s*[-+]?[0-9_]+\s*", text):
            return int(text)
        return int(value) if (value := float(text)).is_integer() and abs(value) < 1e18 else value
    except ValueError:
        raise ModelError(f"{flag} needs a number, not '{brief(text)}'.") from None


def items(text: str) -> list[str]:
    """A comma-separated list, in which commas inside brackets do not separate."""
    return [item.strip() for item in re.split(r",(?![^\[]*\])", text) if item.strip()]


def pairs(given: Sequence[str], flag: str, example: str) -> dict[str, str]:
    """NAME=VALUE, from a flag that repeats or that lists several with commas."""
    found = {}
    for text in (part for one in given for part in re.split(r",(?=[^=,()<>!]+=(?!=))", one)):
        name, _, value = text.partition("=")
        if not name.strip() or not value.strip():
            raise ModelError(
                f"{flag} takes NAME=VALUE, as in {flag} {example}, not '{brief(text)}'."
            )
        found[name.strip()] = value.strip()
    return found


def option(
    flag: str, metavar: str, about: str, read: Callable[[str], Any] = str, **more: Any
) -> Any:
    def callback(_context: Any, _parameter: Any, value: str | None) -> Any:
        return None if value is None else read(value)

    return click.option(flag, metavar=metavar, help=about, callback=callback, type=str, **more)


def number(flag: str, about: str, **more: Any) -> Any:
    return option(flag, "N", about, lambda text: numeral(text, flag), **more)


def flag(name: str, about: str) -> Any:
    return click.option(name, is_flag=True, help=about)


json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
t_end = number("--t-end", "When to end, if not at the model's t_end.")
plot = option("--plot", "FILE", "Draw to a .png, .svg or .pdf file.")
table = option("--out", "FILE", "Write the table to a .csv or .json file.")
sizes = option(
    "--sizes",
    "N,N",
    "The sizes to run at.",
    lambda text: [numeral(s, "--sizes") for s in items(text)],
)
sampling = together(
    number("--seed", "Without one, a seed is drawn and reported."),
    number("--workers", "How many cores to use. They do not change the result.  [default: all]"),
    option("--dask", "ADDRESS", "Use the workers of this Dask scheduler."),
)


@dataclass(frozen=True)
class Adjustments:
    """The flags that change a model."""

    parameters: dict[str, str]
    start: dict[str, str]
    size: int | None
    infected: list[str] | None
    network: str | None

    def load(self, source: str) -> "Model":
        from epitwin.model.handle import load, system_of

        model = load(source, infected=self.infected)
        if self.network and self.size:
            raise ModelError("--network sets the size, so leave out --size.")
        if self.parameters:
            model = model.with_parameters(**{k: _value(v) for k, v in self.parameters.items()})
        model = model.with_network(self.network) if self.network else model
        model = model if self.size is None else model.with_size(self.size)
        start = {name: _value(text) for name, text in self.start.items()}
        model = model.with_start(**start) if start else model
        for name, count in start.items():
            strata = len(system_of(model).groups.get(name, ()))
            if strata > 1 and isinstance(count, float) and count:
                given = f"--start {name}={count:g}"
                warn(
                    f"{given} puts {count:g} in each of its {strata:,} strata. For {count:g} in "
                    f"all, give a count for each, as in {brief(given + ',0' * (strata - 1))}."
                )
        return model

    def load_rival(self, source: str) -> "Model":
        """The model of --against takes the same start, but keeps its own parameters."""
        from epitwin.model.handle import system_of

        rival = replace(self, parameters={}, start={}, infected=None, network=None)
        known = system_of(rival.load(source))
        start = {k: v for k, v in self.start.items() if k in known.names or k in known.groups}
        return replace(rival, start=start).load(source)


def _value(text: str) -> Any:
    """A number, a list such as 0.1,0.2, or else an expression."""
    try:
        values = [float(item) for item in text.split(",")]
    except ValueError:
        return text
    return values if values[1:] else values[0]


def with_model(command: Command) -> Command:
    """Give the command a MODEL argument and the flags that adjust it, and pass it the Model."""

    @click.argument("source", metavar="MODEL")
    @click.option(
        "--set", "values", multiple=True, metavar="NAME=VALUE", help="Set a parameter. Repeats."
    )
    @click.option(
        "--start",
        multiple=True,
        metavar="NAME=COUNT",
        help="Set a starting count; the others fill the rest. Repeats.",
    )
    @number("--size", "Run with this many in the population.")
    @option("--infected", "A,B", "Name the infected compartments, as an SBML file needs.", items)
    @option("--network", "FILE", "An edge list: who can infect whom, for agents.")
    @wraps(command)
    def loading(source: str, values: Sequence[str], start: Sequence[str], **rest: Any) -> Any:
        given = pairs(values, "--set", "beta=0.4"), pairs(start, "--start", "I=1")
        changes = Adjustments(*given, *(rest.pop(key) for key in ("size", "infected", "network")))
        if rest.get("sizes") and changes.size is None and not changes.network:
            changes = replace(changes, size=min(rest["sizes"]))  # --start counts are at those sizes
        if rest.get("against"):
            rest["against"] = changes.load_rival(rest["against"])
        return command(changes.load(source), **rest)

    return loading


@contextmanager
def workforce(workers: int | None, dask: str | None) -> Iterator[Any]:
    from epitwin.abm.cluster import dask_executor
    from epitwin.abm.workers import cores

    if dask is None:
        yield cores() if workers is None else workers
    else:
        with dask_executor(dask) as executor:
            yield executor
