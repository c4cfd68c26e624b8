"""The findings of `extinction` in sentences."""

import math
from collections import defaultdict

from epitwin.base.intervals import Interval
from epitwin.compare.endings import VERBS, by_name
from epitwin.compare.extinction.result import (
    ExtinctionData,
    ExtinctionRow,
    MeanTime,
    Share,
)
from epitwin.display.words import (
    counts_in_words,
    figure,
    listed,
    moment,
    percent,
    percent_interval,
    plural,
)
from epitwin.engines import ENGINES
from epitwin.ode.course import BURN_OUT, FADE_OUT, FIZZLE, WITH_THE_ODE

WHERE = {
    FIZZLE: "before they take off",
    BURN_OUT: "in the trough after a wave",
    FADE_OUT: "from the endemic state",
    WITH_THE_ODE: "",
}


def answer(found: ExtinctionData) -> list[str]:
    """The findings as they head the printed result and the report.

    They are about the smallest size that has any.
    """
    lines = []
    answered = [row for row in found.rows if row.seeded or row.imports]
    if answered:
        row = answered[0]
        lines += _arriving_cases(found, row) if row.imports else _dying_out(found, row)
        lines += _critical_size(found)
    for row in found.rows:
        if not row.seeded and not row.imports:
            lines.append(f"{found.model} gets no risk figure: {row.extinct_by.reason}.")
    engine = ENGINES.get(found.engine)  # None for a user's own class
    if engine and not engine.exact:
        lines.append(f"{engine.title.capitalize()} is approximate.")
    lines.append(_starts(found))
    return lines


def _arriving_cases(found: ExtinctionData, row: ExtinctionRow) -> list[str]:
    assert row.imports and row.never_infected
    sources = " and ".join(row.imports.sources)
    time_without = row.imports.time_without_infection
    never = row.never_infected
    in_outbreak = row.imports.infected_at_the_end
    between = round(1 - never.simulated - in_outbreak.simulated, 12)  # without rounding error
    return [
        f"{found.model} at size {row.size:,}: {sources} can bring a "
        "case where there is none, so an empty spell is no extinction.",
        f"Up to {end_of_runs(found)}, nobody is infected {_estimate(time_without)} of the time.",
        f"Of {row.runs:,} runs, {_estimate(never)} were never infected by then, "
        f"{percent(between)} were between outbreaks, and {_estimate(in_outbreak)} were in one.",
    ]


def _dying_out(found: ExtinctionData, row: ExtinctionRow) -> list[str]:
    """Where the ODE's infection ends too, what matters is whether it takes off first."""
    chance = _chance(row, end_of_runs(found))
    taking_off = _taking_off(row) if found.ode_dies_out else None
    if taking_off:
        first, *rest = [taking_off, f"The ODE's infection dies out too, and {chance}"]
    elif found.ode_dies_out:
        first, *rest = [f"the ODE's infection dies out in the end, and {chance}"]
    else:
        first, *rest = [chance]
    return [
        f"{found.model} at size {row.size:,}: {first}",
        *rest,
        *_endings(row, has_told_of_fizzles=bool(taking_off)),
        *_never_infected(row),
        *_mean_time(row.mean_time, plural(found.time_unit)),
        *_baseline(found, row.size),
    ]


def _taking_off(row: ExtinctionRow) -> str | None:
    """Only where outbreaks fall into minor and major ones."""
    minor = row.minor_outbreak
    if minor.simulated is None or minor.ci is None:
        return None
    low, high = minor.ci
    evidence = [f"95% interval {percent_interval((1 - high, 1 - low))}"]
    if minor.exact is not None:
        evidence.append(f"exactly {percent(1 - minor.exact)}")
    elif minor.branching is not None:
        evidence.append(f"{percent(1 - minor.branching)} by branching, which is approximate")
    sentence = (
        f"an outbreak takes off {percent(1 - minor.simulated)} of the time ({'; '.join(evidence)})."
    )
    if minor.simulated:
        sentence += f" The others are minor, with at most {minor.threshold:,} further infections."
    return sentence


def _chance(row: ExtinctionRow, when: str) -> str:
    chance = row.extinct_by
    assert chance.ci and row.never_infected
    runs = f"{row.runs:,} runs"
    if row.never_infected.simulated:
        infected_runs = round(row.runs * (1 - row.never_infected.simulated))
        runs = f"the {infected_runs:,} runs that had it"
    if chance.simulated:
        sentence = (
            f"{percent(chance.simulated)} of {runs} lose the infection by {when} "
            f"(95% interval {percent_interval(chance.ci)})."
        )
    else:
        sentence = (
            f"none of {runs} loses the infection by {when}, so the chance "
            f"is below {percent(chance.ci[1])}."
        )
    if chance.exact is not None:
        return f"{sentence} The exact chance is {figure(chance.exact, 6)}."
    if chance.approximate:
        theory = f"By {chance.method}, which is approximate, it is {percent(chance.approximate)}."
        return f"{sentence} {theory}"
    return sentence


def _endings(row: ExtinctionRow, has_told_of_fizzles: bool) -> list[str]:
    if row.endings is None:
        return []
    shares = {name: each.simulated for name, each in by_name(row.endings).items() if each.simulated}
    is_news = shares.keys() - {FIZZLE, WITH_THE_ODE} or (
        FIZZLE in shares and not has_told_of_fizzles
    )
    if not is_news:
        return []
    kinds = [
        f"{percent(share)} {VERBS[name]} {WHERE[name]}".strip() for name, share in shares.items()
    ]
    return [f"Of all the runs, {listed(kinds)}."]


def _never_infected(row: ExtinctionRow) -> list[str]:
    if row.never_infected and row.never_infected.simulated:
        return [f"Of all {row.runs:,} runs, {_estimate(row.never_infected)} were never infected."]
    return []


def _mean_time(time: MeanTime, units: str) -> list[str]:
    if time.log10_exact is not None:
        return [f"The exact mean time to extinction is {exact_time(time)} {units}."]
    if time.simulated is not None:
        return [
            f"It takes {figure(time.simulated)} {units} on average (95% interval "
            f"{interval(time.ci)})."
        ]
    return []


def _baseline(found: ExtinctionData, size: int) -> list[str]:
    baseline = found.baseline
    if baseline is None or baseline.size != size or baseline.extinct_by.ci is None:
        return []
    chance = baseline.extinct_by
    sentence = (
        "With like individuals, even mixing, exponential stays and no added rules, "
        f"{percent(chance.simulated)} ({percent_interval(chance.ci)}) lose it "
        f"by {end_of_runs(found)}"
    )
    if baseline.minor_outbreak.ci:
        sentence += f", and {percent_interval(baseline.minor_outbreak.ci)} of outbreaks are minor"
    return [f"{sentence}."]


def _critical_size(found: ExtinctionData) -> list[str]:
    critical = found.critical_community_size
    if critical.size and critical.between:
        below, above = critical.between
        return [
            f"Half of the runs persist to {end_of_runs(found)} at a size of about "
            f"{figure(critical.size, 2)}, interpolated between {below:,} and {above:,}."
        ]
    if len(found.rows) > 1:
        return [f"These sizes do not give the critical community size: {critical.reason}."]
    return []


def _starts(found: ExtinctionData) -> str:
    """At the smallest size and the largest."""
    starts = {row.size: row.start for row in (found.rows[0], found.rows[-1])}
    phrases = [f"{counts_in_words(start)} at size {size:,}" for size, start in starts.items()]
    return f"The start was {', and '.join(phrases)}."


def omissions(found: ExtinctionData) -> list[str]:
    """Why each missing figure is missing, in one sentence for each reason."""
    labels: dict[str | None, list[str]] = defaultdict(list)
    sizes: dict[str | None, list[str]] = defaultdict(list)
    for row in found.rows:
        if row.extinct_by.simulated is None:  # it has no figure at all, and the answer says why
            continue
        for label, reason in _missing_figures(row).items():
            labels[reason].append(label)
            sizes[reason].append(f"{row.size:,}")
    sentences = []
    for reason in labels:
        where = f" at size {_any_of(sizes[reason])}" if len(found.rows) > 1 else ""
        sentences.append(f"No {_any_of(labels[reason])}{where}: {reason}.")
    return sentences


def _missing_figures(row: ExtinctionRow) -> dict[str, str | None]:
    """The label of each, with its reason."""
    missing = {}
    if row.extinct_by.exact is None:
        missing["exact chance"] = row.extinct_by.reason
    if row.extinct_by.approximate is None:
        missing["approximate chance"] = row.extinct_by.approximate_reason
    if row.mean_time.log10_exact is None:
        missing["exact mean time"] = row.mean_time.reason
    if row.minor_outbreak.ci is None:
        missing["split by size"] = row.minor_outbreak.reason
    elif row.minor_outbreak.branching is None:
        missing["branching chance"] = row.minor_outbreak.reason
    if row.quasi_stationary.mean is None:
        missing["quasi-stationary distribution"] = row.quasi_stationary.reason
    if row.final_size.exact is None:
        missing["final-size distribution"] = row.final_size.reason
    return missing


# Phrases


def end_of_runs(found: ExtinctionData) -> str:
    """As in "day 100"."""
    return moment(found.rows[0].extinct_by.t, found.time_unit)


def interval(ends: Interval | None) -> str:
    return f"{figure(ends[0])} to {figure(ends[1])}" if ends else "-"


def exact_time(time: MeanTime) -> str:
    """One that is too large for a float is written from its logarithm."""
    if time.exact is not None or time.log10_exact is None:
        return figure(time.exact, 7)
    mantissa = 10 ** (time.log10_exact % 1)
    return f"{mantissa:.3f}e+{math.floor(time.log10_exact)}"


def _estimate(share: Share) -> str:
    if share.ci is None:
        return percent(share.simulated)
    return f"{percent(share.simulated)} ({percent_interval(share.ci)})"


def _any_of(words: list[str]) -> str:
    """Each once, as in "100 or 300"."""
    return " or ".join(dict.fromkeys(words))
