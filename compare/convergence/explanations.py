"""The `explanation` of each row: why a gap is what it is, or why there are no means."""

import math

from epitwin.compare.equivalence import AGREES, INCONCLUSIVE
from epitwin.display.words import figure, moment, percent, plural

# Why a gap is what it is


def mean_at_equilibrium(compartment: str) -> str:
    return f"Mean {compartment}"


def mean_on_the_path(compartment: str, t: float, time_unit: str) -> str:
    return f"Relative to its peak, mean {compartment} at {moment(t, time_unit)}"


def explain_gap(
    *,
    subject: str,
    gap: float,
    half_width: float,
    verdict: str,
    cause: str | None,
    tolerance: float,
    size: int,
    runs: int,
) -> str:
    """The gap that decides a verdict, its cause, and what would settle it or close it.

    `subject` is one of the two phrases above. `cause` is one of those below, or None if nothing
    is known but finite-size bias.
    """
    opening = f"{subject} is off by {percent(gap, '+')} (± {percent(half_width)})"
    within_noise = abs(gap) <= half_width
    if within_noise and (verdict == AGREES or not cause):
        sentence = f"{opening}, which is within sampling noise."
    elif cause:
        sentence = f"{opening}: {cause}."
    else:
        sentence = f"{opening}: finite-size bias, which shrinks as the size grows."

    margin = abs(abs(gap) - tolerance)
    # A gap within a tenth of the tolerance itself gets no promise that more runs would settle it.
    if verdict == INCONCLUSIVE and margin > 0.1 * tolerance:
        wanted_half_width = tolerance / 2 if within_noise else margin
        needed = runs * max((half_width / wanted_half_width) ** 2, 2)  # at least twice as many
        return f"{sentence} About {figure(math.ceil(needed), 2)} runs would settle it."
    if verdict != AGREES and not cause and abs(gap) > half_width:
        # Bias falls as 1 / size, so at this size it would be half of the tolerance.
        enough = 2 * size * abs(gap) / tolerance
        return (
            f"{sentence} It should be within the tolerance from a size of about "
            f"{figure(enough, 1)}."
        )
    return sentence


ODES_APART = "the two models' own ODEs are apart, and no size will close that"
RECROSSED_THRESHOLD = (
    "runs may cross the threshold of a `when` back and forth, and fire it more often than the ODE"
)
EXACT_STAYS = "exact stays"  # one of the features that agents may have


def own_rules(engine: str) -> str:
    return f"{engine} acts on the agents in ways that the ODE knows nothing of"


def agent_features(features: list[str]) -> str:
    return f"the agents have {' and '.join(features)}, unlike the ODE"


def rounded_start(in_runs: float, in_ode: float) -> str:
    return (
        f"the runs start with {in_runs:,.0f} infected, and the ODE with "
        f"{figure(in_ode, 3)}. Give both one count with --start"
    )


def early_extinctions(share: float) -> str:
    return f"{percent(share)} of runs died out while the ODE's infection goes on"


OUT_OF_STEP = "the runs have the ODE's shape, but are early or late"


def averaged_while_infected(share: float) -> str:
    return f"{percent(share)} of runs died out, and each is averaged only while it was infected."


def too_few_runs(runs: int, fewest: int) -> str:
    return f"There are too few runs to judge by: {runs}, where it takes at least {fewest}."


# Why a row has no means, and the remedy


def no_case_is_possible(why: str) -> str:
    return f"{why[0].upper()}{why[1:]}."


def nobody_was_infected(engine: str, size: int, runs: int) -> str:
    return (
        f"At size {size:,} nobody was infected in any of {runs:,} {engine} runs. "
        "It takes more runs, a larger size or a later end."
    )


def equilibrium_rounds_to_nobody(size: int, remedy: str) -> str:
    return f"At size {size:,} the equilibrium's infected round to nobody. {remedy}"


def too_few_survivors(survivors: int, runs: int, remedy: str) -> str:
    return (
        f"{survivors} of {runs:,} runs kept the infection "
        f"through the burn-in, too few to average. {remedy}"
    )


def beyond_the_budget(question: str, engine: str, size: int, events: float) -> str:
    return (
        f"The {question} at size {size:,} is beyond the budget for {engine}, at about "
        f"{figure(events, 1)} events a run; --sizes with --engines runs it all the same."
    )


def slow_to_relax(relaxation_time: float, time_unit: str) -> str:
    return f"The model takes {relaxation_time:,.0f} {plural(time_unit)} to relax."


TAKES_A_LARGER_SIZE = "It takes a larger size."
TAKES_MORE_RUNS = "It takes more runs."


def lasts_from_size(size: float) -> str:
    return f"The infection should last from a size of about {figure(size, 1)}."
