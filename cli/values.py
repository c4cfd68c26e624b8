"""The text of a flag's value, read as a number, a list or NAME=VALUE pairs."""

import re
from collections.abc import Sequence

from epitwin.base.errors import ModelError, brief

_INTEGER = re.compile(r"\s*[-+]?[0-9_]+\s*")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")
_LABELS = r"\[[^\[\]]*\]"  # which may hold commas and signs, as in S[>=65,town]
# A comma before NAME=, but not one before a == b or a <= b.
_COMMA_BEFORE_A_PAIR = re.compile(rf",(?=[^=,()<>!\[\]]+(?:{_LABELS}\s*)?=(?!=))(?![^\[]*\])")
_EQUALS_OUTSIDE_BRACKETS = re.compile(r"=(?![^\[]*\])")


def numeral(text: str, flag: str) -> float:
    """A number, kept as an integer if it is whole, as 1e6 is."""
    try:
        if _INTEGER.fullmatch(text):
            return int(text)
        value = float(text)
    except ValueError:
        raise ModelError(f"{flag} needs a number, not '{brief(text)}'.") from None
    return int(value) if value.is_integer() and abs(value) < 1e18 else value


def items(text: str) -> list[str]:
    """A comma-separated list, in which commas inside brackets do not separate."""
    return [item.strip() for item in _COMMA_OUTSIDE_BRACKETS.split(text) if item.strip()]


def _sides(text: str) -> tuple[str, str]:
    """Of NAME=VALUE. Without an =, the value is empty."""
    name, *value = _EQUALS_OUTSIDE_BRACKETS.split(text, maxsplit=1)
    return name, "".join(value)


def pairs(given: Sequence[str], flag: str, example: str) -> dict[str, str]:
    """NAME=VALUE, from a flag that repeats or that lists several with commas."""
    found = {}
    for occurrence in given:
        for text in _COMMA_BEFORE_A_PAIR.split(occurrence):
            name, value = _sides(text)
            if not name.strip() or not value.strip():
                raise ModelError(
                    f"{flag} takes NAME=VALUE, as in {flag} {example}, not '{brief(text)}'."
                )
            found[name.strip()] = value.strip()
    return found


def quantity(text: str) -> float | list[float] | str:
    """A number, a list such as 0.1,0.2, or else an expression."""
    try:
        numbers = [float(item) for item in text.split(",")]
    except ValueError:
        return text
    return numbers[0] if len(numbers) == 1 else numbers
