"""The sentences that `validate` prints."""

from epitwin.compare.equivalence import AGREES, DIFFERS, FEWEST_RUNS
from epitwin.compare.validation.features import Kind
from epitwin.compare.validation.law import FALSE_ALARM, Split
from epitwin.compare.validation.result import Evidence, ValidationData
from epitwin.display.words import figure, moment, percent

SMALLEST_P_SHOWN = 1e-6
# What is true of the runs below a cut, and of those above it.
WHOLE_RUNS = {
    Kind.DRIFT: (
        "tends to go lower than is usual from the same counts",
        "tends to go higher than is usual from the same counts",
    ),
    Kind.NOISE: ("moves more smoothly than is usual", "moves more roughly than is usual"),
}


def sentences(result: ValidationData, evidence: Evidence) -> list[str]:
    """The answer, its grounds, and then what was read and what it was held against."""
    lines = [_answer(result, evidence)]
    if result.verdict == DIFFERS:
        lines.append(_difference(result, evidence))
    lines.append(_largest_gap(result, evidence))
    if evidence.repeats:
        lines.append(
            _repeats(result.runs, evidence.repeats.distinct, evidence.repeats.exact_distinct)
        )
    elif result.runs_needed:
        lines.append(f"About {result.runs_needed:,} runs in all should settle it.")
    lines.append(_reading(result, evidence))
    lines.append(
        f"Held against {result.exact_runs:,} exact {result.engine} runs, seed {result.seed}."
    )
    return list(filter(None, lines))


def _answer(result: ValidationData, evidence: Evidence) -> str:
    opening = f"{result.model}: {result.verdict}."
    if result.p_value < SMALLEST_P_SHOWN:
        p = f"p < {SMALLEST_P_SHOWN:f}"
    else:
        p = f"p = {float(f'{result.p_value:.2g}'):f}".rstrip("0").rstrip(".")
    if result.verdict == DIFFERS:
        return f"{opening} These runs are not those of the exact process ({p})."
    none_found = f"{opening} No difference from the exact process was found ({p})"
    tolerance = percent(result.tolerance)
    if result.verdict == AGREES:
        return f"{none_found}, and every mean is within {tolerance} of its compartment's peak."
    if evidence.repeats:
        return f"{none_found}, but the runs may not be independent."
    return f"{none_found}, but {result.runs:,} runs do not show the means to be within {tolerance}."


def _difference(result: ValidationData, evidence: Evidence) -> str:
    """Of the kinds of feature that show a difference, the one that is simplest to picture."""
    split = next(split for split in evidence.splits if split.p_value <= FALSE_ALARM)
    name = evidence.tested_names[split.column]
    if split.kind in WHOLE_RUNS:
        low, high = WHOLE_RUNS[split.kind]
        if split.exact_share <= 0.5:
            return f"{name} {low} {_in_shares(split.share, split.exact_share)}."
        return f"{name} {high} {_in_shares(1 - split.share, 1 - split.exact_share)}."
    when = moment(evidence.tested_times[split.time], result.time_unit)
    condition = _condition(split, evidence, result.time_unit)
    return f"At {when}, {name} {condition} {_in_shares(split.share, split.exact_share)}."


def _in_shares(share: float, exact_share: float) -> str:
    return f"in {percent(share)} of these runs, and in {percent(exact_share)} of exact ones"


def _condition(split: Split, evidence: Evidence, time_unit: str) -> str:
    """What is true of the runs at or below the cut."""
    cut = figure(abs(split.cut), 15)
    if split.kind == Kind.COUNT:
        return f"is at most {cut}" if split.cut else "is 0"
    if split.kind == Kind.DISTANCE:
        return f"is within {cut} of its median" if split.cut else "is at its median"
    since = moment(evidence.tested_times[split.time - 1], time_unit)
    if split.cut < 0:
        return f"has fallen by {cut} or more since {since}"
    if split.cut == 0:
        return f"has not risen since {since}"
    return f"has risen by no more than {cut} since {since}"


def _largest_gap(result: ValidationData, evidence: Evidence) -> str:
    gap = result.largest_gap
    if gap.gap == 0:
        return "The means are those of the exact runs."
    _, column = evidence.means.largest()
    sentence = (
        f"The largest gap in a mean is in {gap.compartment} at {moment(gap.t, result.time_unit)}: "
        f"{figure(gap.mean)} against the exact {figure(gap.exact)}"
    )
    if evidence.means.peaks[column] == 0:
        return f"{sentence}."
    sentence += f", or {percent(gap.gap, '+')} of its peak"
    if gap.ci is None:
        return f"{sentence}. It takes {FEWEST_RUNS} runs to give that an interval."
    low, high = gap.ci
    sentence += f" (95% interval {percent(low, '+')} to {percent(high, '+')})."
    if result.verdict == DIFFERS and evidence.means.bound() <= result.tolerance:
        sentence += f" Even so, every mean is within the tolerance of {percent(result.tolerance)}."
    return sentence


def _repeats(runs: int, distinct: int, exact_distinct: int) -> str:
    if distinct == 1:
        return "The runs are all the same: the simulator has no randomness, or they share one seed."
    return (
        f"Only {distinct:,} of the {runs:,} runs are distinct, against {exact_distinct:,} of as "
        "many exact ones. Check that each has a seed of its own, or the verdict does not hold."
    )


def _reading(result: ValidationData, evidence: Evidence) -> str:
    times = evidence.times
    parts = [f"Read {result.understood}."] if result.understood else []
    if evidence.stopped_early:
        parts.append(
            f"Runs that stop early with nobody infected ({evidence.stopped_early:,}) keep their "
            "last counts."
        )
    if times[0] > 0:
        parts.append("With no row at t = 0, the start could not be checked.")
    tested = len(evidence.tested_times)
    if tested < len(evidence.means.times):
        parts.append(f"The law was tested at {tested:,} of the times, and the means at all.")
    return " ".join(parts)
