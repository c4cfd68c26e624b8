"""The Model that users hold: an immutable handle on a System."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from epitwin.base import arguments
from epitwin.base.errors import ModelError, brief, located, warn
from epitwin.base.files import PathLike, whole_file
from epitwin.model import variants
from epitwin.model.language import loading
from epitwin.model.language.define import define
from epitwin.model.language.writing import model_file
from epitwin.model.network import Network
from epitwin.model.system import System


class Model:
    """A compartmental model, which every engine and every question takes.

    It is immutable: the `with_` methods return changed copies. To read one from a file or from
    the catalog, use `load`.

    Parameters
    ----------
    name : str, default "model"
        What messages and results call it.
    **keys
        The keys of a model file (docs/model-file.md), with a dictionary for each table.
        `compartments` and `transitions` are needed, unless they come from the model that
        `extends` names. Paths start from the current folder.

    Raises
    ------
    ModelError
        If a key, a name or an expression is wrong. The message says where.

    Warns
    -----
    ModelWarning
        If the model is valid, but may not be what was meant.

    Notes
    -----
    Expressions are parsed by epitwin, and are never executed as Python.

    Examples
    --------
    >>> import epitwin as et
    >>> sis = et.Model(
    ...     name="sis",
    ...     infected=["I"],
    ...     compartments={"S": 99, "I": 1},
    ...     parameters={"beta": 0.3, "gamma": 0.1},
    ...     transitions=[
    ...         {"from": "S", "to": "I", "rate": "beta * S * I / (S + I)"},
    ...         {"from": "I", "to": "S", "rate": "gamma * I"},
    ...     ],
    ... )
    >>> sis
    <Model sis; starts at S = 99, I = 1>
    >>> et.Model(extends="sir", parameters={"beta": 0.5}).parameters
    {'beta': 0.5, 'gamma': 0.1}
    """

    _system: System  # with stays and traits as written: what agents run

    def __init__(self, *, name: str = "model", **keys: object) -> None:
        if not isinstance(name, str | int | float | Path):
            raise arguments.wrong_type(name, "name", "text")
        with located(name):
            system = define(str(name), loading.spec_from_keys(keys, folder=Path()))
        object.__setattr__(self, "_system", system)

    @classmethod
    def _holding(cls, system: System) -> Self:
        model = cls.__new__(cls)
        object.__setattr__(model, "_system", system)
        return model

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model is immutable: use with_parameters, with_size or with_start.")

    def with_parameters(self, /, **values: object) -> Self:
        """Make a copy with other parameter values.

        Parameters
        ----------
        **values : float, array_like or str
            For each parameter that is to change: a number, an array, or an expression of others.

        Returns
        -------
        Model
            The copy. Each parameter keeps its shape and bounds, and those that are defined by
            others follow them.

        Raises
        ------
        ModelError
            If a name is not a parameter, or a value breaks its bounds or the `conditions`.

        Examples
        --------
        >>> import epitwin as et
        >>> et.load("sir").with_parameters(gamma=0.25, beta="2 * gamma").parameters
        {'beta': 0.5, 'gamma': 0.25}
        """
        return self._holding(variants.with_parameters(self._system, values))

    def with_size(self, size: int) -> Self:
        """Make a copy with another number of individuals, and its rates scaled to match.

        Parameters
        ----------
        size : int
            The number of individuals in the population at the start.

        Returns
        -------
        Model
            The copy. Counts that were given to `with_start` stay as they are.

        Raises
        ------
        ModelError
            If the size is not a whole number above 0, or does not fit the counts that were given
            or the network.

        Notes
        -----
        At k times the size that the model is written for, counts start at k times the written
        ones, and every rate a(x) becomes k a(x / k). The ODE then only scales.

        Examples
        --------
        >>> import epitwin as et
        >>> et.load("sir").with_size(500).start
        {'S': 495.0, 'I': 5.0, 'R': 0.0}
        """
        return self._holding(variants.with_size(self._system, size))

    def with_start(self, /, **counts: object) -> Self:
        """Make a copy that starts with these counts at any size.

        Parameters
        ----------
        **counts : float, array_like or str
            For a compartment: a number, or an expression of the parameters. One with strata
            takes one number for each of them, or one for all. ``**{"I[old]": 1}`` names a stratum.

        Returns
        -------
        Model
            The copy. The rest of the population is scaled to fill the size. If nobody else is
            left and no size was given, the size is the sum of the counts.

        Raises
        ------
        ModelError
            If a name is not a compartment, a count is negative, or the counts do not fit the size.

        Examples
        --------
        >>> import epitwin as et
        >>> et.load("sir").with_start(I=1).with_size(500).start
        {'S': 499.0, 'I': 1.0, 'R': 0.0}
        """
        changed = variants.with_keys(self._system, start=counts)
        _warn_of_stale_totals(self._system, changed, given=counts)
        return self._holding(changed)

    def with_individuals(self, **traits: Mapping[str, object]) -> Self:
        """Make a copy whose agents each draw their own susceptibility or infectiousness.

        Parameters
        ----------
        **traits : dict
            For `susceptibility`, `infectiousness` or both, a distribution whose mean is 1:
            ``{"distribution": "gamma", "shape": ...}`` or
            ``{"distribution": "lognormal", "sd": ...}``.

        Returns
        -------
        Model
            The copy. Only agents can run it.

        Raises
        ------
        ModelError
            If a trait or its distribution is unknown, or its spread is missing or not above 0.

        Examples
        --------
        >>> import epitwin as et
        >>> uneven = {"distribution": "gamma", "shape": 0.3}
        >>> model = et.load("sir").with_size(100).with_individuals(infectiousness=uneven)
        >>> et.simulate(model, "mesa", runs=2, seed=1, points=11)["I"].shape
        (2, 11)
        """
        return self._holding(variants.with_keys(self._system, individuals=traits))

    def with_network(self, contacts: object) -> Self:
        """Make a copy whose agents are the nodes of a contact network.

        Parameters
        ----------
        contacts : networkx.Graph, str or os.PathLike
            A graph, a saved graph or a list of contacts (docs/contacts.md). A directed edge
            transmits one way. Only the ratios of the edges' `weight` matter.

        Returns
        -------
        Model
            The copy, whose size is the number of nodes. Only agents can run it.

        Raises
        ------
        ModelError
            If the network has no edge, or if the model adds or removes individuals or has
            compartments outside its population.

        Examples
        --------
        >>> import epitwin as et
        >>> import networkx as nx
        >>> et.load("sir").with_network(nx.cycle_graph(200)).size
        200
        """
        return self._holding(variants.with_network(self._system, Network.of(contacts)))

    @property
    def name(self) -> str:
        """What messages and results call it: its catalog name, its file's, or the one given."""
        return self._system.name

    @property
    def description(self) -> str:
        """The model file's `description`, or "" if it has none."""
        return self._system.description

    @property
    def time_unit(self) -> str:
        """The unit of its times and rates, such as "day", or "" if it states none."""
        return self._system.time_unit

    @property
    def t_end(self) -> float:
        """When a run ends, unless it is given another time."""
        return self._system.t_end

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, with their strata spelt out, as in "S[young]"."""
        return self._system.compartments

    @property
    def infected(self) -> tuple[str, ...]:
        """Those of `compartments` that hold the infection. It is empty if the model names none."""
        return self._system.infected_names

    @property
    def population(self) -> tuple[str, ...]:
        """Those of `compartments` that the size counts."""
        return tuple(self._system.names[i] for i in self._system.population)

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value at the start, as a float or an array. They are copies."""
        return self._system.parameter_values

    @property
    def start(self) -> dict[str, float]:
        """Each compartment's count at t = 0. A stochastic run rounds them to whole individuals."""
        return self._system.named_start

    @property
    def size(self) -> float:
        """The number of individuals in the population at the start."""
        return self._system.size

    def to_toml(self) -> str:
        """Write out the model as the text of a model file.

        Returns
        -------
        str
            A file that loads as this model. It stands alone: what came from `extends`, or from
            files of arrays, is written in it.

        Raises
        ------
        ModelError
            If the model has a network, which a file cannot hold.

        Examples
        --------
        >>> import epitwin as et
        >>> "size = 500" in et.load("sir").with_size(500).to_toml()
        True
        """
        if self._system.network:
            raise ModelError(f"{self.name}: a model file cannot hold a network. Save it without.")
        return model_file(self._system)

    def save(self, path: PathLike) -> None:
        """Write the model to a file, which `load` can read.

        Parameters
        ----------
        path : str or os.PathLike
            If it ends in .xml or .sbml the file is SBML, and otherwise it is that of `to_toml`.
            A file that is already there is replaced.

        Raises
        ------
        ModelError
            If the format cannot hold the model: neither holds a network, and SBML holds no
            individual traits.

        Examples
        --------
        >>> import epitwin as et
        >>> et.load("sir").with_size(500).save("village.toml")
        >>> et.load("village.toml").size
        500
        """
        if loading.is_sbml(arguments.path(path, "path")):
            from epitwin.model.sbml.writing import write_sbml

            text = write_sbml(self._system)
        else:
            text = self.to_toml()
        with whole_file(path) as draft:
            draft.write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        about = f": {self.description}" if self.description else ""
        start = self._system.describe(self._system.start)
        return f"<Model {self.name}{about}; starts at {start}>"


def _warn_of_stale_totals(before: System, after: System, given: Collection[str]) -> None:
    """Counts that set the size themselves do not scale what holds their total."""
    if math.isclose(before.size, after.size):
        return
    changing = {i for transition in after.transitions for i, _ in transition.change}
    fixed = {
        name: after.start[i]
        for i, name in enumerate(after.compartments)
        if i not in changing and i not in after.population and name not in given
    }
    for name, value in (after.parameter_values | fixed).items():
        if isinstance(value, float) and value > 1 and math.isclose(value, before.size):
            warn(
                f"{after.name}: the counts given add up to {after.size:,.10g}, but {name} is still "
                f"{value:,.10g}. If it is their total, give --size {after.size:.10g} too."
            )


def load(
    source: PathLike,
    *,
    infected: Sequence[str] | None = None,
    population: Sequence[str] | None = None,
) -> Model:
    """Read a model from the catalog, or from a TOML or SBML file.

    Parameters
    ----------
    source : str or os.PathLike
        One of the names in `catalog`, or a path. A file that ends in .xml or .sbml is read as
        SBML, and any other as a model file (docs/model-file.md).
    infected : sequence of str, optional
        The compartments that hold the infection, in place of those that the file names. SBML
        from other tools names none, and R0 and extinction need them.
    population : sequence of str, optional
        The compartments that the size counts, in place of those that the file names. For SBML
        from other tools they are otherwise guessed (docs/sbml.md).

    Returns
    -------
    Model
        It is named after the catalog's entry, or after the file.

    Raises
    ------
    ModelError
        If there is no such model, or its file cannot be read or is wrong. The message says where.

    Warns
    -----
    ModelWarning
        If the model is valid, but may not be what was meant.

    Examples
    --------
    >>> import epitwin as et
    >>> sir = et.load("sir")
    >>> sir.compartments
    ('S', 'I', 'R')
    >>> sir.parameters
    {'beta': 0.3, 'gamma': 0.1}
    """
    path = loading.locate(source)
    name = loading.display_name(path)
    given = {"infected": infected, "population": population}
    keys = {key: names for key, names in given.items() if names is not None}
    with located(name):
        population = loading.population_in(keys)
    spec = loading.spec_from_file(path, population=population)
    with located(name):
        if keys:
            spec = loading.extended(spec, keys, path.parent)
        return model_of(define(name, spec))


def system_of(model: object) -> System:
    """The System inside a user's argument, which must be a Model."""
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, not '{brief(model)}'. Make one with epitwin.load.")
    return model._system


def model_of(system: System) -> Model:
    """A handle on a System, to give to a user."""
    return Model._holding(system)
