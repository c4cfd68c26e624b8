"""From a user's arguments and table to a model that observes, and the columns that it must fit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from epitwin.base import arguments
from epitwin.base.errors import ModelError, choose, located, number, positive
from epitwin.data.dates import Calendar
from epitwin.data.layouts import Wanted
from epitwin.data.observations import Request, read_observations
from epitwin.data.options import TableOptions
from epitwin.data.series import Observed, Reading
from epitwin.inference.observations.columns import Column, differences, usable_column
from epitwin.inference.observations.counts import (
    BINOMIAL,
    EXACT,
    FOR_COUNTS,
    LEAST_SQUARES,
    LIKELIHOODS,
    NEGATIVE_BINOMIAL,
    POISSON,
)
from epitwin.inference.observations.doubts import check_counts, check_measurements, looks_cumulative
from epitwin.inference.observations.strata import name_of_sum, wanted_series
from epitwin.model.language.syntax import NAME
from epitwin.model.system import System
from epitwin.model.variants import observing, with_keys

Reporting = float | str | Mapping[str, float | str] | None
NEW_CHANCE = {"value": 0.5, "min": 0, "max": 1}  # a reporting parameter that the model lacks


@dataclass(frozen=True)
class Scheme:
    """What is observed, and how."""

    headers: dict[str, str]  # of the data's column, for each expression that is observed
    reporting: dict[str, float | str]  # for each of them, the chance that one is counted
    likelihood: str
    dispersion: float | None  # the negative binomial's k, if it is known
    period: float | None  # that each count of incidence covers
    is_stochastic: bool


@dataclass(frozen=True, eq=False)
class Observations:
    scheme: Scheme
    columns: list[Column]
    calendar: Calendar | None
    understood: str  # of the table, in one line
    notes: list[str]  # doubts about the data, to warn of

    @property
    def likelihood(self) -> str:
        return self.scheme.likelihood


def checked_scheme(
    observe: object,
    likelihood: object,
    reporting: object,
    dispersion: object,
    period: object,
    is_stochastic: bool,
) -> Scheme:
    """With a `likelihood` of None, the usual one for the engine and the reporting."""
    given = arguments.mapping(observe, "observe", '{"I": "cases"}')
    headers = {name: arguments.text(given[name], f"the column for {name}") for name in given}
    if not headers:
        raise ModelError('`observe` is empty. Give one series, as in observe={"I": "cases"}.')
    chances = _chances(reporting, headers)
    if likelihood is None:
        for_counts = POISSON if reporting is None else BINOMIAL
        likelihood = for_counts if is_stochastic else LEAST_SQUARES
    likelihood = choose(likelihood, LIKELIHOODS, "likelihood")
    if is_stochastic and likelihood == LEAST_SQUARES:
        raise ModelError(
            f"the stochastic model is fitted to counts, so least-squares will not do. "
            f"Give one of {', '.join(FOR_COUNTS)} as --likelihood."
        )
    if likelihood == EXACT and any(chance != 1 for chance in chances.values()):
        raise ModelError("exact counts miss nobody. With --reporting, use --likelihood binomial.")
    if dispersion is not None:
        dispersion = positive(dispersion, "dispersion")
        if likelihood != NEGATIVE_BINOMIAL:
            raise ModelError(f"only negative-binomial has a dispersion, and not {likelihood}.")
    period = None if period is None else number(period, "period", 0)
    return Scheme(headers, chances, likelihood, dispersion, period, is_stochastic)


def _chances(reporting: object, observed: Collection[str]) -> dict[str, float | str]:
    """One for every series, or one for each that is named. Any other is reported in full."""
    if not isinstance(reporting, Mapping):
        reporting = {} if reporting is None else dict.fromkeys(observed, reporting)
    chances: dict[str, float | str] = dict.fromkeys(observed, 1.0)
    for name, chance in reporting.items():
        with located("reporting"):
            choose(name, observed, "observed series")
        chances[name] = chance if isinstance(chance, str) else number(chance, "reporting", 0, 1)
        if chances[name] == 0:
            raise ModelError("with a reporting of 0 nothing is counted. Give a chance above 0.")
    return chances


def with_free_reporting(system: System, scheme: Scheme, free: Collection[str]) -> System:
    """With a parameter for each chance of reporting that is to be fitted, if the model has none."""
    known = {*system.parameters, *system.groups, *system.spec.derived}
    new = [name for name in free if name in scheme.reporting.values() and name not in known]
    parameters = {name: NEW_CHANCE for name in new if NAME.fullmatch(name)}
    return with_keys(system, parameters=parameters) if parameters else system


def observed_system(system: System, scheme: Scheme) -> System:
    return _observing(system, tuple(scheme.reporting.items()))


@lru_cache(maxsize=2)  # for those who ask for one model's likelihood again and again
def _observing(system: System, reporting: tuple[tuple[str, float | str], ...]) -> System:
    return observing(system, dict(reporting))


def read_data(system: System, scheme: Scheme, data: object, options: TableOptions) -> Observations:
    """The scheme of the result has a series for each stratum that the table tells apart."""
    observed = observed_system(system, scheme)
    wanted = [wanted_series(observed, name, heading) for name, heading in scheme.headers.items()]
    if options.cumulative:
        _check_cumulative(wanted, scheme)
    reading = read_observations(data, Request(wanted, system.time_unit, options, scheme.period))
    notes = list(reading.notes)
    columns = []
    headers: dict[str, str] = {}
    reporting = {}
    for series in reading.series:
        name = name_of_sum(system, series.strata) if series.strata else series.wanted.name
        if name in headers:
            raise ModelError(f"{name} is observed twice: by its name, and as a stratum. Keep one.")
        headers[name] = series.wanted.heading
        reporting[name] = scheme.reporting[series.wanted.name]
        columns.append(_column(name, series, reading, scheme, options.cumulative, notes))
    scheme = replace(scheme, headers=headers, reporting=reporting)
    notes = list(dict.fromkeys(notes))
    return Observations(scheme, columns, reading.calendar, reading.understood, notes)


def _check_cumulative(wanted: list[Wanted], scheme: Scheme) -> None:
    if not any(each.is_incidence for each in wanted):
        raise ModelError(
            "--cumulative is for the running totals of a transition, such as infection. "
            "Observe one, or leave it out."
        )
    if scheme.period:
        raise ModelError("running totals show what each row covers, so leave out --period.")


def _column(
    name: str,
    series: Observed,
    reading: Reading,
    scheme: Scheme,
    cumulative: bool | None,
    notes: list[str],
) -> Column:
    wanted = series.wanted
    if wanted.is_incidence and cumulative:
        series = differences(series, notes)
    elif wanted.is_incidence and cumulative is None and series.since is None:
        known = series.values[series.values >= 0]
        if looks_cumulative(known, wanted.heading):
            notes.append(
                f"the counts of {wanted.name} hardly ever fall, so they may be cumulative, but are "
                "taken as new in each row. Say which with --cumulative or --no-cumulative."
            )
    column = usable_column(name, series, reading.calendar is not None, scheme.period, notes)
    if scheme.likelihood == LEAST_SQUARES:
        check_measurements(column, notes)
    else:
        check_counts(column, scheme.likelihood, scheme.is_stochastic, notes)
    return column
