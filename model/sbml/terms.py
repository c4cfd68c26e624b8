"""Taking apart the expressions that `Formulas` writes."""

from collections.abc import Callable

from epitwin.model.language.syntax import Term


def written(term: Term) -> str:
    """The text of a term, which can stand anywhere in an expression."""
    parts = [written(part) for part in term.parts]
    match term.kind:
        case "number" | "name":
            return term.words[0]
        case "call":
            return f"{term.words[0]}({', '.join(parts)})"
        case "negate":
            return f"(-{parts[0]})"
        case "not":
            return f"(not {parts[0]})"
        case "power":
            return f"({parts[0]} ^ {parts[1]})"
    rest = [f"{operator} {part}" for operator, part in zip(term.words, parts[1:], strict=True)]
    return f"({' '.join([parts[0], *rest])})"


def conjuncts(term: Term) -> list[Term]:
    """The conditions that must all hold. Of a < b < c they are a < b and b < c."""
    if term.kind == "chain" and term.words[0] == "and":
        return [conjunct for part in term.parts for conjunct in conjuncts(part)]
    if term.kind == "compare":
        return [
            Term("compare", (word,), term.parts[i : i + 2]) for i, word in enumerate(term.words)
        ]
    return [term]


def summands(term: Term, is_coefficient: Callable[[Term], bool] = lambda _: True) -> list[Term]:
    """Terms that add up to this one.

    A product is multiplied out over one sum in it, if each other factor `is_coefficient`.
    """
    if term.kind == "negate":
        return [_negated(summand) for summand in summands(term.parts[0], is_coefficient)]
    if term.kind == "chain" and term.words[0] in ("+", "-"):
        found = []
        for sign, part in zip(("+", *term.words), term.parts, strict=True):
            found += summands(_negated(part) if sign == "-" else part, is_coefficient)
        return found
    if term.kind == "chain" and term.words[0] in ("*", "/"):
        for i, operator in enumerate(("*", *term.words)):
            before, after = term.parts[:i], term.parts[i + 1 :]
            if operator == "*" and all(map(is_coefficient, before + after)):
                pieces = summands(term.parts[i], is_coefficient)
                if len(pieces) > 1:
                    return [term._replace(parts=(*before, piece, *after)) for piece in pieces]
    return [term]


def _negated(term: Term) -> Term:
    return Term("negate", parts=(term,))
