"""What `sweep` finds."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class SpreadNames(NamedTuple):
    """The keys of `outcomes` under which the spread of one outcome is found."""

    sd: str | None  # a share has none
    low: str
    high: str


@dataclass(frozen=True, repr=False, eq=False)
class SweepData:
    """A model's outcomes on a grid. `sweep["I"]` is I at t_end, with an axis for each parameter.

    Attributes
    ----------
    model : str
        The model's name.
    engine : str
        The engine's name.
    seed : int or None
        The seed of every point. None for the ODE.
    runs : int or None
        How many runs were made at each point. None for the ODE.
    t_end : float
        When the compartments were read.
    time_unit : str
        The model's unit of time, which may be empty.
    vary : dict of str to ndarray
        The values of each parameter, in the order of the axes.
    compartments : tuple of str
        The names of the model's compartments.
    outcomes : dict of str to ndarray
        Each compartment at `t_end`. If the model names its infected, there are also "peak" and,
        where it is given, "R0". A stochastic engine gives means, and adds the share "extinct".
        It also adds a mean's standard deviation, as in "I_sd", and each 95% interval, as in
        "I_low" and "I_high". Where a compartment has one of these names, ours is in brackets:
        "(R0)".
    start : dict of str to float, or None
        The counts at t = 0. None if they differ from point to point.

    Examples
    --------
    >>> import epitwin as et
    >>> swept = et.sweep(et.load("sir"), {"beta": [0.2, 0.3, 0.4], "gamma": [0.1, 0.2]})
    >>> list(swept.outcomes)
    ['R0', 'S', 'I', 'R', 'peak']
    >>> swept["R0"].round(2).tolist()
    [[2.0, 1.0], [3.0, 1.5], [4.0, 2.0]]
    """

    model: str
    engine: str
    seed: int | None
    runs: int | None
    t_end: float
    time_unit: str
    vary: dict[str, np.ndarray]
    compartments: tuple[str, ...]
    outcomes: dict[str, np.ndarray]
    start: dict[str, float] | None
    _infected: tuple[str, ...] = field(repr=False)  # whose total has the peak
    _starts: list[dict[str, float]] = field(repr=False)  # of each point
    _spreads: dict[str, SpreadNames] = field(repr=False)  # of each outcome that has one
