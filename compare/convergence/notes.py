"""The remarks under a comparison's tables. The verdict itself is worded in wording.py."""

from epitwin.compare.convergence.result import Paths
from epitwin.compare.convergence.trial import Outcome
from epitwin.model.system import System

AGENTS_LEFT_OUT = "Agents are left out, since they cannot follow `change`."
LATE_EVENTS_LEFT_OUT = "Events that come only after t_end are left out."

SLOPE_NEEDS_TWO_SIZES = "it needs two sizes"
SLOPE_HAS_EXTINCTIONS = "runs that died out are in it, so it need not be -1/2"


def slope_taken_from(size: int) -> str:
    return f"it is taken from size {size:,}, below which runs died out"


def on_agent_features(system: System) -> list[str]:
    if not system.agent_features:
        return []
    features = " and ".join(system.agent_features)
    return [f"Only the agents have {features}; the ODE and the other engines run without."]


def on_outcomes(outcomes: list[Outcome]) -> list[str]:
    """Which engines were approximate, and what was beyond a budget."""
    engines = dict.fromkeys(outcome.trial.engine for outcome in outcomes)
    notes = [
        f"{engine.title.capitalize()} is approximate." for engine in engines if not engine.exact
    ]
    return notes + [each.long_run.explanation for each in outcomes if not each.trial.looks]


def on_uninfected_sizes(outcomes: list[Outcome]) -> list[str]:
    """Why a size has no path, each reason said once."""
    paths = [each for each in outcomes if each.trial.looks and not each.trial.from_equilibrium]
    return list(dict.fromkeys(each.long_run.explanation for each in paths if not each.path))


def on_fixed_counts(system: System, given: list[System] | None) -> list[str]:
    """The counts of `add` and --start are the same at every given size, but grow by default."""
    if given is None:
        if system.has_added_counts:
            return ["The counts of `add` are multiplied at larger sizes, as the start is."]
    elif len(given) > 1 and (system.has_added_counts or system.has_given_start):
        return [
            "The counts given with `add` or --start are the same at every size, so each size is "
            "held against its own ODE. The table shows that of the largest."
        ]
    return []


def on_slopes(paths: Paths) -> list[str]:
    lines = []
    for engine, slope in paths.slope.items():
        interval = paths.slope_ci[engine]
        if slope is None or interval is None:
            continue
        if paths.slope_note[engine] == SLOPE_HAS_EXTINCTIONS:  # then it says nothing of the noise
            continue
        low, high = interval
        estimate = f"{slope:.2f} (95% interval {low:.2f} to {high:.2f})"
        if paths.slope_note[engine]:
            estimate += f"; {paths.slope_note[engine]}"
        lines.append(f"The slope of distance on size for {engine} is {estimate}.")
    return lines
