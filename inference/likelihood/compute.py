"""`log_likelihood`: the chance of some counts under the stochastic model."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from epitwin.abm.ensemble import checked_seed
from epitwin.base.errors import ModelError, Unavailable, warn, whole
from epitwin.base.files import PathLike
from epitwin.data.options import TableOptions, checked_where
from epitwin.engines import GILLESPIE
from epitwin.inference.likelihood.master import MasterEquation
from epitwin.inference.likelihood.particles import MOST_PARTICLES, ParticleFilter
from epitwin.inference.likelihood.stops import Method, Request, stops_of
from epitwin.inference.observations.counts import NEGATIVE_BINOMIAL
from epitwin.inference.observations.possible import check_possible
from epitwin.inference.observations.reading import (
    Reporting,
    checked_scheme,
    observed_system,
    read_data,
)
from epitwin.model.handle import Model, system_of
from epitwin.model.variants import compartmental

if TYPE_CHECKING:
    import pandas as pd


def log_likelihood(
    model: Model,
    data: "PathLike | pd.DataFrame | pd.Series",
    *,
    observe: Mapping[str, str],
    likelihood: str | None = None,
    reporting: Reporting = None,
    dispersion: float | None = None,
    particles: int | None = None,
    seed: int | None = None,
    period: float | None = None,
    time: str | None = None,
    origin: str | float | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, str | float] | None = None,
    cumulative: bool | None = None,
) -> float:
    """Find the logarithm of the chance of some counts, under a model's stochastic process.

    Parameters
    ----------
    model : Model
        With the parameters and the start at which the likelihood is wanted.
    data : str, path, pandas.DataFrame or pandas.Series
        A table of counts by time, or a list of cases, as for `fit`.
    observe : mapping of str to str
        The column of `data` for each compartment, transition or expression that is observed.
    likelihood : str, optional
        "poisson", "negative-binomial", "binomial" or "exact". The default is "binomial" if there
        is a `reporting`, and otherwise "poisson".
    reporting : float, str or mapping, optional
        The chance that one is counted: a number or a parameter, or one for each series by name.
    dispersion : float, optional
        The k of "negative-binomial", which needs it. The variance is mean + mean^2 / k.
    particles : int, optional
        With a number, it is estimated by a particle filter. With None, it is exact.
    seed : int, optional
        For the filter. Without it, each call has random numbers of its own, as a sampler needs.
    period, time, origin, dates, decimal, sheet, where, cumulative : optional
        How the table is read, as for `fit`.

    Returns
    -------
    float
        The log-likelihood, with all its constants. It is -inf if the counts have no chance with
        these parameters, or if the filter loses every particle.

    Raises
    ------
    ModelError
        If an argument is wrong, a row is impossible whatever the rates, or the exact likelihood
        is asked for and cannot be had.

    Warns
    -----
    ModelWarning
        If the filter loses every particle. It names the row.

    Notes
    -----
    The exact value is from the master equation, by uniformisation (Jensen, 1953). The filter is the
    bootstrap (Gordon, Salmond and Smith, 1993), on exact runs. The exponential of its result is an
    unbiased estimate, so a sampler that uses it has the true posterior (Andrieu and Roberts, 2009).

    Examples
    --------
    >>> import epitwin as et
    >>> import pandas as pd
    >>> model = et.load("sir").with_size(60).with_start(I=1).with_parameters(beta=2, gamma=1)
    >>> data = pd.DataFrame({"t": range(1, 10), "cases": [1, 3, 4, 6, 3, 2, 1, 0, 0]})
    >>> how = {"observe": {"infection": "cases"}, "reporting": 0.5}
    >>> round(et.log_likelihood(model, data, **how), 5)
    -13.81616
    >>> round(et.log_likelihood(model, data, particles=10_000, seed=1, **how))
    -14
    """
    system = system_of(model)
    scheme = checked_scheme(observe, likelihood, reporting, dispersion, period, is_stochastic=True)
    if scheme.likelihood == NEGATIVE_BINOMIAL and dispersion is None:
        raise ModelError("negative-binomial needs its k, as in dispersion=10.")
    particles = None if particles is None else whole(particles, "particles", 1, MOST_PARTICLES)
    seed = checked_seed(seed)
    options = TableOptions(time, origin, dates, decimal, sheet, checked_where(where), cumulative)
    observations = read_data(system, scheme, data, options)
    observed = observed_system(system, observations.scheme)
    stages = compartmental(observed, "a likelihood")
    check_possible(observed, observations)
    for note in observations.notes:
        warn(f"{system.name}: {note}")

    stops = stops_of(observations)
    method: Method = MasterEquation(stops, may_cut_off=True)
    if particles:
        method = ParticleFilter(stops, GILLESPIE, particles)
    dispersions = np.array([scheme.dispersion or math.nan])
    try:
        found = method.filter(Request(stages, {}, dispersions, np.arange(1), seed))
    except Unavailable as why:
        raise ModelError(
            f"{system.name} has no exact likelihood, since {why}. For an unbiased estimate, give "
            "a number of particles, as in particles=1000."
        ) from None
    [passed] = found.passed
    if passed == len(stops):
        return float(found.logs[0])
    if particles:
        warn(
            f"{system.name}: the filter lost every particle at {stops[passed].in_words()}. Check "
            "that row, or try more particles, other parameters or the negative-binomial likelihood."
        )
    return -math.inf
