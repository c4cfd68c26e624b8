"""What `validate` finds."""

from dataclasses import dataclass, field

import numpy as np

from epitwin.compare.validation.copies import Repeats
from epitwin.compare.validation.law import Split
from epitwin.compare.validation.means import Means


@dataclass(frozen=True)
class Gap:
    """How far one of the table's means is from the exact one.

    Attributes
    ----------
    compartment : str
        Its name in the model.
    t : float
        The time.
    mean, exact : float
        The means of the table's runs and of the exact runs, in individuals.
    gap : float
        `mean` less `exact`, as a share of the peak of the compartment's exact mean.
    ci : (float, float) or None
        The 95% interval of `gap`, which holds together with those of all the other times and
        compartments. None with fewer than 5 runs.
    """

    compartment: str
    t: float
    mean: float
    exact: float
    gap: float
    ci: tuple[float, float] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """What the sentences, the table and the plot are made from."""

    means: Means
    splits: list[Split]
    tested_times: np.ndarray  # those that the splits refer to
    tested_names: tuple[str, ...]  # the table's columns, and then totals over strata
    repeats: Repeats | None
    times: np.ndarray  # all the table's
    stopped_early: int  # how many runs


@dataclass(frozen=True, repr=False, eq=False)
class ValidationData:
    """Whether another simulator's runs are those of the exact process.

    Attributes
    ----------
    verdict : str
        "differs" if the runs do not have the law of the exact process. "agrees" if no difference
        is found and every mean is shown to be within the tolerance. Otherwise "inconclusive".
    p_value : float
        Of the whole test, adjusted for all that it looks at. At most 0.001 is "differs". It is an
        upper bound, so it is often 1 for a right simulator.
    runs : int
        How many runs the table has.
    runs_needed : int or None
        If the verdict is "inconclusive", about how many runs in all should settle it.
    largest_gap : Gap
        The mean that is furthest from the exact one, for its compartment's peak.
    tolerance : float
        The gap allowed in a mean, as a share of its compartment's peak.
    compartments : tuple of str
        Those that the table has. No others were tested.
    passed_over : tuple of str
        The headers of the columns that were not used.
    understood : str
        What was understood of the table, in one line.
    model : str
        The model's name.
    time_unit : str
        The model's unit of time, which may be empty.
    engine : str
        The engine that made the exact runs.
    exact_runs : int
        How many it made.
    seed : int
        The seed that gives this result again.

    Examples
    --------
    Ten runs of a right simulator are too few to show that it is right.

    >>> import epitwin as et
    >>> sir = et.load("sir")
    >>> result = et.validate(sir, et.simulate(sir, runs=10, seed=1), seed=1)
    >>> result.verdict, result.runs, result.compartments
    ('inconclusive', 10, ('S', 'I', 'R'))
    >>> list(result.to_frame().columns)
    ['compartment', 't', 'mean', 'exact', 'sd', 'exact_sd', 'gap', 'gap_low', 'gap_high']
    """

    verdict: str
    p_value: float
    runs: int
    runs_needed: int | None
    largest_gap: Gap
    tolerance: float
    compartments: tuple[str, ...]
    passed_over: tuple[str, ...]
    understood: str
    model: str
    time_unit: str
    engine: str
    exact_runs: int
    seed: int
    _evidence: Evidence = field(repr=False)
