"""How R0 depends on one parameter: its elasticity, and the value at which R0 = 1.

`names` are those of the compartments whose reproduction number is meant.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from epitwin.base.errors import ModelError, choose, located
from epitwin.model.system import System
from epitwin.model.variants import with_parameters
from epitwin.ode.analysis.result import Critical
from epitwin.ode.reproduction.number import basic_reproduction_number

# Steps in the logarithm of a parameter: a central difference, and then one-sided ones.
DIFFERENCES = ((-1e-4, 1e-4), (-1e-6, 0), (0, 1e-6))
ELASTICITY_DECIMALS = 6

# The search for a critical value multiplies and divides the present one by a factor.
SEARCH_FACTOR = 3.0
SEARCH_STEPS = 25
IN_PLACE_OF_ZERO = 1e-8  # which no factor would move
MOST_RETREATS = 30  # from a value at which there is no R0
ROOT_RTOL = 1e-11
ROOT_ATOL = 1e-300  # so that only the relative tolerance counts
LARGEST_MISS = 1e-6  # if R0 is further from 1 at a root, it has jumped past 1 there


def elasticity(system: System, parameter: str, names: Sequence[str]) -> float | None:
    """By central differences, or one-sided at a bound; an array is scaled as a whole."""
    value = system.parameter_values[parameter]
    if not np.any(value):
        return 0.0
    for down, up in DIFFERENCES:
        below = _R0_with(system, parameter, value * math.exp(down), names)
        above = _R0_with(system, parameter, value * math.exp(up), names)
        if below > 0 and above > 0 and system.bounds(parameter).rows_sum_to is None:
            slope = math.log(above / below) / (up - down)
            return round(slope, ELASTICITY_DECIMALS) + 0.0  # which turns -0.0 into 0.0
    return None


class _Trial(NamedTuple):
    value: float  # of the parameter
    excess: float  # R0 - 1


def critical_value(system: System, parameter: str, names: Sequence[str]) -> Critical:
    """It searches outwards from the present value on both sides, to find the nearest crossing."""
    value = _single_number(system, parameter)
    low, high = system.bounds(parameter).search_range(value)
    origin = value if value else IN_PLACE_OF_ZERO

    def excess(trial_value: float) -> float:
        return _R0_with(system, parameter, trial_value, names) - 1

    directions = (-1, 1)
    furthest = {direction: _Trial(value, excess(value)) for direction in directions}
    for step in range(1, SEARCH_STEPS + 1):
        for direction in directions:
            near = furthest[direction]
            target = float(np.clip(origin * SEARCH_FACTOR ** (direction * step), low, high))
            far = _trial_towards(target, near, excess)
            root = _root_between(near, far, excess)
            if root is not None:
                return Critical(parameter, root)
            furthest[direction] = far
    return Critical(parameter, None, "R0 does not pass through 1 at any value tried")


def _single_number(system: System, parameter: str) -> float:
    values = system.parameter_values
    with located(system.name):
        value = values[choose(parameter, values, "parameter")]
        if np.ndim(value):
            raise ModelError(
                f"a critical value needs a single number, but {parameter} is an array. "
                "Multiply it by a new parameter, and name that."
            )
    return float(value)


def _trial_towards(target: float, near: _Trial, excess: Callable[[float], float]) -> _Trial:
    """At the target or, if R0 is lost on the way, back towards the values that the model allows."""
    far = _Trial(target, near.excess if target == near.value else excess(target))
    if math.isnan(near.excess):
        return far
    for _ in range(MOST_RETREATS):
        if not math.isnan(far.excess):
            break
        halfway = (near.value + far.value) / 2
        far = _Trial(halfway, excess(halfway))
    return far


def _root_between(near: _Trial, far: _Trial, excess: Callable[[float], float]) -> float | None:
    changes_sign = near.excess * far.excess <= 0  # false if either is nan
    if not changes_sign:
        return None
    root = brentq(excess, near.value, far.value, xtol=ROOT_ATOL, rtol=ROOT_RTOL, disp=False)
    return float(root) if abs(excess(root)) < LARGEST_MISS else None


def _R0_with(
    system: System, parameter: str, value: float | np.ndarray, names: Sequence[str]
) -> float:
    try:
        return basic_reproduction_number(with_parameters(system, {parameter: value}), names)
    except ModelError:  # the value breaks a condition of the model
        return math.nan
