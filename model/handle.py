"""The Model that users hold: an immutable handle on a System."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from epitwin.base import arguments
from epitwin.base.errors import ModelError, brief, located
from epitwin.base.files import PathLike, whole_file
from epitwin.model import variants
from epitwin.model.language.define import define
from epitwin.model.language.loading import display_name, locate, read_spec, resolve
from epitwin.model.language.spec import Reader
from epitwin.model.language.writing import model_file
from epitwin.model.network import Network
from epitwin.model.system import System


class Model:
    """A compartmental model. It takes the keys of a model file, and a `name` for messages."""

    _system: System  # with stays and traits as written: what agents run

    def __init__(self, *, name: str = "model", **keys: Any) -> None:
        if not isinstance(name, str | int | float | Path):
            raise arguments.wrong_type(name, "name", "text")
        with located(name):
            system = define(str(name), resolve(keys, Path()))
        object.__setattr__(self, "_system", system)

    @classmethod
    def _holding(cls, system: System) -> Self:
        model = cls.__new__(cls)
        object.__setattr__(model, "_system", system)
        return model

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model is immutable: use with_parameters, with_size or with_start.")

    def with_parameters(self, /, **values: Any) -> Self:
        """A copy with other parameter values: numbers, arrays or expressions."""
        return self._holding(variants.with_parameters(self._system, values))

    def with_size(self, size: int) -> Self:
        """A copy with `size` individuals in its population, and its rates scaled to match."""
        return self._holding(variants.with_size(self._system, size))

    def with_start(self, /, **counts: Any) -> Self:
        """A copy that starts with these counts at any size; the others fill the rest."""
        return self._holding(variants.with_keys(self._system, start=counts))

    def with_individuals(self, **traits: Mapping[str, Any]) -> Self:
        """A copy whose agents draw their own `susceptibility` or `infectiousness`."""
        return self._holding(variants.with_keys(self._system, individuals=traits))

    def with_network(self, contacts: Any) -> Self:
        """A copy whose agents are the nodes of a NetworkX graph, or of an edge list in a file."""
        return self._holding(variants.with_network(self._system, Network.of(contacts)))

    @property
    def name(self) -> str:
        return self._system.name

    @property
    def description(self) -> str:
        return self._system.description

    @property
    def time_unit(self) -> str:
        return self._system.time_unit

    @property
    def t_end(self) -> float:
        return self._system.t_end

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, with their strata spelt out."""
        return self._system.compartments

    @property
    def infected(self) -> tuple[str, ...]:
        return self._system.infected_names

    @property
    def parameters(self) -> dict[str, Any]:
        return self._system.parameter_values

    @property
    def start(self) -> dict[str, float]:
        return self._system.named_start

    @property
    def size(self) -> float:
        """The number of individuals in the population at the start."""
        return self._system.size

    def to_toml(self) -> str:
        """A model file that stands alone and loads as this model."""
        if self._system.network:
            raise ModelError(f"{self.name}: a model file cannot hold a network. Save it without.")
        return model_file(self._system)

    def save(self, path: PathLike) -> None:
        """Write the model as SBML if `path` ends in .xml or .sbml, and otherwise as TOML."""
        if arguments.path(path, "path").suffix.lower() in (".xml", ".sbml"):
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


def load(source: PathLike, *, infected: Sequence[str] | None = None) -> Model:
    """A catalog model, or a TOML or SBML file. `infected` names the infected compartments."""
    path = locate(source)
    spec = read_spec(path)
    with located(display_name(path)):
        if infected is not None:
            spec |= Reader(path.parent, spec).spec({"infected": infected})
        return model_of(define(display_name(path), spec))


def system_of(model: object) -> System:
    """The System inside a user's argument, which must be a Model."""
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, not '{brief(model)}'. Make one with epitwin.load.")
    return model._system


def model_of(system: System) -> Model:
    """A handle on a System, to give to a user."""
    return Model._holding(system)
