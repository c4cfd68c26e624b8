"""The time at which a trigger fires, where parameters alone decide it."""

from dataclasses import dataclass

from epitwin.model.language.syntax import Term, parse
from epitwin.model.sbml.probe import Probe
from epitwin.model.sbml.terms import conjuncts, written

NEVER = 1e300  # the time of an event whose trigger does not fire
# As a share of its time, how much later `t > 10` fires than `t >= 10`. Times keep 15 digits.
_INSTANT = 1e-14
_TIME = Term("name", ("t",))
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}


@dataclass(frozen=True)
class Window:
    """The span of time in which a trigger holds. All its expressions are constants."""

    opens: str
    closes: tuple[str, ...]  # each is a comparison without its left side, as in "< 20"
    conditions: tuple[str, ...]  # what must hold besides, whatever the time

    def fires(self, was_true: bool, held_until: str) -> list[str]:
        """The conditions on which it fires. `was_true` is the trigger's value before the start."""
        conditions = [*self.conditions, *(f"{held_until} {bound}" for bound in self.closes)]
        if was_true:
            conditions.append(f"{self.opens} > 0")
        return conditions


def window_of(trigger: str, probe: Probe) -> Window | None:
    """None unless it is one lower bound on t, with any upper bounds and constant conditions."""
    openings, closings, conditions = [], [], []
    for conjunct in conjuncts(parse(trigger)):
        if probe.is_constant(written(conjunct)):
            conditions.append(written(conjunct))
            continue
        operator, bound = _bound_on_time(conjunct)
        if operator is None or not probe.is_constant(bound):
            return None
        if operator == ">":
            openings.append(f"max({bound} + {_INSTANT} * max({bound}, 1), 0)")
        elif operator in (">=", "=="):
            openings.append(f"max({bound}, 0)")
        if operator in ("<", "<=", "=="):
            closings.append(f"{operator} {bound}")
    if len(openings) != 1:
        return None
    return Window(openings[0], tuple(closings), tuple(conditions))


def _bound_on_time(term: Term) -> tuple[str | None, str]:
    """The operator and the other side of a comparison, turned so that t is on the left."""
    if term.kind == "compare" and term.words[0] in _MIRRORED:
        left, right = term.parts
        if left == _TIME:
            return term.words[0], written(right)
        if right == _TIME:
            return _MIRRORED[term.words[0]], written(left)
    return None, ""
