"""The result of `extinction`, as data. Where a figure is None, the `reason` beside it says why."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epitwin.abm.extinctions import Survival
from epitwin.base.intervals import Interval, share_interval
from epitwin.compare.endings import Endings
from epitwin.model.handle import Model


@dataclass(frozen=True)
class Share:
    """A share that the runs show.

    Attributes
    ----------
    simulated : float
        The estimate, from 0 to 1.
    ci : tuple of float or None
        Its 95% interval, unless there were too few runs for one.
    """

    simulated: float
    ci: Interval | None

    @classmethod
    def of(cls, hits: int, runs: int) -> "Share":
        """The share that `hits` are of `runs`, with Clopper and Pearson's interval."""
        return cls(hits / runs, share_interval(hits, runs))


@dataclass(frozen=True)
class Imports:
    """What stands in for extinction where cases keep arriving. Shares are of all runs.

    Attributes
    ----------
    sources : list of str
        The transitions and events that bring the cases.
    time_without_infection : Share
        The share of the time from 0 to the end in which nobody is infected.
    infected_at_the_end : Share
        The share of runs in which somebody is infected at the end.
    """

    sources: list[str]
    time_without_infection: Share
    infected_at_the_end: Share


@dataclass(frozen=True)
class ExtinctBy:
    """The chance that the infection is gone for good by a time.

    Attributes
    ----------
    t : float
        That time, which is the end of the runs.
    exact : float or None
        The chance by the master equation.
    simulated : float or None
        The share of runs.
    ci : tuple of float or None
        Its 95% interval.
    lost_probability : float or None
        The most by which cutting off the master equation's states lowers `exact`.
    reason : str or None
        Why `exact` or `simulated` is None.
    approximate : float or None
        The chance by a theory of large populations, which reaches any size.
    method : str or None
        The name of that theory, if it gave a chance.
    approximate_reason : str or None
        Why it gave none.
    """

    t: float
    exact: float | None = None
    simulated: float | None = None
    ci: Interval | None = None
    lost_probability: float | None = None
    reason: str | None = None
    approximate: float | None = None
    method: str | None = None
    approximate_reason: str | None = None


@dataclass(frozen=True)
class MeanTime:
    """The mean time to extinction.

    Attributes
    ----------
    exact : float or None
        The mean by the master equation.
    log10_exact : float or None
        Its logarithm, which is given even if the mean is too large for a float.
    simulated : float or None
        The mean of the runs, or None if any is censored.
    ci : tuple of float or None
        Its 95% interval.
    censored : int
        How many runs were still infected at the end.
    restricted : float or None
        The area under the survival curve up to the end, which is a lower bound on the mean.
    restricted_ci : tuple of float or None
        Its 95% interval.
    reason : str or None
        Why a figure is None.
    """

    exact: float | None = None
    log10_exact: float | None = None
    simulated: float | None = None
    ci: Interval | None = None
    censored: int = 0
    restricted: float | None = None
    restricted_ci: Interval | None = None
    reason: str | None = None


@dataclass(frozen=True)
class MinorOutbreak:
    """The chance of extinction after no more than `threshold` further infections.

    Attributes
    ----------
    branching : float or None
        The chance by the branching process, which is the limit for a large population.
    exact : float or None
        The chance by the master equation.
    simulated : float or None
        The share of runs.
    ci : tuple of float or None
        Its 95% interval, which is wide enough for the `undecided` runs to go either way.
    threshold : int
        The most further infections that a minor outbreak has.
    undecided : int
        How many runs were still infected at the end, and not yet past the threshold.
    by_compartment : dict of str to float, or None
        The branching chance for one first case in each infected compartment.
    reason : str or None
        Why a figure is None.
    """

    branching: float | None = None
    exact: float | None = None
    simulated: float | None = None
    ci: Interval | None = None
    threshold: int = 0
    undecided: int = 0
    by_compartment: dict[str, float] | None = None
    reason: str | None = None


@dataclass(frozen=True)
class QuasiStationary:
    """The distribution into which the state settles while the infection lasts. It is exact.

    Attributes
    ----------
    mean : dict of str to float, or None
        The mean of each column.
    sd : dict of str to float, or None
        The standard deviation of each.
    infected : ndarray or None
        The chance of 0, 1, 2, ... infected.
    reason : str or None
        Why these are None.
    """

    mean: dict[str, float] | None = None
    sd: dict[str, float] | None = None
    infected: np.ndarray | None = None
    reason: str | None = None


@dataclass(frozen=True)
class FinalSize:
    """How many are infected after the start, in a closed epidemic.

    Attributes
    ----------
    exact : ndarray or None
        The chance of 0, 1, 2, ... further infections, by the master equation.
    simulated : dict of int to int, or None
        For each number of further infections, how many runs ended with it.
    reason : str or None
        Why `exact` is None.
    """

    exact: np.ndarray | None = None
    simulated: dict[int, int] | None = None
    reason: str | None = None


@dataclass(frozen=True)
class ExtinctionRow:
    """The figures at one size. The chances of extinction are of the runs that had the infection.

    Attributes
    ----------
    size : int
        The size of the population.
    runs : int
        How many runs were made. None is made if none could have a case.
    seeded : bool
        Whether any run had the infection.
    start : dict of str to int
        The start of the runs, in individuals.
    never_infected : Share or None
        The share of all runs in which nobody was infected, if any run was made.
    imports : Imports or None
        What is given in place of the figures below, where cases keep arriving.
    extinct_by : ExtinctBy
        The chance of extinction by the end.
    mean_time : MeanTime
        The mean time to extinction.
    minor_outbreak : MinorOutbreak
        The chance that the outbreak fizzles.
    quasi_stationary : QuasiStationary
        The state while the infection lasts.
    final_size : FinalSize
        The distribution of the number of further infections.
    endings : Endings or None
        How the infection ended, in shares of all runs, if they could lose it for good.
    survival : Survival or None
        The share of runs still infected at each time.
    exact_extinct : ndarray or None
        The exact chance of extinction by each of the times of `survival`.
    """

    size: int
    runs: int
    seeded: bool
    start: dict[str, float]
    never_infected: Share | None
    imports: Imports | None
    extinct_by: ExtinctBy
    mean_time: MeanTime
    minor_outbreak: MinorOutbreak
    quasi_stationary: QuasiStationary
    final_size: FinalSize
    endings: Endings | None = None
    survival: Survival | None = field(default=None, repr=False)
    exact_extinct: np.ndarray | None = field(default=None, repr=False)


@dataclass(frozen=True)
class CriticalSize:
    """The size of population at which half of the runs keep the infection to the end.

    Attributes
    ----------
    size : float or None
        That size, interpolated in the logarithm of the sizes that were run.
    ci : tuple of float or None
        An interval for its sampling error. An end that is beyond the sizes run is None.
    between : tuple of int or None
        The two sizes between which it is interpolated.
    reason : str or None
        Why these are None.
    """

    size: float | None
    ci: tuple[float | None, float | None] | None
    between: tuple[int, int] | None
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments that a report needs to say how to repeat it. None is the default."""

    sizes: Sequence[int] | None
    runs: int | None
    t_end: float | None


@dataclass(frozen=True, repr=False, eq=False)
class ExtinctionData:
    """How likely and how soon a model's infection dies out, at each size of population.

    `extinction` returns this. Print it for the findings in words, or `details()` for every figure.
    Where a figure is None, the `reason` beside it says why.

    Attributes
    ----------
    model : str
        The model's name.
    engine : str
        The name of the engine that made the runs.
    seed : int
        The seed that repeats this result.
    time_unit : str
        The model's unit of time.
    rows : list of ExtinctionRow
        The figures at each size, from the smallest.
    critical_community_size : CriticalSize
        The size at which half of the runs keep the infection to the end.
    baseline : ExtinctionRow or None
        The smallest size again, with like individuals, even mixing, exponential stays and no
        added rules. It is None if the model and the engine are like that already.
    ode_dies_out : bool
        Whether the ODE's own infection dies out, at the smallest size that had runs to tell of.
    definition : Model
        The model as it was given.

    Examples
    --------
    >>> import epitwin as et
    >>> model = et.load("sir").with_start(I=1)
    >>> found = et.extinction(model, sizes=[50, 100], runs=200, seed=1)
    >>> [row.size for row in found.rows]
    [50, 100]
    >>> found.rows[0].quasi_stationary.reason
    'no state comes round again, so the infection has no steady spell'
    """

    model: str
    engine: str
    seed: int
    time_unit: str
    rows: list[ExtinctionRow]
    critical_community_size: CriticalSize
    baseline: ExtinctionRow | None
    ode_dies_out: bool = field(repr=False)
    definition: Model = field(repr=False)
    _settings: Settings = field(repr=False)
