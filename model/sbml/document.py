"""The text of an SBML file as a libSBML document that is safe, valid and within our reach."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from xml.parsers import expat

from epitwin.base.errors import ModelError, brief
from epitwin.model.sbml.library import NAMESPACE, SbmlObject, libsbml

DEEPEST_NESTING = 250  # of XML elements
LONGEST_MESSAGE = 300  # the characters of libSBML's own that an error quotes


@dataclass(frozen=True)
class Document:
    sbml: SbmlObject  # libSBML's document, which owns the memory of the model in it
    annotation: dict[str, object]  # the keys that epitwin wrote there; empty in another's file


def parse_document(text: str) -> Document:
    """Parse the text, and refuse what is invalid or cannot be represented anywhere in a model."""
    library = libsbml()
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1)  # it is decoded already
    annotation = _Screen().annotation_in(text)
    document = library.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    _check_valid(document)
    _check_packages(document)
    _check_features(document.getModel())
    return Document(document, annotation)


def refusal(feature: str) -> ModelError:
    return ModelError(
        f"{feature} cannot be represented in epitwin. Remove it, or rewrite the model without."
    )


class _Screen:
    """A first pass over the XML, which refuses what could exhaust libSBML."""

    def __init__(self) -> None:
        self._depth = 0
        self._annotation: dict[str, object] = {}

    def annotation_in(self, text: str) -> dict[str, object]:
        """Screen the text, and return our own annotation if there is one."""
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler = self._opened
        parser.EndElementHandler = self._closed
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        try:
            parser.Parse(text, True)
        except ModelError:  # a handler's, and a ValueError too
            raise
        except (expat.ExpatError, ValueError) as error:
            raise ModelError(f"it is not well-formed XML: {error}.") from None
        return self._annotation

    def _opened(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            raise ModelError(
                f"its elements are nested more than {DEEPEST_NESTING} deep. "
                "Simplify its mathematics."
            )
        if tag == f"{NAMESPACE} model":
            with suppress(ValueError, TypeError, RecursionError):
                self._annotation.update(json.loads(attributes.get("keys", "")))

    def _closed(self, tag: str) -> None:
        self._depth -= 1

    def _refuse_doctype(self, *_: object) -> None:
        raise ModelError("it has a DOCTYPE, which SBML does not use. Remove it.")


def _check_valid(document: SbmlObject) -> None:
    for i in range(document.getNumErrors()):
        error = document.getError(i)
        if error.isError() or error.isFatal():
            message = brief(error.getMessage(), LONGEST_MESSAGE)
            raise ModelError(f"it is not valid SBML, at line {error.getLine()}: {message}")
    if document.getModel() is None:
        raise ModelError("it holds no SBML model.")


def _check_packages(document: SbmlObject) -> None:
    """Refuse a Level 3 package that the model cannot do without."""
    if document.getLevel() < 3:
        return
    for i in range(document.getNumPlugins()):
        package = document.getPlugin(i).getPackageName()
        # libSBML treats the core mathematics of Level 3 Version 2 as a package.
        if package != "l3v2extendedmath" and document.getPackageRequired(package):
            raise refusal(f"the package '{package}'")


def _check_features(model: SbmlObject) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise refusal("an algebraic rule")
        if not rule.isAssignment():
            raise refusal(f"the rate rule for '{rule.getVariable()}'")
    if model.getNumConstraints():
        raise refusal("a constraint")
    if any(part.isSetConversionFactor() for part in [model, *model.getListOfSpecies()]):
        raise refusal("a conversion factor")
