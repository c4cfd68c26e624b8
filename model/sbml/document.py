"""The text of an SBML file as a libSBML document that is safe, valid and within our reach."""

import re
from collections import Counter
from dataclasses import dataclass

from epitwin.base.errors import ModelError, brief, warn
from epitwin.model.sbml.library import SbmlObject, libsbml
from epitwin.model.sbml.screening import Screen

LONGEST_MESSAGE = 300  # the characters of libSBML's own that an error quotes
# libSBML treats the core mathematics of Level 3 Version 2 as a package. The others only draw.
_HARMLESS_PACKAGES = ("l3v2extendedmath", "layout", "render")


@dataclass(frozen=True)
class Document:
    sbml: SbmlObject  # libSBML's document, which owns the memory of the model in it
    annotation: dict[str, object]  # the keys that epitwin wrote there; empty in another's file

    def marked(self, key: str) -> list[object]:
        """The species that our annotation lists as "continuous", or as "whole"."""
        listed = self.annotation.get(key)
        return listed if isinstance(listed, list) else []


def parse_document(text: str, source: str) -> Document:
    """Parse the text, and refuse what is invalid or cannot be represented anywhere in a model.

    `source` is what a warning calls the file.
    """
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1)  # it is decoded already
    screen = Screen(text)
    document = _parsed(text)
    fault = _first_error(document)
    if fault is not None:
        line = fault.getLine()
        document = _parsed(screen.without_extras())
        _check_valid(document)
        warn(
            f"{source}: its notes, annotations or layout are not valid SBML (line {line}). "
            "They hold no mathematics, so the model is read without them."
        )
    if document.getModel() is None:
        raise ModelError("it holds no SBML model.")
    _check_packages(document)
    _check_features(document.getModel())
    _check_defined_once(document.getModel())
    return Document(document, screen.annotation)


def refusal(feature: str) -> ModelError:
    return ModelError(
        f"{feature} cannot be represented in epitwin. Remove it, or rewrite the model without."
    )


def _parsed(text: str) -> SbmlObject:
    return libsbml().readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')


def _first_error(document: SbmlObject) -> SbmlObject | None:
    findings = (document.getError(i) for i in range(document.getNumErrors()))
    return next((each for each in findings if each.isError() or each.isFatal()), None)


def _check_valid(document: SbmlObject) -> None:
    error = _first_error(document)
    if error is not None:
        message = brief(error.getMessage(), LONGEST_MESSAGE)
        raise ModelError(f"it is not valid SBML, at line {error.getLine()}: {message}")


def _check_packages(document: SbmlObject) -> None:
    """Refuse a Level 3 package that the model cannot do without."""
    if document.getLevel() < 3:
        return
    for i in range(document.getNumPlugins()):
        package = document.getPlugin(i).getPackageName()
        if package not in _HARMLESS_PACKAGES and document.getPackageRequired(package):
            raise refusal(f"the package '{package}'")


def _check_features(model: SbmlObject) -> None:
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        raise refusal("an algebraic rule")
    if model.getNumConstraints():
        raise refusal("a constraint")
    if any(part.isSetConversionFactor() for part in [model, *model.getListOfSpecies()]):
        raise refusal("a conversion factor")


def _check_defined_once(model: SbmlObject) -> None:
    """libSBML reads a second definition without a word, and tools differ on which one holds."""
    elements = (
        *model.getListOfSpecies(),
        *model.getListOfParameters(),
        *model.getListOfCompartments(),
        *model.getListOfReactions(),
    )
    for what, ids in (
        ("definitions", [element.getId() for element in elements]),
        ("rules", [rule.getVariable() for rule in model.getListOfRules()]),
        ("initial assignments", [each.getSymbol() for each in model.getListOfInitialAssignments()]),
    ):
        for sbml_id, count in Counter(ids).items():
            if count > 1:
                raise ModelError(f"'{brief(sbml_id)}' has {count} {what}. Keep one.")
