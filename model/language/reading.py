"""The raw keys of a model file to a `ModelSpec`: which keys there are, and which go together.

Only the form of each table is checked here. Names and expressions are checked on flattening.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from epitwin.base.errors import ModelError, brief, choose, located, number, positive
from epitwin.model.distributions import DISTRIBUTIONS
from epitwin.model.language import checks
from epitwin.model.language.array_files import FILE_KEYS, in_order_of_strata, read_array_file
from epitwin.model.language.checks import Check, flag, known_keys, list_of, table, table_of, text
from epitwin.model.language.spec import (
    CompartmentSpec,
    DistributionSpec,
    EventSpec,
    ModelSpec,
    MoveSpec,
    OutcomeSpec,
    ParameterSpec,
    Quantity,
    ResumeSpec,
    TransitionSpec,
    UncertaintySpec,
)
from epitwin.model.language.syntax import NAME, RESERVED
from epitwin.model.language.uncertainty import read_distribution

T = TypeVar("T")
Listed = TypeVar("Listed", TransitionSpec, EventSpec)
KeyChecks = dict[str, Check[object]]  # each key that a table may have, and the check of its value

BASELINE = "baseline"  # the scenario that is the model as written
_texts = list_of(text)
_strata = table_of(checks.stratum_labels)


def read_keys(raw: Mapping[str, object], base: ModelSpec, folder: Path) -> ModelSpec:
    """Check keys that are to be laid over `base`. Files of arrays are looked for in `folder`."""
    # The strata are read first, since they put the rows of such a file in order.
    strata = {**base.strata, **_strata(raw.get("strata", {}), "strata")}
    parameters = [*base.parameters, *_parameter_names(raw)]
    axes = {name: entry.shape or () for name, entry in base.parameters.items()}
    axes |= {name: entry.strata for name, entry in base.compartments.items()}
    return _Reader(folder, strata, parameters, axes | _stated_axes(raw)).model(raw)


def _stated_axes(raw: Mapping[str, object]) -> dict[str, Sequence[str]]:
    """The `shape` of each parameter, and the `by` of each compartment, that these keys give."""
    axes: dict[str, Sequence[str]] = {}
    for section, key in (("parameters", "shape"), ("compartments", "by")):
        for name, entry in table(raw.get(section, {}), section).items():
            if isinstance(entry, Mapping) and key in entry:
                with suppress(ModelError):  # it is reported in its place, when that is read
                    axes[name] = _texts(entry[key], key)
    return axes


def _parameter_names(raw: Mapping[str, object]) -> list[str]:
    """Those that these keys define. They are checked later."""
    return [
        name for name in table(raw.get("parameters", {}), "parameters") if isinstance(name, str)
    ]


class _Reader:
    """A method for each kind of table."""

    def __init__(
        self,
        folder: Path,
        strata: Mapping[str, list[str]],
        parameters: Collection[str],
        axes: Mapping[str, Sequence[str]],
    ) -> None:
        self.folder = folder
        self.strata = strata
        self.parameters = parameters  # their names
        self.axes = axes  # of parameters and compartments, by which a table of values is ordered

    def model(self, raw: Mapping[str, object]) -> ModelSpec:
        keys = self._keys_of_a_scenario()
        keys |= {"outcomes": _definitions("outcome", self.outcome), "scenarios": self.scenarios}
        keys["resume"] = self.resume
        return ModelSpec.from_keys(known_keys(raw, "a model", keys))

    def _keys_of_a_scenario(self) -> KeyChecks:
        return {
            "format": checks.file_format,
            "description": text,
            "time_unit": text,
            "t_end": positive,
            "period": positive,
            "size": checks.population_size,
            "infected": _texts,
            "population": _texts,
            "outputs": _texts,
            "ratios": _texts,
            "conditions": _texts,
            "strata": _strata,
            "compartments": _definitions("compartment", self.compartment),
            "start": self.start,
            "parameters": _definitions("parameter", self.parameter),
            "derived": _definitions("derived", self.derived),
            "individuals": self.individuals,
            "transitions": _list_of_tables("transition", self.transition),
            "events": _list_of_tables("event", self.event),
            "uncertainty": self.uncertainty,
        }

    def scenarios(self, value: object, what: str) -> dict[str, ModelSpec]:
        scenarios = {}
        for name, item in table(value, what).items():
            with located(f'scenario "{brief(name)}"'):
                if not text(name, "a name").strip() or name == BASELINE:
                    raise ModelError(f"the model as written is `{BASELINE}`. Give this one a name.")
                raw = table(item, "it")
                parameters = [*self.parameters, *_parameter_names(raw)]
                axes = {**self.axes, **_stated_axes(raw)}
                scenarios[name] = _Reader(self.folder, self.strata, parameters, axes).scenario(raw)
        return scenarios

    def scenario(self, raw: Mapping[str, object]) -> ModelSpec:
        """A parameter may stand among its keys, as if it were in its `parameters`."""
        keys = self._keys_of_a_scenario()
        for key in raw:
            choose(key, [*keys, *self.parameters], "parameter or key")
            if key in keys and key in self.parameters:
                raise ModelError(
                    f"`{key}` is a key of a model, and a parameter too. For the parameter, write "
                    f"parameters = {{ {key} = ... }}."
                )
        in_full = {key: item for key, item in raw.items() if key in keys}
        values = {key: item for key, item in raw.items() if key not in keys}
        if values:
            in_full["parameters"] = {**table(raw.get("parameters", {}), "parameters"), **values}
        return ModelSpec.from_keys(known_keys(in_full, "a scenario", keys))

    def outcome(self, value: object, name: str) -> OutcomeSpec:
        keys: KeyChecks = {"value": text, "bins": list_of(number)}
        in_full = value if isinstance(value, Mapping) else {"value": value}
        outcome = OutcomeSpec.from_keys(known_keys(in_full, "it", keys))
        if any(low >= high for low, high in pairwise(outcome.bins)):
            raise ModelError("each number in `bins` must be above the one before.")
        return outcome

    def uncertainty(self, value: object, what: str) -> dict[str, UncertaintySpec]:
        entries = {}
        for name, item in table(value, what).items():
            with located(f'uncertainty "{brief(name)}"'):
                keys = table(item, "it")
                if "file" in keys or "draws" in keys:
                    entries[text(name, "a name")] = UncertaintySpec.of(draws=self._draws(keys))
                else:
                    entries[choose(name, self.parameters, "parameter")] = read_distribution(keys)
        for name, count in Counter(ModelSpec(uncertainty=entries).uncertain_parameters).items():
            if count > 1:
                raise ModelError(f"{name} is in {count} entries of [uncertainty]. Keep one.")
        return entries

    def _draws(self, keys: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Joint draws: from a file, from a DataFrame, or written out as a list for each column."""
        from epitwin.data.draws import frame_draws, read_draws
        from epitwin.data.tables import is_frame

        if "file" in keys:
            options = known_keys(keys, "it", dict.fromkeys(FILE_KEYS, text))
            return read_draws(self.folder / options.pop("file"), self.parameters, **options)
        given = known_keys(keys, "it", {"draws": lambda value, what: value})["draws"]
        if is_frame(given):
            return frame_draws(keys["draws"], self.parameters)
        columns = table_of(checks.quantity)(given, "draws")
        shapes = {np.shape(column) for column in columns.values()}
        if len(shapes) != 1 or len(shapes.pop()) != 1:
            raise ModelError("`draws` needs a list of numbers for each parameter, all as long.")
        return {
            choose(name, self.parameters, "parameter"): np.asarray(column)
            for name, column in columns.items()
        }

    def resume(self, value: object, what: str) -> ResumeSpec:
        """Its columns are held against the model only when runs are to resume."""
        from epitwin.data.states import read_states

        keys: KeyChecks = {
            "t": lambda time, what: number(time, what, least=0),
            **dict.fromkeys(FILE_KEYS, text),
            "states": _states,
            "superseded": _texts,
            "model": lambda raw, what: read_keys(table(raw, what), ModelSpec(), self.folder),
        }
        with located(what):
            given: dict[str, Any] = known_keys(value, "it", keys, needed=["t"])
            options = {key: given.pop(key) for key in FILE_KEYS if key in given}
            if ("file" in options) == ("states" in given):
                raise ModelError("give either `file` or `states`.")
            if "file" in options:
                given["states"] = read_states(self.folder / options.pop("file"), **options)
            elif options:
                raise ModelError(f"`{next(iter(options))}` goes with `file`.")
        return ResumeSpec.from_keys(given)

    def quantity(self, value: object, what: str, axes: Sequence[str] = ()) -> Quantity:
        """A number, an expression, or an array that is written out or kept in a file."""
        if isinstance(value, Mapping):
            value = read_array_file(value, what, self.folder, self.strata, axes)
        return checks.quantity(in_order_of_strata(value, self.strata, axes), what)

    def start(self, value: object, what: str) -> dict[str, Quantity]:
        return {
            text(name, what): self.quantity(count, f"{what} '{name}'", self.axes.get(name, ()))
            for name, count in table(value, what).items()
        }

    def compartment(self, value: object, name: str) -> CompartmentSpec:
        keys: KeyChecks = {
            "start": partial(self.quantity, axes=self.axes.get(name, ())),
            "by": checks.strata_of_compartment,
            "continuous": flag,
        }
        return CompartmentSpec.from_keys(known_keys(_in_full(value, "start"), "it", keys))

    def parameter(self, value: object, name: str) -> ParameterSpec:
        keys: KeyChecks = {
            "value": partial(self.quantity, axes=self.axes.get(name, ())),
            "min": number,
            "max": number,
            "rows_sum_to": number,
            "shape": _texts,
        }
        return ParameterSpec.from_keys(known_keys(_in_full(value, "value"), "it", keys))

    def derived(self, value: object, name: str) -> Quantity:
        return self.quantity(value, "it")

    def individuals(self, value: object, what: str) -> dict[str, DistributionSpec]:
        return known_keys(value, what, {"susceptibility": self.trait, "infectiousness": self.trait})

    def trait(self, value: object, what: str) -> DistributionSpec:
        with located(what):
            return self._distribution(value, is_stay=False)

    def stay(self, value: object, what: str) -> DistributionSpec:
        with located(what):
            return self._distribution(value, is_stay=True)

    def _distribution(self, value: object, is_stay: bool) -> DistributionSpec:
        """A stay needs a mean. A trait's is 1, so it takes none."""
        kind = choose(table(value, "it").get("distribution", ""), DISTRIBUTIONS, "distribution")
        needed = ["mean"] if is_stay else []
        spread_key = DISTRIBUTIONS[kind].spread_key
        if spread_key:
            needed.append(spread_key)
        keys: KeyChecks = {"distribution": text, **dict.fromkeys(needed, self.quantity)}
        if is_stay:
            keys["restart"] = flag
        return DistributionSpec.from_keys(known_keys(value, f"a {kind} distribution", keys, needed))

    def transition(self, value: object) -> TransitionSpec:
        keys: KeyChecks = {
            "name": text,
            "from": text,
            "to": text,
            "rate": self.quantity,
            "routing": self.quantity,
            "infection": flag,
            "replace": flag,
            "change": table_of(checks.change_in_count),
            "dwell": self.stay,
        }
        transition = TransitionSpec.from_keys(known_keys(value, "a transition", keys))
        _check_transition(transition)
        return transition

    def event(self, value: object) -> EventSpec:
        keys: KeyChecks = {
            "name": text,
            "when": text,
            "at": self.quantity,
            "every": self.quantity,
            "first": self.quantity,
            "once": flag,
            "together": flag,
            "set": table_of(self.quantity),
            "add": table_of(self.quantity),
            "move": list_of(self.move),
        }
        event = EventSpec.from_keys(known_keys(value, "an event", keys))
        _check_event(event)
        return event

    def move(self, value: object, what: str) -> MoveSpec:
        keys: KeyChecks = {
            "from": text,
            "to": text,
            "fraction": self.quantity,
            "count": self.quantity,
        }
        move = MoveSpec.from_keys(known_keys(value, what, keys, needed=["from"]))
        if (move.fraction is None) == (move.count is None):
            raise ModelError(f"{what} needs `fraction` or `count`, and not both.")
        return move


def _states(value: Any, what: str) -> dict[str, np.ndarray]:
    """From a DataFrame, or written out as a list for each column."""
    from epitwin.data.states import frame_states
    from epitwin.data.tables import is_frame

    if is_frame(value):
        return frame_states(value)
    columns = table_of(checks.quantity)(value, what)
    shapes = {np.shape(column) for column in columns.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise ModelError("`states` needs a list of numbers for each column, all as long.")
    return {name: np.asarray(column) for name, column in columns.items()}


def _in_full(value: object, main_key: str) -> Mapping[str, object]:
    """Spell out the two short forms of a compartment or a parameter.

    With the main key `value`, 3 means { value = 3 },
    and { file = "P.csv", min = 0 } means { min = 0, value = { file = "P.csv" } }.
    """
    if not isinstance(value, Mapping):
        return {main_key: value}
    if "file" not in value or main_key in value:
        return value
    file = {key: item for key, item in value.items() if key in FILE_KEYS}
    others = {key: item for key, item in value.items() if key not in FILE_KEYS}
    return {**others, main_key: file}


def _definitions(kind: str, read: Callable[[object, str], T]) -> Check[dict[str, T]]:
    """The check of a table such as [parameters], whose names can be used in expressions."""

    def check(value: object, what: str) -> dict[str, T]:
        entries = {}
        for name, item in table(value, what).items():
            with located(f'{kind} "{brief(name)}"'):
                _check_name(name)
                entries[name] = read(item, name)
        return entries

    return check


def _check_name(name: object) -> None:
    if not NAME.fullmatch(text(name, "a name")) or name in RESERVED:
        raise ModelError(
            "a name starts with a letter, goes on with letters, digits or _, "
            f"and is none of {', '.join(RESERVED)}. Rename it."
        )


def _list_of_tables(kind: str, read: Callable[[object], Listed]) -> Check[tuple[Listed, ...]]:
    """The check of [[transitions]] or [[events]]. An error gives an entry's name or number."""

    def check(items: object, what: str) -> tuple[Listed, ...]:
        if not isinstance(items, list | tuple):
            raise ModelError(f"{what} must be a list: head each one with [[{what}]].")
        entries = []
        for position, item in enumerate(items, 1):
            name = item.get("name") if isinstance(item, Mapping) else None
            place = f'{kind} "{brief(name)}"' if name else f"{kind} {position}"
            with located(place):
                entries.append(read(item))
        uses = Counter(entry.name for entry in entries if entry.name is not None)
        for name, count in uses.items():
            if count > 1:
                raise ModelError(f'{count} {what} are named "{brief(name)}". Rename one.')
        return tuple(entries)

    return check


def _check_transition(transition: TransitionSpec) -> None:
    given = set(transition.given)
    ends = given & {"source", "target"}
    if len(given & {"rate", "dwell"}) != 1:
        raise ModelError("give either `rate` or `dwell`.")
    if bool(ends) == ("change" in given):
        raise ModelError("give `from`, `to` or both, or else `change`.")
    if "dwell" in given and "source" not in given:
        raise ModelError("`dwell` needs `from`.")
    if transition.replace and len(ends) < 2:
        raise ModelError("`replace` needs `from` and `to`.")
    if "routing" in given and not given >= {"source", "target", "rate"}:
        raise ModelError("`routing` needs `from`, `to` and `rate`.")
    if transition.name == "":
        raise ModelError("`name` cannot be empty.")


def _check_event(event: EventSpec) -> None:
    given = set(event.given)
    if len(given & {"at", "every", "when"}) != 1:
        raise ModelError("give one of `at`, `every` and `when`.")
    if not (event.set or event.add or event.move):
        raise ModelError("give `set`, `add` or `move`.")
    for key, partner in (("together", "move"), ("first", "every"), ("once", "when")):
        if key in given and partner not in given:
            raise ModelError(f"`{key}` goes with `{partner}`.")
