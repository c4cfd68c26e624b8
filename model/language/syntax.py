"""Expression text to a tree. Nothing here, or downstream, executes a user's text.

Python's own parser is not used because it refuses `lambda` as a name, folds distinct Unicode
letters together and gives `^` the wrong precedence.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, NoReturn

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief

NAME = re.compile(r"[^\W\d]\w*")
RESERVED = ("t", "and", "or", "not")
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?!\w))
        |(?P<name>[^\W\d]\w*)
        |(?P<symbol>\*\*|[<>=!]=|\.T(?!\w)|[-+*/^@<>()\[\],]))""",
    re.VERBOSE,
)
_LEVELS = (("or",), ("and",), ("<", "<=", ">", ">=", "==", "!="), ("+", "-"), ("*", "/", "@"))
_COMPARISON = 2


class Term(NamedTuple):
    """A node of the tree. In a chain, `words[i]` joins `parts[i]` to `parts[i + 1]`."""

    kind: str  # number, name, list, call, index, transpose, negate, not, power, chain, compare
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


class _Parser:
    """Recursive descent with one token of look-ahead."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.end = self.start = self.depth = 0
        self.token = self.kind = ""
        self.take()

    def take(self) -> str:
        taken = self.token
        self.start = self.end
        if match := _TOKEN.match(self.text, self.end):
            self.kind = match.lastgroup or ""
            self.token, self.end = match[self.kind], match.end()
        else:
            self.kind, self.token = "", self.text[self.end :].strip()[:12]
        return taken

    def fail(self, wanted: str) -> NoReturn:
        found = f"'{brief(self.token)}' at character {self.start + 1}" if self.token else "the end"
        raise ModelError(f'cannot read "{brief(self.text)}": expected {wanted}, found {found}.')

    def expect(self, symbol: str) -> None:
        if self.token != symbol:
            self.fail(f"'{symbol}'")
        self.take()

    def deeper(self, levels: int = 0) -> None:
        if self.depth + levels >= limits.EXPRESSION_DEPTH:
            raise ModelError(
                f'"{brief(self.text)}" is nested more than {limits.EXPRESSION_DEPTH} deep. '
                "Name its parts in [derived]."
            )

    def nested(self, read: Callable[[], Term]) -> Term:
        self.deeper()
        self.depth += 1
        term = read()
        self.depth -= 1
        return term

    def chain(self, level: int = 0) -> Term:
        if level == len(_LEVELS):
            return self.signed()
        if level == _COMPARISON and self.token == "not":
            self.take()
            return Term("not", parts=(self.nested(lambda: self.chain(level)),))
        words, parts = [], [self.chain(level + 1)]
        while self.kind and self.token in _LEVELS[level]:
            words.append(self.take())
            parts.append(self.chain(level + 1))
        kind = "compare" if level == _COMPARISON else "chain"
        return Term(kind, tuple(words), tuple(parts)) if words else parts[0]

    def signed(self) -> Term:
        if self.token in ("+", "-"):
            sign, operand = self.take(), self.nested(self.signed)
            return Term("negate", parts=(operand,)) if sign == "-" else operand
        base = self.suffixed()
        if self.token in ("**", "^"):
            self.take()
            return Term("power", parts=(base, self.nested(self.signed)))
        return base

    def suffixed(self) -> Term:
        term, suffixes = self.atom(), 0
        while self.token in (".T", "["):
            self.deeper(suffixes := suffixes + 1)
            term = Term("transpose" if self.token == ".T" else "index", self.labels(), (term,))
            self.take()
        return term

    def labels(self) -> tuple[str, ...]:
        """The labels of an index, read as plain text so that `x[0-4]` and `x[65+]` work."""
        if self.token != "[":
            return ()
        close = self.text.find("]", self.end)
        if close < 0:
            self.fail("a label and ']'")
        inside, self.end = self.text[self.end : close], close + 1
        return tuple(label.strip().strip("'\"") for label in inside.split(","))

    def atom(self) -> Term:
        if self.kind == "number":
            return Term("number", (self.take(),))
        if self.kind == "name" and self.token not in RESERVED[1:]:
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
        items: list[Term] = []
        while not items or self.token == ",":
            self.take()
            items.append(self.nested(self.chain))
        self.expect(closer)
        return tuple(items)
