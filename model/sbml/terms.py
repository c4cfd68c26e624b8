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


def summands(term: Term, is_split: Callable[[list[Term], list[Term]], bool]) -> list[Term]:
    """Terms that add up to this one.

    A product is multiplied out over a sum in it if `is_split(its terms, the other factors)`.
    """
    if term.kind == "negate":
        return [_negated(summand) for summand in summands(term.parts[0], is_split)]
    if term.kind == "chain" and term.words[0] in ("+", "-"):
        found = []
        for sign, part in zip(("+", *term.words), term.parts, strict=True):
            found += summands(_negated(part) if sign == "-" else part, is_split)
        return found
    if term.kind == "chain" and term.words[0] in ("*", "/"):
        for i, operator in enumerate(("*", *term.words)):
            before, after = term.parts[:i], term.parts[i + 1 :]
            pieces = summands(term.parts[i], is_split) if operator == "*" else []
            if len(pieces) > 1 and is_split(pieces, [*before, *after]):
                return [term._replace(parts=(*before, piece, *after)) for piece in pieces]
    return [term]


def _negated(term: Term) -> Term:
    return Term("negate", parts=(term,))
