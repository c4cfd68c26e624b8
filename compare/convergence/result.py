"""The result of `convergence`, as data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epitwin.abm.extinctions import Survival
from epitwin.base.intervals import Interval
from epitwin.compare.endings import Endings
from epitwin.engines import EngineChoice
from epitwin.model.handle import Model

# A test between engines gives "differs" or this, since it cannot show that two agree.
NO_DIFFERENCE_FOUND = "no difference found"

# The kinds of state that the equilibrium question can be about.
ENDEMIC = "endemic"
END_OF_THE_PATH = "end of the path"
LAST_PERIOD = "last period"

# The causes of a gap, besides the endings that count against the ODE.
BIAS = "bias"
TIMING = "timing"
STRUCTURE = "structure"

# What a size rests on.
BY_RUNS = "runs"
BY_THEORY = "theory"


@dataclass(frozen=True)
class AtSize:
    """Whether the ODE can be trusted at the user's own size and, if not, why and from what size.

    Attributes
    ----------
    size : int
        The model's own size or, if `sizes` leaves that out, the smallest that has a case.
    verdict : str
        "agrees" if the path and the long run both hold, and no more than the tolerance's share of
        runs dies out while the ODE's infection goes on. "differs" if one of these is shown to fail.
        Otherwise "inconclusive".
    cause : str or None
        Why it differs: "fizzle", "burn-out", "fade-out", "bias", "timing" or "structure".
    explanation : str
        The finding behind the verdict, in words.
    size_needed : int or None
        The size from which all three hold, with the whole start multiplied to match.
    needed_by : str or None
        "runs" if it is a size that was run, and "theory" if it is an approximate prediction.
    """

    size: int
    verdict: str
    cause: str | None
    explanation: str
    size_needed: int | None
    needed_by: str | None


@dataclass(frozen=True)
class EquilibriumRow:
    """One engine's means at one size, against the ODE's equilibrium or the end of its path.

    Counts are scaled to the size at which the model was written, so that rows can be compared.
    Each dictionary has an entry for each compartment.

    Attributes
    ----------
    engine : str
        The engine's name.
    size : int
        The size of the population.
    runs : int
        How many runs there were. It is 0 if none was made, or none had anybody infected.
    mean : dict of str to float or None
        The means, each None if there were too few runs with the infection to average.
    extinct : float or None
        The share of runs that lost the infection.
    extinct_ci : tuple of float or None
        Its 95% interval.
    verdict : str
        "agrees", "differs" or "inconclusive".
    explanation : str
        The gap that decides the verdict and its likely cause, or why there are no means.
    ci : dict of str to tuple of float, or None
        Simultaneous intervals of the means, at 95% or more.
    gap : dict of str to tuple of float, or None
        The mean less the ODE's value, and the half-width of its interval. Both are relative to
        the ODE's value or, where that tends to zero, to its peak.
    sd : dict of str to float, or None
        The standard deviations of the counts.
    linear_noise_sd : dict of str to float, or None
        What the linear noise approximation predicts for `sd`, where it applies.
    time_without_infection : float or None
        Where cases keep arriving, the share of the time with nobody infected.
    predicted : dict of str to float, or None
        The ODE's values with their 1/N correction: what theory predicts for `mean`. It is None
        where that does not apply, or would change a count by more than half.
    """

    engine: str
    size: int
    runs: int
    mean: dict[str, float | None]
    extinct: float | None
    extinct_ci: Interval | None
    verdict: str
    explanation: str
    ci: dict[str, Interval] | None = None
    gap: dict[str, tuple[float, float]] | None = None
    sd: dict[str, float] | None = None
    linear_noise_sd: dict[str, float] | None = None
    time_without_infection: float | None = None
    predicted: dict[str, float] | None = None


@dataclass(frozen=True)
class Equilibria:
    """The equilibrium question: do the means reach the state at which the ODE settles?

    Attributes
    ----------
    kind : str
        "endemic", or "end of the path" if there is no such equilibrium or it was not asked about.
        With seasons, "last period": each run is averaged over the last whole period.
    ode : dict of str to float
        The ODE's state at `size`, scaled to the size at which the model was written.
    relaxation_time : float or None
        The time in which the slowest disturbance of an endemic equilibrium falls by a factor e.
    size : int
        The largest size reached, at which the verdict is taken.
    verdict : str
        "agrees", "differs" or "inconclusive".
    trusted_from : int or None
        The smallest size that agrees, with none above it that differs. At an endemic equilibrium,
        no more than the tolerance's share of its runs may have died out. If the runs do not
        pin it down, it is the size that theory predicts, unless runs contradict that.
    trusted_by : str or None
        "runs" or "theory".
    rows : list of EquilibriumRow
        By engine, and then by size.
    """

    kind: str
    ode: dict[str, float]
    relaxation_time: float | None
    size: int
    verdict: str
    trusted_from: int | None
    trusted_by: str | None
    rows: list[EquilibriumRow]


@dataclass(frozen=True)
class Bands:
    """What is drawn of the runs and the ODE, in individuals.

    Attributes
    ----------
    names : list of str
        The compartments, which are added up over their strata if there are many.
    t : ndarray
        The times at which the runs were seen.
    statistics : mapping of str to ndarray
        Statistics over the runs, such as "mean", "q025" and "q975", each by time and name.
    runs : ndarray
        The first few runs, by run, time and name.
    ode_t : ndarray
        A finer grid of times.
    ode : ndarray
        The ODE on that grid, by time and name.
    """

    names: list[str]
    t: np.ndarray
    statistics: Mapping[str, np.ndarray]
    runs: np.ndarray
    ode_t: np.ndarray
    ode: np.ndarray


@dataclass(frozen=True)
class PathRow:
    """One engine's runs at one size, from the model's own start, against the ODE's path.

    Distances, gaps and spreads are relative to each compartment's peak. The shares that died out
    are of the runs that had the infection.

    Attributes
    ----------
    engine : str
        The engine's name.
    size : int
        The size of the population.
    runs : int
        How many runs there were.
    rms : float
        A single run's root-mean-square distance from the ODE, on average.
    rms_ci : tuple of float or None
        Its 95% interval, if there were two runs or more.
    gap : float
        The mean less the ODE, at the time and in the compartment that decide the verdict.
    gap_half_width : float
        Of its interval, which holds together with those of all the other gaps.
    predicted_gap : float or None
        The largest gap by theory, without its sign. It is approximate.
    spread : float
        The standard deviation among runs, as a root mean square over times and compartments.
    linear_noise_spread : float or None
        What the linear noise approximation predicts for `spread`, where it applies.
    extinct : float
        The share that lost the infection by the end.
    extinct_ci : tuple of float
        Its 95% interval.
    extinct_early : float
        The share that lost it while the ODE's infection goes on.
    extinct_by : tuple of float
        A round time by which nearly all had lost it, or else the end, and the share by then.
    endings : Endings or None
        How the infection ended, in shares of all runs, if they could lose it for good.
    verdict : str
        "agrees", "differs" or "inconclusive".
    explanation : str
        The gap that decides the verdict, and its likely cause.
    start : dict of str to int
        The start of the runs, in individuals.
    never_infected : float
        The share of all runs in which nobody was infected.
    time_without_infection : float or None
        Where cases keep arriving, the share of the time with nobody infected.
    bands : Bands
        The runs' mean and quantiles, for drawing.
    survival : Survival or None
        The share still infected at each time, if the runs could lose the infection for good.
    """

    engine: str
    size: int
    runs: int
    rms: float
    rms_ci: Interval | None
    gap: float
    gap_half_width: float
    predicted_gap: float | None
    spread: float
    linear_noise_spread: float | None
    extinct: float
    extinct_ci: Interval
    extinct_early: float
    extinct_by: tuple[float, float]
    endings: Endings | None
    verdict: str
    explanation: str
    start: dict[str, float]
    never_infected: float
    time_without_infection: float | None
    bands: Bands = field(repr=False)
    survival: Survival | None = field(repr=False)


@dataclass(frozen=True)
class Trough:
    """The fewest infected between two waves of the ODE.

    Attributes
    ----------
    t : float
        When it comes.
    infected : float
        How many are infected then.
    size_for_one : float
        The size of population at which that would be one individual.
    """

    t: float
    infected: float
    size_for_one: float


@dataclass(frozen=True)
class Paths:
    """The path question: do the runs follow the ODE from the model's own start?

    Attributes
    ----------
    slope : dict of str to float or None
        For each engine, the slope of log(rms) on log(size), which should be near -1/2.
    slope_ci : dict of str to tuple of float or None
        Its 95% interval.
    slope_note : dict of str to str or None
        Why a slope is missing, or what to know in reading it.
    trough : Trough or None
        The ODE's deepest trough at the smallest size, if it has several waves.
    trusted_from : int or None
        The smallest size that agrees, with none above it that differs. If the runs do not pin it
        down, it is the size that theory predicts, unless runs contradict that.
    trusted_by : str or None
        "runs" or "theory".
    rows : list of PathRow
        By engine, and then by size.
    """

    slope: dict[str, float | None]
    slope_ci: dict[str, Interval | None]
    slope_note: dict[str, str | None]
    trough: Trough | None
    trusted_from: int | None
    trusted_by: str | None
    rows: list[PathRow]


@dataclass(frozen=True)
class EngineRow:
    """A test of whether agents and Gillespie give runs of the same distribution.

    Attributes
    ----------
    engine : str
        The name of the agents' engine.
    size : int
        The size of the population.
    question : str
        Whose runs were tested: "equilibrium" or "path".
    p_value : float
        By Kolmogorov and Smirnov's test on several features of single runs, with Bonferroni's
        bound.
    verdict : str
        "differs" or "no difference found".
    """

    engine: str
    size: int
    question: str
    p_value: float
    verdict: str


@dataclass(frozen=True)
class ErrorCurve:
    """The largest gap on the path by each theory, for drawing. It is nan where there is none."""

    sizes: np.ndarray
    by_extinction: np.ndarray
    by_bias: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Story:
    """What the answer and its pictures need, beyond the public fields."""

    size_needed: str  # a sentence, or empty
    own_runs: PathRow | None  # on which the verdict at the user's size rests
    worst_compartment: str | None  # there, if its gap is the cause
    curve: ErrorCurve | None
    period: float | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments that a report needs to say how to repeat it. None is the default."""

    sizes: Sequence[int] | None
    engines: Sequence[EngineChoice] | EngineChoice | None
    runs: int | None
    t_end: float | None
    against: Model | None
    questions: Sequence[str] | None


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonData:
    """Whether a model's ODE can be trusted at its size, and whether larger sizes reach it.

    `convergence` returns this. Print it for the findings in words, or `details()` for the tables.

    Attributes
    ----------
    at_size : AtSize
        The verdict at the user's own size, with its cause and the size that is needed.
    verdict : str
        "agrees", "differs" or "inconclusive". It is about the limit of a large population: the
        equilibrium's verdict at the largest size reached, or "differs" if the engines differ.
    model : str
        The model's name.
    against : str or None
        The name of the model whose ODE was the target, if it was another's.
    seed : int
        The seed that repeats this result.
    tolerance : float
        The largest relative gap that counts as agreement.
    time_unit : str
        The model's unit of time.
    t_end : float
        When the paths end.
    trusted_from : int or None
        The size from which runs show both the equilibrium and the path to hold.
    equilibrium : Equilibria
        The means against the state at which the ODE settles.
    path : Paths
        The runs against the ODE's whole path.
    engines : list of EngineRow
        The agents against Gillespie.
    notes : list of str
        What was left out or approximated.
    start : dict of str to int
        The start at the smallest size, in individuals.
    uninfected : list of str
        Why there is no path at the sizes at which nobody was infected.
    ode_dies_out : bool
        Whether the ODE's own infection dies out. It is False if no path was run.
    endemic_infected : float or None
        The infected at the ODE's endemic equilibrium, at the smallest size.
    definition : Model
        The model as it was given.

    Examples
    --------
    >>> import epitwin as et
    >>> model = et.load("sis")
    >>> found = et.convergence(model, sizes=[100, 3000], engines=["gillespie"], runs=40, seed=1)
    >>> found.at_size.size, found.at_size.verdict, found.at_size.cause
    (100, 'differs', 'fizzle')
    >>> found.equilibrium.kind, found.equilibrium.size
    ('endemic', 3000)
    >>> [row.size for row in found.path.rows]
    [100, 3000]
    """

    at_size: AtSize
    verdict: str
    model: str
    against: str | None
    seed: int
    tolerance: float
    time_unit: str
    t_end: float
    trusted_from: int | None
    equilibrium: Equilibria
    path: Paths
    engines: list[EngineRow]
    notes: list[str]
    start: dict[str, float]
    uninfected: list[str]
    ode_dies_out: bool = field(repr=False)
    endemic_infected: float | None = field(repr=False)
    definition: Model = field(repr=False)
    _settings: Settings = field(repr=False)
    _story: Story = field(repr=False)
