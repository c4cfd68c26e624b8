"""The MODEL argument, and the flags that change the model before a command gets it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import click

import epitwin as et
from epitwin.base.errors import ModelError, brief, warn
from epitwin.cli.options import Command, names, number, option, repeated
from epitwin.cli.values import pairs, quantity


@dataclass(frozen=True)
class Adjustments:
    parameters: dict[str, str]
    start: dict[str, str]
    size: int | None
    infected: list[str] | None
    population: list[str] | None
    network: str | None

    def load(self, source: str) -> "et.Model":
        import epitwin.model.handle  # noqa: F401  (so that the usual imports bring no bar)
        from epitwin.base.progress import progress_bar

        with progress_bar(True) as stage:
            stage("reading the model", 1, 1)
            return self._loaded(source)

    def _loaded(self, source: str) -> "et.Model":
        model = et.load(source, infected=self.infected, population=self.population)
        if self.network and self.size:
            raise ModelError("--network sets the size, so leave out --size.")
        if self.parameters:
            values = {name: quantity(text) for name, text in self.parameters.items()}
            model = model.with_parameters(**values)
        if self.network:
            model = model.with_network(self.network)
        if self.size is not None:
            model = model.with_size(self.size)
        if self.start:
            counts = {name: quantity(text) for name, text in self.start.items()}
            model = model.with_start(**counts)
            _warn_of_counts_in_each_stratum(model, counts)
        return model

    def load_against(self, source: str) -> "et.Model":
        """The model of --against takes the same size and start, but keeps its own parameters."""
        from epitwin.model.handle import system_of

        size_alone = replace(
            self, parameters={}, start={}, infected=None, population=None, network=None
        )
        system = system_of(size_alone.load(source))
        known = {*system.names, *system.groups}
        start = {name: text for name, text in self.start.items() if name in known}
        return replace(size_alone, start=start).load(source)


def _warn_of_counts_in_each_stratum(model: "et.Model", counts: Mapping[str, object]) -> None:
    from epitwin.model.handle import system_of

    for name, count in counts.items():
        strata = len(system_of(model).groups.get(name, ()))
        if strata > 1 and isinstance(count, float) and count:
            given = f"--start {name}={count:g}"
            in_the_first_alone = given + ",0" * (strata - 1)
            warn(
                f"{given} puts {count:g} in each of its {strata:,} strata. For {count:g} in "
                f"all, give a count for each, as in {brief(in_the_first_alone)}."
            )


def with_model(command: Command) -> Command:
    """Give the command a MODEL argument and the flags that adjust it, and pass it the Model.

    A command that has --against gets that as a Model too.
    """

    @click.argument("source", metavar="MODEL")
    @click.option(
        "--set", "values", multiple=True, metavar="NAME=VALUE", help="Set a parameter. Repeats."
    )
    @repeated("--start", "NAME=COUNT", "Set a starting count; the others fill the rest. Repeats.")
    @number("--size", "Run with this many in the population.")
    @names("--infected", "Name the infected compartments, as an SBML file needs.")
    @names("--population", "Name the compartments that the size counts.")
    @option("--network", "FILE", "A contact list or a graph: who can infect whom, for agents.")
    @wraps(command)
    def loading(
        source: str,
        values: Sequence[str],
        start: Sequence[str],
        size: int | None,
        infected: list[str] | None,
        population: list[str] | None,
        network: str | None,
        **own_flags: Any,
    ) -> None:
        if own_flags.get("sizes") and size is None and not network:
            size = min(own_flags["sizes"])  # the counts of --start must fit in those sizes
        adjustments = Adjustments(
            parameters=pairs(values, "--set", "beta=0.4"),
            start=pairs(start, "--start", "I=1"),
            size=size,
            infected=infected,
            population=population,
            network=network,
        )
        if own_flags.get("against"):
            own_flags["against"] = adjustments.load_against(own_flags["against"])
        command(adjustments.load(source), **own_flags)

    return loading
