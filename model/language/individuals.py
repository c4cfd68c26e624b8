"""Expressions in whole individuals, as outcomes and observations have them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

from epitwin.model.language.axes import EVERY
from epitwin.model.language.layout import Layout
from epitwin.model.language.parameters import in_order
from epitwin.model.language.scope import REDUCTIONS, Scope, is_over_stratum
from epitwin.model.language.spec import ModelSpec, TransitionSpec
from epitwin.model.language.state import State
from epitwin.model.language.syntax import Term
from epitwin.model.system import System


def scope_in_individuals(state: State) -> Scope:
    """The model's names, with each compartment as its count at the size that is run.

    In rates it stands for the count at the written size. `outputs` and `ratios` are as in results.
    """
    if state.k == 1:
        return state.scope
    spec = state.spec
    scope = Scope(state.graph, spec)
    scope.names = dict(state.scope.names)
    scope.names |= {name: state.count(name) for name in spec.compartments}
    for name in in_order(spec.derived, "derived"):
        if name in spec.outputs:
            scope.names[name] = state.scaled(state.scope.names[name])
        elif name not in spec.ratios:
            scope.names[name] = scope.evaluate(spec.derived[name], "expression")
    return scope


def has_strata(term: Term, spec: ModelSpec, scope: Scope) -> bool:
    """Whether it names a compartment or a derived quantity, or a part of one, that is an array."""
    labels: tuple[str, ...] = ()
    if term.kind == "index":
        labels = tuple(label for label in term.words if label != EVERY)
        [term] = term.parts
    if term.kind != "name":
        return False
    name = term.words[0]
    is_of_the_state = name in spec.compartments or name in spec.derived
    return is_of_the_state and len(scope.names[name].shape) > len(labels)


def summed(term: Term, is_summed: Callable[[Term], bool]) -> Term:
    """With each chosen part as the sum over its strata, unless the expression deals with them."""
    if is_summed(term):
        return Term("call", ("sum",), (term,))
    reduces = term.kind == "call" and term.words[0] in REDUCTIONS and len(term.parts) == 1
    is_product = term.kind == "chain" and "@" in term.words
    if reduces or is_over_stratum(term) or is_product or term.kind == "index":
        return term
    return term._replace(parts=tuple(summed(part, is_summed) for part in term.parts))


def transitions_by_name(system: System, layout: Layout) -> dict[str, list[int]]:
    """The transitions that each name stands for.

    Among ages and places, infection[young,town] is one of infection[young] and of infection[town].
    """
    by_name: dict[str, list[int]] = {}
    entries = dict(system.spec.named_transitions)
    strata = {name: _strata_of(entry, layout) for name, entry in entries.items()}
    for j, transition in enumerate(system.transitions):
        group = transition.group
        names = [group, transition.name]
        if len(strata[group]) > 1:
            labels = transition.name[len(group) + 1 : -1].split(",")
            parts = _ways_to_select(labels, [layout.strata.labels[by] for by in strata[group]])
            names += [f"{group}[{part}]" for part in parts]
        for name in dict.fromkeys(names):
            by_name.setdefault(name, []).append(j)
    return by_name


def _ways_to_select(labels: list[str], strata: list[Sequence[str]]) -> Iterator[str]:
    """With some of the labels. Left without its place, a label of two strata means the first."""
    for is_kept in product((True, False), repeat=len(labels)):
        kept = [axis for axis, is_so in enumerate(is_kept) if is_so]
        if not kept:
            continue
        in_full = [label if is_so else EVERY for label, is_so in zip(labels, is_kept, strict=True)]
        yield ",".join(in_full)
        yield ",".join(in_full[: kept[-1] + 1])
        skipped = [(axis, other) for axis in kept for other in range(axis) if not is_kept[other]]
        if not any(labels[axis] in strata[other] for axis, other in skipped):
            yield ",".join(labels[axis] for axis in kept)


def _strata_of(entry: TransitionSpec, layout: Layout) -> tuple[str, ...]:
    """Those that label its transitions. With `routing`, the labels are of both ends instead."""
    if entry.routing is not None:
        return ()
    return layout.align(entry.change or [entry.source, entry.target]).by
