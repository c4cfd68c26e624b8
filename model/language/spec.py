"""The keys of a model file: their types, their normal form, and `extends` as a merge."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, choose, located, number, positive, warn, whole
from epitwin.base.names import stem
from epitwin.model.distributions import DISTRIBUTIONS
from epitwin.model.language.syntax import NAME, RESERVED

FORMAT = 1
_FILE_KEYS = ("file", "sheet", "decimal")
Spec = dict[str, Any]
Check = Callable[[Any, str], Any]


def text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise ModelError(f"{what} must be text in quotes, not {brief(value)}.")
    return value


def _flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool):
        raise ModelError(f"{what} must be true or false, not '{brief(value)}'.")
    return value


def _list_of(check: Check) -> Check:
    def each(value: Any, what: str) -> list[Any]:
        items = value if isinstance(value, list | tuple | np.ndarray) else [value]
        return [check(item, what) for item in items]

    return each


def _table_of(check: Check) -> Check:
    def each(value: Any, what: str) -> Spec:
        return {text(k, what): check(v, f"{what} '{k}'") for k, v in _table(value, what).items()}

    return each


def _table(value: Any, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise ModelError(f"{what} must be a table of name = value, not '{brief(value)}'.")
    return value


def _fields(value: Any, what: str, checks: Mapping[str, Check], needed: str = "") -> Spec:
    table = _table(value, what)
    fields = {key: checks[choose(key, checks, "key")](item, key) for key, item in table.items()}
    for key in needed.split():
        if key not in fields:
            raise ModelError(f"{what} needs `{key}`.")
    return fields


def _label(value: Any, what: str) -> str:
    label = str(value) if isinstance(value, int) else text(value, what)
    if not label or label != label.strip() or re.search(r"[\[\],=\x00-\x1f]", label):
        raise ModelError(f"'{brief(label)}' cannot be a label of {what}: leave out [ ] , and =.")
    return label


def _stratum(value: Any, what: str) -> list[str]:
    if not isinstance(value, list | tuple):
        return [str(i + 1) for i in range(whole(value, what, 1, limits.COMPARTMENTS))]
    labels = [_label(item, what) for item in value]
    if not labels or len(set(labels)) < len(labels):
        raise ModelError(f"{what} needs at least one label, and none twice.")
    return labels


def _format(value: Any, what: str) -> int:
    if whole(value, what) > FORMAT:
        raise ModelError(f"the file has format {value}, which needs a newer epitwin. Upgrade it.")
    return FORMAT


def _size(value: Any, what: str) -> float:
    """It need not be whole: a fitted start seldom is."""
    size = number(positive(value, what), what, most=limits.COUNT)
    return int(size) if size.is_integer() else size


def _as_expression(value: Any, what: str, depth: int = 0) -> str:
    if isinstance(value, list | tuple | np.ndarray) and depth < 2:
        return f"[{', '.join(_as_expression(item, what, depth + 1) for item in value)}]"
    return value if isinstance(value, str) else repr(number(value, what))


class Reader:
    """Checks keys that are to be laid over `base`; `folder` is where array files are."""

    def __init__(self, folder: Path, base: Spec) -> None:
        self.folder = folder
        self.strata = dict(base.get("strata", {}))

    def spec(self, raw: Mapping[str, Any]) -> Spec:
        self.strata |= _table_of(_stratum)(raw.get("strata", {}), "strata")
        names = _list_of(text)
        checks: dict[str, Check] = {
            "format": _format,
            **dict.fromkeys(("description", "time_unit"), text),
            **dict.fromkeys(("t_end", "period"), positive),
            "size": _size,
            **dict.fromkeys(("infected", "population", "outputs", "ratios", "conditions"), names),
            "strata": _table_of(_stratum),
            "compartments": self._named("compartment", self.compartment),
            "start": _table_of(self.quantity),
            "parameters": self._named("parameter", self.parameter),
            "derived": self._named("derived", lambda value: self.quantity(value, "it")),
            "individuals": self.individuals,
            "transitions": self._numbered("transition", self.transition),
            "events": self._numbered("event", self.event),
        }
        return _fields(raw, "a model", checks)

    def _named(self, kind: str, read: Callable[[Any], Any]) -> Check:
        def each(table: Any, what: str) -> Spec:
            entries = {}
            for name, value in _table(table, what).items():
                with located(f'{kind} "{brief(name)}"'):
                    if not NAME.fullmatch(text(name, "a name")) or name in RESERVED:
                        raise ModelError(
                            "a name starts with a letter, goes on with letters, digits or _, "
                            f"and is none of {', '.join(RESERVED)}. Rename it."
                        )
                    entries[name] = read(value)
            return entries

        return each

    def _numbered(self, kind: str, read: Callable[[Any], Spec]) -> Check:
        def each(items: Any, what: str) -> list[Spec]:
            if not isinstance(items, list | tuple):
                raise ModelError(f"{what} must be a list: head each one with [[{what}]].")
            entries = []
            for i, item in enumerate(items, 1):
                name = item.get("name") if isinstance(item, Mapping) else None
                with located(f'{kind} "{brief(name)}"' if name else f"{kind} {i}"):
                    entries.append(read(item))
            for name, count in Counter(e["name"] for e in entries if "name" in e).items():
                if count > 1:
                    raise ModelError(f'{count} {what} are named "{brief(name)}". Rename one.')
            return entries

        return each

    def quantity(self, value: Any, what: str) -> float | str | np.ndarray:
        """A number, an expression, or an array written out or kept in a file."""
        if isinstance(value, Mapping):
            from epitwin.data.matrices import read_matrix

            how = _fields(value, what, dict.fromkeys(_FILE_KEYS, text), "file")
            matrix = read_matrix(self.folder / how.pop("file"), self.strata.values(), **how)
            return self.quantity(matrix, what)
        if hasattr(value, "__array__"):
            array = np.array(value)
            if array.dtype.kind in "iuf" and 1 <= array.ndim <= 2 and array.size:
                if not np.isfinite(array).all():
                    raise ModelError(f"{what} must hold finite numbers only.")
                return array.astype(float)
            value = array.tolist()
        if not isinstance(value, list | tuple):
            return value if isinstance(value, str) else number(value, what)
        nested = bool(value) and all(isinstance(row, list | tuple | np.ndarray) for row in value)
        rows = value if nested else [value]
        lengths = sorted({len(row) for row in rows})
        if len(lengths) > 1 or not lengths[0]:
            raise ModelError(f"{what} has rows of length {lengths}; they must be equal and not 0.")
        if any(isinstance(item, str) for row in rows for item in row):
            return _as_expression(value, what)
        array = np.array([[number(item, what) for item in row] for row in rows])
        return array if nested else array[0]

    def _entry(self, value: Any, main: str, checks: dict[str, Check]) -> Spec:
        """A table, or a bare value that stands for its `main` key."""
        if not isinstance(value, Mapping):
            value = {main: value}
        elif "file" in value and main not in value:
            file = {key: item for key, item in value.items() if key in _FILE_KEYS}
            value = {key: item for key, item in value.items() if key not in file} | {main: file}
        return _fields(value, "it", {main: self.quantity, **checks})

    def compartment(self, value: Any) -> Spec:
        return self._entry(value, "start", {"by": text})

    def parameter(self, value: Any) -> Spec:
        bounds: dict[str, Check] = dict.fromkeys(("min", "max", "rows_sum_to"), number)
        return self._entry(value, "value", {**bounds, "shape": _list_of(text)})

    def distribution(self, value: Any, what: str, mean: str = "mean") -> Spec:
        """A stay needs a mean; a trait's is 1, so it takes none."""
        with located(what):
            kind = choose(
                _table(value, "it").get("distribution", ""), DISTRIBUTIONS, "distribution"
            )
            keys = f"{mean} {DISTRIBUTIONS[kind].spread_key or ''}"
            checks: dict[str, Check] = {"distribution": text}
            checks |= dict.fromkeys(keys.split(), self.quantity)
            if mean:
                checks["restart"] = _flag
            return _fields(value, f"a {kind} distribution", checks, keys)

    def individuals(self, value: Any, what: str) -> Spec:
        def trait(item: Any, name: str) -> Spec:
            return self.distribution(item, name, mean="")

        return _fields(value, what, {"susceptibility": trait, "infectiousness": trait})

    def transition(self, value: Any) -> Spec:
        checks: dict[str, Check] = {
            **dict.fromkeys(("name", "from", "to"), text),
            **dict.fromkeys(("rate", "routing"), self.quantity),
            **dict.fromkeys(("infection", "replace"), _flag),
            "change": _table_of(lambda amount, what: whole(amount, what, -(10**9), 10**9)),
            "dwell": self.distribution,
        }
        entry = _fields(value, "a transition", checks)
        ends = {"from", "to"} & set(entry)
        rules = {
            "give either `rate` or `dwell`": ("rate" in entry) != ("dwell" in entry),
            "give `from`, `to` or both, or else `change`": bool(ends) != ("change" in entry),
            "`dwell` needs `from`": "dwell" not in entry or "from" in entry,
            "`replace` needs `from` and `to`": not entry.get("replace") or len(ends) == 2,
            "`routing` needs `from`, `to` and `rate`": "routing" not in entry
            or (len(ends) == 2 and "rate" in entry),
            "`name` cannot be empty": entry.get("name") != "",
        }
        return _obeying(entry, rules)

    def event(self, value: Any) -> Spec:
        def move(item: Any, what: str) -> Spec:
            checks = {"from": text, "to": text, "fraction": self.quantity}
            return _fields(item, what, checks, "from fraction")

        checks: dict[str, Check] = {
            **dict.fromkeys(("name", "when"), text),
            **dict.fromkeys(("at", "every", "first"), self.quantity),
            **dict.fromkeys(("once", "together"), _flag),
            **dict.fromkeys(("set", "add"), _table_of(self.quantity)),
            "move": _list_of(move),
        }
        entry = _fields(value, "an event", checks)
        rules = {
            "give one of `at`, `every` and `when`": len({"at", "every", "when"} & set(entry)) == 1,
            "give `set`, `add` or `move`": any(entry.get(key) for key in ("set", "add", "move")),
            "`together` goes with `move`": "together" not in entry or "move" in entry,
            "`first` goes with `every`": "first" not in entry or "every" in entry,
            "`once` goes with `when`": "once" not in entry or "when" in entry,
        }
        return _obeying(entry, rules)


def _obeying(entry: Spec, rules: dict[str, bool]) -> Spec:
    for rule, obeyed in rules.items():
        if not obeyed:
            raise ModelError(f"{rule}.")
    return entry


def transition_names(transitions: list[Spec]) -> list[str]:
    """Each one's own name, or else "S->I", then "S->I (2)" and so on."""
    taken = Counter(entry["name"] for entry in transitions if "name" in entry)
    names = []
    for entry in transitions:
        name = entry.get("name")
        if name is None:
            change = entry.get("change", {})
            source = entry.get("from", "+".join(c for c in change if change[c] < 0))
            target = entry.get("to", "+".join(c for c in change if change[c] > 0))
            name = f"{source}->{target}"
            taken[name] += 1
            name += f" ({taken[name]})" if taken[name] > 1 else ""
        names.append(name)
    return names


def _merge_transitions(old: list[Spec], new: list[Spec]) -> list[Spec]:
    named = dict(zip(transition_names(old), old, strict=True))
    routes = {(e.get("from"), e.get("to")): name for name, e in named.items() if "change" not in e}
    for name, entry in zip(transition_names(new), new, strict=True):
        twin = routes.get((entry.get("from"), entry.get("to")))
        if twin and name not in named and "name" not in entry:
            warn(
                f'the transition "{name}" is added beside "{twin}" of the model that is extended. '
                f'To replace that one, write name = "{twin}"; to keep both, give it another name.'
            )
        named[name] = entry
    return list(named.values())


def merge(base: Spec, child: Spec) -> Spec:
    """`child` laid over `base`. A new value keeps the old one's stratum, shape and bounds."""
    merged = {**base, **child}
    for key in base.keys() & child.keys():
        old, new = base[key], child[key]
        if key in ("compartments", "parameters"):
            merged[key] = old | {name: old.get(name, {}) | entry for name, entry in new.items()}
        elif key == "start":  # counts are laid down in order, so the newest must come last
            merged[key] = _later_last(old, new)
        elif isinstance(old, dict):
            merged[key] = old | new
        elif key == "conditions":
            merged[key] = old + new
        elif key == "transitions":
            merged[key] = _merge_transitions(old, new)
        elif key == "events":
            merged[key] = [*{e.get("name", i): e for i, e in enumerate(old + new)}.values()]
    for key, other in (("parameters", "derived"), ("derived", "parameters")):
        if other in merged and key in child:  # a constant may become a function of time
            moved = child[key].keys() - child.get(other, {}).keys()
            merged[other] = {k: v for k, v in merged[other].items() if k not in moved}
    if "start" in base and "compartments" in child:  # counts written anew replace given ones
        kept = {k: v for k, v in base["start"].items() if stem(k) not in child["compartments"]}
        merged["start"] = _later_last(kept, child.get("start", {}))
    for key, other in (("outputs", "ratios"), ("ratios", "outputs")):
        if key in child and other in base and other not in child:
            merged[other] = [name for name in base[other] if name not in child[key]]
    return merged


def _later_last(old: Spec, new: Spec) -> Spec:
    """Starting counts. One for a whole compartment replaces those given for its strata."""
    kept = {name: count for name, count in old.items() if name not in new and stem(name) not in new}
    return kept | new
