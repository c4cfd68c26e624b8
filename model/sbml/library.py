"""python-libsbml, which is optional."""

from typing import Any

from epitwin.base.errors import ModelError

NAMESPACE = "urn:epitwin:1"  # of the annotation that holds what SBML has no place for


def libsbml() -> Any:
    try:
        import libsbml
    except ImportError:
        raise ModelError('SBML needs the sbml extra: pip install ".[sbml]".') from None
    return libsbml
