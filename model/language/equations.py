"""A model's equations in its author's own words, so that they can be checked by eye."""

from typing import NamedTuple

import numpy as np

from epitwin.base.errors import brief
from epitwin.model.language.spec import Quantity, TransitionSpec
from epitwin.model.language.syntax import PRODUCT_OPERATORS, parse
from epitwin.model.system import System

_LONGEST_DEFINITION = 500  # characters shown of a derived name's expression


class _Effect(NamedTuple):
    """A transition adds `amount * flow` to the derivative of a compartment."""

    compartment: str  # as in "S", or "S[young]" for one stratum
    amount: int
    flow: str


def equations(system: System) -> list[str]:
    """A line for each compartment's derivative, each derived name and each parameter."""
    lines = _derivatives(system)
    for name, given in system.spec.derived.items():
        lines.append(f"{name} = {brief(_text(given), _LONGEST_DEFINITION)}")
    for name, value in system.parameters.items():
        lines.append(f"{name} = {brief(_text(value))}")
    if system.k != 1:
        lines.append(f"At this size each rate a(x) is k * a(x / k), with k = {system.k:g}")
    return lines


def _derivatives(system: System) -> list[str]:
    terms: dict[str, list[str]] = {name: [] for name in system.spec.compartments}
    for transition in system.spec.transitions:
        for effect in _effects(transition):
            name, _, label = effect.compartment.partition("[")
            terms[name].append(_signed_term(effect, label.removesuffix("]")))
    lines = []
    for name, own_terms in terms.items():
        right_side = " ".join(own_terms).removeprefix("+ ") if own_terms else "0"
        lines.append(f"d{name}/dt = {right_side}")
    return lines


def _signed_term(effect: _Effect, label: str) -> str:
    """As in "- 2 * beta * S (in young only)"."""
    term = effect.flow
    if abs(effect.amount) != 1:
        term = f"{abs(effect.amount)} * {term}"
    if label:
        term = f"{term} (in {label} only)"
    sign = "-" if effect.amount < 0 else "+"
    return f"{sign} {term}"


def _effects(transition: TransitionSpec) -> list[_Effect]:
    flow = _flow(transition)
    if transition.change is not None:
        return [_Effect(name, amount, flow) for name, amount in transition.change.items()]
    outflow = flow
    inflow = flow
    if transition.routing is not None:
        routing = _factor(transition.routing)
        outflow = f"{flow} * row_sums({routing})"
        inflow = f"({flow}) @ {routing}"
    elif transition.source == transition.target:
        return []
    effects = []
    if transition.source is not None:
        effects.append(_Effect(transition.source, -1, outflow))
    if transition.target is not None:
        effects.append(_Effect(transition.target, 1, inflow))
    return effects


def _flow(transition: TransitionSpec) -> str:
    stay = transition.dwell
    if stay is not None:
        return f"ends({transition.source}, {stay.distribution} stay of mean {_text(stay.mean)})"
    assert transition.rate is not None
    return _factor(transition.rate)


def _factor(given: Quantity) -> str:
    """The expression, in brackets if it needs them as a factor of a product."""
    text = _text(given)
    if text.startswith("-") or _binds_loosely(given):
        return f"({text})"
    return text


def _binds_loosely(given: Quantity) -> bool:
    """Whether it is a sum, a comparison, an `and` or an `or`."""
    if not isinstance(given, str):
        return False
    term = parse(given)
    return term.kind in ("chain", "compare") and term.words[0] not in PRODUCT_OPERATORS


def _text(given: Quantity) -> str:
    if isinstance(given, str):
        return " ".join(given.split())
    return np.array2string(np.asarray(given), separator=", ", formatter={"all": "{:.7g}".format})
