"""The parts of a name such as I[town]#2: its stem, its stratum and its hidden stage."""

import re


def stem(name: str) -> str:
    """A column's name without its stratum."""
    return name.partition("[")[0]


def visible(name: str) -> str:
    """A variable's name without the number of its hidden stage."""
    return re.sub(r"#[0-9]+$", "", name)
