"""A first pass over the XML, before libSBML sees it."""

import json
import re
from contextlib import suppress
from xml.parsers import expat

from epitwin.base.errors import ModelError
from epitwin.model.sbml.library import NAMESPACE

DEEPEST_NESTING = 250  # of XML elements
_COMMENTARY = ("annotation", "notes")
_DRAWING = re.compile(r"http://\S*/(layout|render|bcb/sbml)/\S*")  # the namespaces of diagrams


class Screen:
    """Refuses what could exhaust libSBML, and finds the parts that hold no mathematics.

    Those are the `extras`: notes, annotations, and the layout and style of diagrams.
    """

    def __init__(self, text: str) -> None:
        self.annotation: dict[str, object] = {}  # the keys that epitwin wrote
        self._data = text.encode(errors="replace")
        self._depth = 0
        self._extra_depth = 0  # that of the extra which is open, or 0
        self._cuts: list[int] = []  # the byte at which an extra begins, where it ends, and so on
        self._drawing_prefixes: set[str] = set()

        self._parser = parser = expat.ParserCreate("utf-8", namespace_separator=" ")
        parser.StartElementHandler = self._opened
        parser.EndElementHandler = self._closed
        parser.StartNamespaceDeclHandler = self._note_namespace
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        try:
            parser.Parse(self._data, True)
        except ModelError:  # a handler's, and a ValueError too
            raise
        except (expat.ExpatError, ValueError) as error:
            raise ModelError(f"it is not well-formed XML: {error}.") from None

    def without_extras(self) -> str:
        """The text, with all that is left on the line where it was."""
        pieces = []
        ends = [*self._cuts, len(self._data)]
        for number, (begin, end) in enumerate(zip([0, *self._cuts], ends, strict=True)):
            piece = self._data[begin:end].decode()
            is_extra = number % 2 == 1
            pieces.append(_line_breaks(piece) if is_extra else piece)

        names = ["metaid", "sboTerm"]  # attributes that serve annotations alone
        for prefix in map(re.escape, self._drawing_prefixes):
            names += [f"xmlns:{prefix}", rf"{prefix}:\w+"]
        attribute = rf"""(?<=\s)({"|".join(names)})\s*=\s*("[^"<]*"|'[^'<]*')"""
        return re.sub(attribute, lambda found: _line_breaks(found[0]), "".join(pieces))

    def _opened(self, tag: str, attributes: dict[str, str]) -> None:
        self._end_closed_extra()
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            raise ModelError(
                f"its elements are nested more than {DEEPEST_NESTING} deep. "
                "Simplify its mathematics."
            )
        namespace, _, name = tag.rpartition(" ")
        if not self._extra_depth and (name in _COMMENTARY or _DRAWING.fullmatch(namespace)):
            self._extra_depth = self._depth
            self._cuts.append(self._parser.CurrentByteIndex)
        if (namespace, name) == (NAMESPACE, "model"):
            with suppress(ValueError, TypeError, RecursionError):
                self.annotation.update(json.loads(attributes.get("keys", "")))

    def _closed(self, tag: str) -> None:
        self._end_closed_extra()
        if self._depth == self._extra_depth:
            self._extra_depth = 0
        self._depth -= 1

    def _end_closed_extra(self) -> None:
        """The parser tells only where tags begin, so an extra ends at the tag after it."""
        if len(self._cuts) % 2 == 1 and not self._extra_depth:
            self._cuts.append(self._parser.CurrentByteIndex)

    def _note_namespace(self, prefix: str | None, namespace: str | None) -> None:
        if prefix and _DRAWING.fullmatch(namespace or ""):
            self._drawing_prefixes.add(prefix)

    def _refuse_doctype(self, *_: object) -> None:
        raise ModelError("it has a DOCTYPE, which SBML does not use. Remove it.")


def _line_breaks(text: str) -> str:
    return "\n" * text.count("\n")
