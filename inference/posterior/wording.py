"""A posterior in words: the answer first, then the tables, and last how it was found."""

import numpy as np

from epitwin.display.words import (
    counts_in_words,
    figure,
    listed,
    moment,
    percent,
    plural,
    text_table,
)
from epitwin.inference.fit.wording import R0_in_words, reading_in_words, reporting_in_words
from epitwin.inference.posterior.result import Forecast, Hidden, Now, PosteriorData, Predicted

MOST_SHOWN = 8  # compartments
MOST_TIMES = 14  # of a forecast
NEARLY_SURE = 0.999  # the draws cannot tell a greater chance from certainty


def text(found: PosteriorData) -> str:
    count = sum(len(series.t) for series in found.series)
    counts = "1 count" if count == 1 else f"{count:,} counts"
    lines = [f"{found.model.name}, fitted to {counts} as a stochastic process."]
    lines += R0_in_words(found.R0, found.parameters, is_median=True)
    if found.now:
        lines += _on_now(found, found.now)
    lines += ["", _parameter_table(found)]
    if found.forecast:
        lines += ["", _forecast_table(found, found.forecast)]
    return "\n".join([*lines, "", *_on_the_method(found), *reading_in_words(found.understood)])


def _when(found: PosteriorData, t: float) -> str:
    return found.calendar.text(t) if found.calendar else moment(t, found.model.time_unit)


def _chance(share: float) -> str:
    if share > NEARLY_SURE:
        return f"above {percent(NEARLY_SURE)}"
    return f"below {percent(1 - NEARLY_SURE)}" if share < 1 - NEARLY_SURE else percent(share)


def _count(median: float, low: float, high: float) -> str:
    """Those of a continuous quantity are not whole."""
    texts = [figure(value, 3) if value % 1 else f"{value:,.0f}" for value in (median, low, high)]
    return texts[0] if low == high else "{} ({} to {})".format(*texts)


def _hidden(hidden: Hidden) -> str:
    return _count(hidden.median, *hidden.ci)


def _on_now(found: PosteriorData, now: Now) -> list[str]:
    counts = [f"{name} = {_hidden(hidden)}" for name, hidden in now.state.items()]
    if len(counts) > MOST_SHOWN:
        counts = [*counts[:MOST_SHOWN], f"{len(counts) - MOST_SHOWN:,} more"]
    is_known = all(hidden.ci[0] == hidden.ci[1] for hidden in now.state.values())
    which = "it has" if is_known else "the medians (95% intervals) are"
    lines = [f"At the last row, {_when(found, now.t)}, {which} {listed(counts)}."]
    if now.over is None or now.clear is None:
        return lines
    if now.clear > now.over:
        lines.append(
            f"The chance that nobody is infected is {_chance(now.clear)}, but more can arrive."
        )
        return lines
    line = f"The chance that the outbreak is over is {_chance(now.over)}."
    ahead = found.forecast
    if ahead and ahead.over is not None and ahead.over[-1] > now.over and now.over <= NEARLY_SURE:
        line += f" By {_when(found, ahead.t[-1])} it is {_chance(ahead.over[-1])}."
    return [*lines, line]


def _parameter_table(found: PosteriorData) -> str:
    rows = []
    for name, each in found.parameters.items():
        interval = f"{figure(each.ci[0], 3)} to {figure(each.ci[1], 3)}" if each.ci else "none"
        figures = (figure(each.value, 3), figure(each.sd, 2), interval)
        rows.append((name, *figures, f"{each.r_hat:.3f}", figure(each.ess, 2), each.prior))
    return text_table(("fitted", "mean", "sd", "95% interval", "R-hat", "ESS", "prior"), rows)


def _forecast_table(found: PosteriorData, ahead: Forecast) -> str:
    count = len(ahead.t)
    header = ["forecast", *(f"{name} (95% interval)" for name in ahead.series)]
    rows = []
    for k in np.linspace(0, count - 1, min(count, MOST_TIMES)).round().astype(int):
        bands = [_count(band.median[k], *band.ci[k]) for band in ahead.series.values()]
        over = [] if ahead.over is None else [_chance(ahead.over[k])]
        rows.append([_when(found, ahead.t[k]), *bands, *over])
    return text_table(header if ahead.over is None else [*header, "over"], rows)


def _series_in_words(series: Predicted, unit: str) -> str:
    if series.period is None:
        return f"{series.name} (prevalence)"
    units = plural(unit).removesuffix("s" if series.period == 1 else "")
    return f"{series.name} (incidence over {figure(series.period)} {units})"


def _on_the_method(found: PosteriorData) -> list[str]:
    series = listed([_series_in_words(each, found.model.time_unit) for each in found.series])
    lines = [f"The counts of {series} are taken as {found.likelihood}."]
    lines += reporting_in_words(found.reporting)
    free_counts = [name for name in found.parameters if name in found.start]
    start = f"It starts at {counts_in_words(found.start)}"
    lines.append(
        f"{start}, with {listed(free_counts)} at the mean." if free_counts else f"{start}."
    )
    how = "is exact"
    if found.particles:
        how = f"is from a filter of {found.particles:,} {found.engine} particles"
    chains, length = next(iter(found.draws.values())).shape
    draws = f"{chains} chains of {length:,} draws, from seed {found.seed}"
    return [*lines, f"The likelihood {how}. There are {draws}."]
