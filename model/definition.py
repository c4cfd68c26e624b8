"""The Model that users hold: immutable, checked when it is made, and the same for every engine."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import arguments, limits
from .build import Builder
from .doubts import doubts
from .errors import ModelError, brief, choose, located, positive, warn, whole
from .events import idle_events
from .files import PathLike, whole_file
from .loading import display_name, locate, read_spec, resolve
from .spec import FORMAT, Reader, Spec, merge
from .stages import staged
from .system import System, tidy

if TYPE_CHECKING:
    from .network import Network


class Model:
    """A compartmental model. It takes the keys of a model file, and a `name` for messages."""

    def __init__(self, *, name: str = "model", **keys: Any) -> None:
        if not isinstance(name, str | int | float | Path):
            raise arguments.wrong_type(name, "name", "text")
        with located(name):
            self._define(str(name), resolve(keys, Path()))

    def _define(
        self, name: str, spec: Spec, network: "Network | None" = None, growth: float = 1
    ) -> None:
        builder = Builder(spec, growth)
        resized = not math.isclose(builder.k, growth)
        voiced = vars(self).get("_doubts", [])  # by the model that this one is a copy of
        vars(self).clear()
        vars(self).update(name=name, _spec=spec, _network=network, _growth=growth)
        vars(self).update(_parameters=builder.parameters, _system=builder.system(name))
        vars(self).update(_doubts=doubts(spec, self._system, resized))
        for doubt in self._doubts:
            if doubt not in voiced:
                warn(f"{name}: {doubt}.")
        if network:
            network.check(self._system)

    name: str
    _spec: Spec
    _network: "Network | None"
    _growth: float
    _doubts: list[str]
    _parameters: dict[str, np.ndarray]
    _system: System  # with stays and traits as written: what agents run

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model is immutable: use with_parameters, with_size or with_start.")

    def _changed(self, **fields: Any) -> "Model":
        twin = copy(self)
        now: dict[str, Any] = {"spec": self._spec, "network": self._network, "growth": self._growth}
        with located(self.name):
            twin._define(self.name, **(now | fields))
        return twin

    def _with(self, **keys: Any) -> "Model":
        with located(self.name):
            spec = merge(self._spec, Reader(Path(), self._spec).spec(keys))
        return self._changed(spec=spec)

    def with_parameters(self, /, **values: Any) -> "Model":
        """A copy with other parameter values: numbers, arrays or expressions."""
        with located(self.name):
            for name in values:
                choose(name, self._parameters, "parameter")
        return self._with(parameters=values)

    def with_size(self, size: int) -> "Model":
        """A copy with `size` individuals in its population, and its rates scaled to match."""
        with located(self.name):
            size = whole(size, "size", 1, limits.COUNT)
        return self._with(size=size)

    def with_start(self, /, **counts: Any) -> "Model":
        """A copy that starts with these counts at any size; the others fill the rest."""
        return self._with(start=counts)

    def with_individuals(self, **traits: Mapping[str, Any]) -> "Model":
        """A copy whose agents draw their own `susceptibility` or `infectiousness`."""
        return self._with(individuals=traits)

    def with_network(self, contacts: Any) -> "Model":
        """A copy whose agents are the nodes of a NetworkX graph, or of an edge list in a file."""
        from .network import Network

        network = Network.of(contacts)
        return self._changed(spec=self._spec | {"size": len(network.nodes)}, network=network)

    @property
    def description(self) -> str:
        return str(self._spec.get("description", ""))

    @property
    def time_unit(self) -> str:
        return str(self._spec.get("time_unit", ""))

    @property
    def t_end(self) -> float:
        return self._system.t_end

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, with their strata spelt out."""
        return self._system.names[: self._system.n]

    @property
    def infected(self) -> tuple[str, ...]:
        return tuple(self._system.names[i] for i in self._system.infected)

    @property
    def parameters(self) -> dict[str, Any]:
        return {k: v.copy() if v.ndim else float(v) for k, v in self._parameters.items()}

    @property
    def start(self) -> dict[str, float]:
        return dict(zip(self.compartments, self._system.start.tolist(), strict=False))

    @property
    def size(self) -> float:
        """The number of individuals in the population at the start."""
        size = float(self._system.start[list(self._system.population)].sum())
        return round(size) if abs(size - round(size)) < 1e-12 * size + 1e-9 else size

    def to_toml(self) -> str:
        """A model file that stands alone and loads as this model."""
        import tomli_w

        if self._network:
            raise ModelError(f"{self.name}: a model file cannot hold a network. Save it without.")
        return tomli_w.dumps(_plain({"format": FORMAT, **self._spec}))

    def save(self, path: PathLike) -> None:
        """Write the model as SBML if `path` ends in .xml or .sbml, and otherwise as TOML."""
        if arguments.path(path, "path").suffix.lower() in (".xml", ".sbml"):
            from .sbml.writing import write_sbml

            text = write_sbml(self)
        else:
            text = self.to_toml()
        with whole_file(path) as draft:
            draft.write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        about = f": {self.description}" if self.description else ""
        start = self._system.describe(self._system.start)
        return f"<Model {self.name}{about}; starts at {start}>"

    @property
    def _whole_start(self) -> dict[str, int]:
        """The start of a run, in whole individuals."""
        return dict(zip(self.compartments, map(int, self._system.whole_start), strict=False))

    @cached_property
    def _staged(self) -> System:
        return staged(self._system)

    def _running(self, system: System) -> "Model":
        """A copy that runs a variant of its system, such as one with counters."""
        twin = copy(self)
        vars(twin).pop("_staged", None)
        vars(twin).update(_system=system)
        return twin

    def _well_mixed(self) -> "Model":
        """Without what only agents can honour."""
        if not self._agent_features:
            return self
        return self._changed(spec=self._spec | {"individuals": {}}, network=None)

    def _until(self, t_end: float) -> "Model":
        """Without the events that cannot happen by `t_end`."""
        idle = idle_events(self._system, t_end)
        if not idle:
            return self
        events = [event for i, event in enumerate(self._spec["events"]) if i not in idle]
        return self._changed(spec=self._spec | {"events": events})

    def _memoryless(self) -> "Model":
        """With every stay made exponential, at the same mean."""
        if self._staged is self._system:
            return self
        exponential = {"distribution": "gamma", "shape": 1.0}
        transitions = [
            t | {"dwell": exponential | {"mean": t["dwell"]["mean"]}} if "dwell" in t else t
            for t in self._spec["transitions"]
        ]
        return self._changed(spec=self._spec | {"transitions": transitions})

    @property
    def _agent_features(self) -> list[str]:
        """What only agents can honour."""
        traits = [f"individual {trait}" for trait in self._system.traits]
        return traits + ["a contact network"] * bool(self._network)

    def _compartmental(self, method: str) -> System:
        """The system for a method that knows only counts, which must not ignore a feature."""
        if self._agent_features:
            raise ModelError(
                f"{self.name} has {' and '.join(self._agent_features)}, which {method} cannot "
                "represent. Use agents (--engine mesa), or `compare` to see the difference."
            )
        for note in self._staged.approximations:
            warn(f"{self.name}: {note}")
        return self._staged

    def _times(self, t_end: float | None, points: int, columns: int) -> np.ndarray:
        """The output times, for a result of so many columns."""
        end = positive(self.t_end if t_end is None else t_end, "t_end")
        if whole(points, "points", 2) * columns > limits.RUN_VALUES:
            raise ModelError(
                f"{points:,} points of {columns:,} columns are more than the "
                f"{limits.RUN_VALUES:,} values that one run may hold. Use fewer --points."
            )
        return np.array([tidy(time) for time in np.linspace(0, end, int(points)).tolist()])


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def load(source: PathLike, *, infected: Sequence[str] | None = None) -> Model:
    """A catalog model, or a TOML or SBML file. `infected` names the infected compartments."""
    path = locate(source)
    spec, model = read_spec(path), Model.__new__(Model)
    with located(display_name(path)):
        if infected is not None:
            spec |= Reader(path.parent, spec).spec({"infected": infected})
        model._define(display_name(path), spec)
    return model


def checked(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, not '{brief(model)}'. Make one with epitwin.load.")
    return model
