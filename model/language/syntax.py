"""Expression text to a tree. Nothing here, or downstream, executes a user's text.

Python's own parser is not used because it refuses `lambda` as a name, folds distinct Unicode
letters together and gives `^` the wrong precedence.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Literal, NamedTuple, NoReturn

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief

NAME = re.compile(r"[^\W\d]\w*")
_KEYWORDS = ("and", "or", "not")
RESERVED = ("t", *_KEYWORDS)  # a model cannot define these names
PRODUCT_OPERATORS = ("*", "/", "@")

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?!\w))
        |(?P<name>[^\W\d]\w*)
        |(?P<text>"[^"]*"|'[^']*')
        |(?P<symbol>\*\*|[<>=!]=|\.T(?!\w)|[-+*/^@<>()\[\],]))""",
    re.VERBOSE,
)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# The binary operators, from those that bind most loosely to those that bind most tightly.
_LEVELS = (("or",), ("and",), _COMPARISONS, ("+", "-"), PRODUCT_OPERATORS)
_COMPARISON_LEVEL = _LEVELS.index(_COMPARISONS)
_QUOTED_CHARACTERS = 12  # how much of some unreadable text an error shows

Kind = Literal[
    "number",  # words: its digits
    "name",  # words: the name
    "text",  # words: what is in the quotes
    "list",  # parts: the items
    "call",  # words: the function's name; parts: the arguments
    "index",  # words: the labels; parts: what is indexed
    "transpose",  # parts: the operand
    "negate",  # parts: the operand
    "not",  # parts: the operand
    "power",  # parts: the base and the exponent
    "chain",  # as in a + b - c: words[i] is the operator between parts[i] and parts[i + 1]
    "compare",  # as in a < b <= c, with words and parts as in a chain
]


class Term(NamedTuple):
    """A node of the tree."""

    kind: Kind
    words: tuple[str, ...] = ()
    parts: tuple["Term", ...] = ()

    def names(self) -> Iterator[str]:
        if self.kind == "name":
            yield self.words[0]
        for part in self.parts:
            yield from part.names()


@lru_cache(maxsize=4096)
def parse(text: str) -> Term:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ModelError(
            f"an expression has {len(text):,} characters; the limit is "
            f"{limits.EXPRESSION_CHARACTERS:,}. Split it with [derived], or use strata."
        )
    parser = _Parser(text.rstrip())
    term = parser.chain()
    if parser.token:
        parser.fail("an operator such as *")
    return term


def names_used(given: object) -> list[str]:
    """The names in an expression, in order. A number or an array has none."""
    return list(parse(given).names()) if isinstance(given, str) else []


class _Parser:
    """Recursive descent with one token of look-ahead."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.token = ""  # the next one; empty at the end of the text
        self.token_kind = ""  # the name of its group in _TOKEN; empty if it is in none
        self.start = 0  # where the token starts, with any spaces before it
        self.end = 0
        self.depth = 0
        self.take()

    def take(self) -> str:
        """Return the token, and move on to the one after it."""
        taken = self.token
        self.start = self.end
        match = _TOKEN.match(self.text, self.end)
        if match:
            self.token_kind = match.lastgroup or ""
            self.token = match[self.token_kind]
            self.end = match.end()
        else:
            self.token_kind = ""
            self.token = self.text[self.end :].strip()[:_QUOTED_CHARACTERS]
        return taken

    def fail(self, wanted: str) -> NoReturn:
        found = f"'{brief(self.token)}' at character {self.start + 1}" if self.token else "the end"
        raise ModelError(f'cannot read "{brief(self.text)}": expected {wanted}, found {found}.')

    def expect(self, symbol: str) -> None:
        if self.token != symbol:
            self.fail(f"'{symbol}'")
        self.take()

    def check_depth(self, depth: int) -> None:
        if depth >= limits.EXPRESSION_DEPTH:
            raise ModelError(
                f'"{brief(self.text)}" is nested more than {limits.EXPRESSION_DEPTH} deep. '
                "Name its parts in [derived]."
            )

    def nested(self, read: Callable[[], Term]) -> Term:
        """Read a term one level deeper."""
        self.check_depth(self.depth)
        self.depth += 1
        term = read()
        self.depth -= 1
        return term

    def chain(self, level: int = 0) -> Term:
        """Operands joined by the operators of `_LEVELS[level]`. Level 0 is a whole expression."""
        if level == len(_LEVELS):
            return self.signed()
        if level == _COMPARISON_LEVEL and self.token == "not":
            self.take()
            return Term("not", parts=(self.nested(lambda: self.chain(level)),))
        operators = []
        operands = [self.chain(level + 1)]
        while self.token_kind and self.token in _LEVELS[level]:
            operators.append(self.take())
            operands.append(self.chain(level + 1))
        if not operators:
            return operands[0]
        kind: Kind = "compare" if level == _COMPARISON_LEVEL else "chain"
        return Term(kind, tuple(operators), tuple(operands))

    def signed(self) -> Term:
        """Signs and powers. A power binds more tightly, so -2 ** 2 is -4."""
        if self.token in ("+", "-"):
            sign = self.take()
            operand = self.nested(self.signed)
            return Term("negate", parts=(operand,)) if sign == "-" else operand
        base = self.suffixed()
        if self.token in ("**", "^"):
            self.take()
            return Term("power", parts=(base, self.nested(self.signed)))
        return base

    def suffixed(self) -> Term:
        """An atom, with any number of `.T` and `[labels]` after it."""
        term = self.atom()
        depth = self.depth
        while self.token in (".T", "["):
            depth += 1
            self.check_depth(depth)
            if self.token == ".T":
                self.take()
                term = Term("transpose", parts=(term,))
            else:
                term = Term("index", self.labels(), (term,))
        return term

    def labels(self) -> tuple[str, ...]:
        """The labels of an index, read as plain text so that `x[0-4]` and `x[65+]` work."""
        close = self.text.find("]", self.end)
        if close < 0:
            self.fail("a label and ']'")
        inside = self.text[self.end : close]
        self.end = close + 1
        self.take()
        return tuple(label.strip().strip("'\"") for label in inside.split(","))

    def atom(self) -> Term:
        """A number, text in quotes, a name, a call, a list, or an expression in brackets."""
        if self.token_kind == "number":
            return Term("number", (self.take(),))
        if self.token_kind == "text":
            return Term("text", (self.take()[1:-1],))
        if self.token_kind == "name" and self.token not in _KEYWORDS:
            name = self.take()
            if self.token == "(":
                return Term("call", (name,), self.items(")"))
            return Term("name", (name,))
        if self.token == "[":
            return Term("list", parts=self.items("]"))
        if self.token != "(":
            self.fail("a number, a name or '('")
        self.take()
        term = self.nested(self.chain)
        self.expect(")")
        return term

    def items(self, closer: str) -> tuple[Term, ...]:
        """One or more expressions with commas between, from an opening bracket to `closer`."""
        self.take()
        items = [self.nested(self.chain)]
        while self.token == ",":
            self.take()
            items.append(self.nested(self.chain))
        self.expect(closer)
        return tuple(items)
