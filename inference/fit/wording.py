"""What the results of both kinds of fit say alike."""

import math
from collections.abc import Collection, Mapping

from epitwin.display.words import figure
from epitwin.inference.fit.result import Estimate


def interval_in_words(estimate: Estimate) -> str:
    if estimate.ci is None:
        return f"none: {estimate.reason}"
    low, high = estimate.ci
    return f"{figure(low)} to {figure(high)}"


def R0_in_words(R0: Estimate, parameters: Collection[str], is_median: bool = False) -> list[str]:
    """No line for a model that has no R0."""
    if math.isnan(R0.value):
        return []
    digits, kind = (3, "median; ") if is_median else (4, "")
    start = "R0 ="
    if "R0" in parameters:  # which need not be the same
        start = "From the transitions, R0 ="
    if R0.ci is None:
        return [f"{start} {figure(R0.value, digits)}, with no interval: {R0.reason}."]
    low, high = (figure(end, digits) for end in R0.ci)
    return [f"{start} {figure(R0.value, digits)} ({kind}95% interval {low} to {high})."]


def reporting_in_words(reporting: Mapping[str, float | str]) -> list[str]:
    lines = []
    for name, chance in reporting.items():
        if chance != 1:
            written = chance if isinstance(chance, str) else figure(chance, 6)
            lines.append(f"Each one in {name} is reported with chance {written}.")
    return lines


def reading_in_words(understood: str) -> list[str]:
    return [f"Read {understood}."] if understood else []
