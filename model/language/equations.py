"""A model's equations in its author's own words, so that they can be checked by eye."""

from typing import Any

import numpy as np

from epitwin.base.errors import brief
from epitwin.model.language.spec import Spec
from epitwin.model.language.syntax import parse
from epitwin.model.system import System


def _text(given: Any) -> str:
    if isinstance(given, str):
        return " ".join(given.split())
    return np.array2string(np.asarray(given), separator=", ", formatter={"all": "{:.7g}".format})


def _factor(given: Any) -> str:
    """The expression, in brackets unless it is a product."""
    term = parse(given) if isinstance(given, str) else None
    loose = term and term.kind in ("chain", "compare") and term.words[0] not in ("*", "/", "@")
    return f"({_text(given)})" if loose or _text(given)[0] == "-" else _text(given)


def _terms(entry: Spec) -> list[tuple[str, int, str]]:
    """(compartment, amount, flow) for each side of a transition."""
    if "dwell" in entry:
        stay = entry["dwell"]
        flow = f"ends({entry['from']}, {stay['distribution']} stay of mean {_text(stay['mean'])})"
    else:
        flow = _factor(entry["rate"])
    if "change" in entry:
        return [(name, amount, flow) for name, amount in entry["change"].items()]
    out = into = flow
    if "routing" in entry:
        routing = _factor(entry["routing"])
        out, into = f"{flow} * row_sums({routing})", f"({flow}) @ {routing}"
    elif entry.get("from") == entry.get("to"):
        return []
    return [
        (entry[end], *term)
        for end, term in (("from", (-1, out)), ("to", (1, into)))
        if end in entry
    ]


def equations(model: System) -> list[str]:
    spec = model.spec
    sides: dict[str, str] = dict.fromkeys(spec["compartments"], "")
    for entry in spec["transitions"]:
        for target, amount, flow in _terms(entry):
            name, _, label = target.partition("[")
            count = f"{abs(amount)} * " * (abs(amount) != 1)
            only = f" (in {label[:-1]} only)" * bool(label)
            sides[name] += f" {'-' if amount < 0 else '+'} {count}{flow}{only}"
    lines = [f"d{name}/dt ={side.removeprefix(' +') or ' 0'}" for name, side in sides.items()]
    lines += [
        f"{name} = {brief(_text(given), 500)}" for name, given in spec.get("derived", {}).items()
    ]
    lines += [f"{name} = {brief(_text(value))}" for name, value in model.parameters.items()]
    if model.k != 1:
        lines.append(f"At this size each rate a(x) is k * a(x / k), with k = {model.k:g}")
    return lines
