"""python-libsbml, which is optional, and what reading and writing must agree on."""

from types import ModuleType
from typing import Any

from epitwin.base.errors import ModelError
from epitwin.model.language.syntax import RESERVED

NAMESPACE = "urn:epitwin:1"  # of the annotation that holds what SBML has no place for
RESERVED_NAMES = frozenset({*RESERVED, "run"})  # no transition may be called "run"

SbmlObject = Any  # libSBML has no type hints
Table = dict[str, Any]  # the keys of a model file, or of one of its transitions or events


def libsbml() -> ModuleType:
    try:
        import libsbml
    except ImportError:
        raise ModelError('SBML needs the sbml extra: pip install ".[sbml]".') from None
    return libsbml
