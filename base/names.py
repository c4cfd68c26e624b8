"""The parts of a name such as I[town]#2: its stem, its stratum and its hidden stage."""

import re


def stem(name: str) -> str:
    """A column's name without its stratum."""
    return name.partition("[")[0]


def labels_of(name: str) -> list[str]:
    """Those in its brackets, as young and town are in S[young, town]."""
    inside = re.fullmatch(r"[^\[]*\[(.*)\]", name)
    return [label.strip() for label in inside[1].split(",")] if inside else []


def visible(name: str) -> str:
    """A variable's name without the number of its hidden stage."""
    return re.sub(r"#[0-9]+$", "", name)
