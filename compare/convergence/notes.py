"""The remarks under a comparison's tables. The verdict itself is worded in wording.py."""

from epitwin.compare.convergence.result import DIFFERS, EngineRow, Paths
from epitwin.engines import Engine
from epitwin.model.system import System

AGENTS_LEFT_OUT = "Agents are left out, since they cannot follow `change`."
LATE_EVENTS_LEFT_OUT = "Events that come only after t_end are left out."

SLOPE_NEEDS_TWO_SIZES = "it needs two sizes"
SLOPE_HAS_EXTINCTIONS = "runs that died out are in it, so it need not be -1/2"


def slope_taken_from(size: int) -> str:
    return f"it is taken from size {size:,}, below which runs died out"


def on_engines(system: System, engines: list[Engine]) -> list[str]:
    """Which of the engines do not run the model exactly as it is written."""
    notes = []
    if system.agent_features:
        notes.append(
            f"Only the agents have {' and '.join(system.agent_features)}; the ODE and the other "
            "engines run without."
        )
    for engine in engines:
        if not engine.exact:
            notes.append(f"{engine.title.capitalize()} is approximate.")
    return notes


def on_fixed_counts(system: System, given: list[System] | None) -> list[str]:
    """The counts of `add` and --start are the same at every given size, but grow by default."""
    if given is None:
        if system.has_added_counts:
            return ["The counts of `add` grow with the ladder, as the start does."]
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
        low, high = interval
        estimate = f"{slope:.2f} (95% interval {low:.2f} to {high:.2f})"
        if paths.slope_note[engine]:
            estimate += f"; {paths.slope_note[engine]}"
        lines.append(f"The slope of distance on size for {engine} is {estimate}.")
    return lines


def on_tests_between_engines(tests: list[EngineRow]) -> list[str]:
    """A remark that none found a difference. One that did is told in the answer instead."""
    if not tests or any(test.verdict == DIFFERS for test in tests):
        return []
    return [f"No difference was found between agents and Gillespie, in {len(tests)} test(s)."]
