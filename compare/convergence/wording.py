"""Every sentence of a verdict.

In order: the answer that heads a result, why a gap is what it is, and why a row has no means.
Nothing here runs or tests anything: it is given plain values, and the records of result.py.
"""

import math

from epitwin.compare.convergence.result import (
    AGREES,
    DIFFERS,
    ENDEMIC,
    INCONCLUSIVE,
    ComparisonData,
    EquilibriumRow,
    PathRow,
    Trough,
)
from epitwin.display.words import counts_in_words, figure, moment, percent, plural
from epitwin.engines import ENGINES
from epitwin.model.handle import system_of
from epitwin.model.stages import staged

# The answer


def answer(found: ComparisonData) -> list[str]:
    """The findings in words, as they head the printed result and the report."""
    has_runs = any(row.runs for row in found.equilibrium.rows)
    if found.uninfected and not has_runs:
        opening = f"{found.model}: no verdict, since no run had anybody infected."
        return [opening, *found.uninfected, _starts(found)]
    return [
        f"{found.model}: {found.verdict}. {_at_the_largest_size(found)}",
        *_engines_that_differ(found),
        *found.uninfected,
        *_on_dying_out(found),
        *_trusted_sizes(found),
        _starts(found),
    ]


def _at_the_largest_size(found: ComparisonData) -> str:
    question = found.equilibrium
    tolerance = percent(found.tolerance)
    if question.verdict == AGREES:
        largest = {row.engine: row.size for row in question.rows if row.verdict == AGREES}
        means = " and ".join(
            f"{_title(engine)} means (size {size:,})" for engine, size in largest.items()
        )
        return f"In a large population, {means} reach {_target(found)}, to within {tolerance}."
    deciding = [
        row
        for row in question.rows
        if row.size == question.size and row.verdict == question.verdict
    ]
    verb = "miss" if question.verdict == DIFFERS else "are not shown to reach"
    why = deciding[-1].explanation if deciding else found.notes[-1]
    return f"At size {question.size:,} the means {verb} {_target(found)}, to {tolerance}. {why}"


def _target(found: ComparisonData) -> str:
    ode = f"the ODE of {found.against}" if found.against else "the ODE"
    if found.equilibrium.kind == ENDEMIC:
        return f"the endemic equilibrium of {ode}"
    return f"the state of {ode} at {moment(found.t_end, found.time_unit)}"


def _title(engine_name: str) -> str:
    engine = ENGINES.get(engine_name)
    if engine is None:  # a user's own class
        return engine_name
    return engine.title if engine.exact else f"{engine.title} (approximate)"


def _engines_that_differ(found: ComparisonData) -> list[str]:
    differing = [row for row in found.engines if row.verdict == DIFFERS]
    if not differing:
        return []
    row = differing[0]
    system = system_of(found.definition)
    is_a_users_class = row.engine not in ENGINES
    if system.agent_features or staged(system).approximations or is_a_users_class:
        why = "That is the effect of what only agents do."
    else:
        why = "They should not: please report it."
    return [f"Agents and Gillespie differ at size {row.size:,} (p = {row.p_value:.1g}). {why}"]


def _on_dying_out(found: ComparisonData) -> list[str]:
    rows: list[EquilibriumRow | PathRow] = [*found.equilibrium.rows, *found.path.rows]
    for row in rows:
        if row.time_without_infection is not None:
            return [
                "Cases keep arriving, so an empty spell is no extinction, and every run "
                f"counts. At size {row.size:,} nobody is infected "
                f"{percent(row.time_without_infection)} of the time."
            ]
    if found.path.rows and found.definition.infected:
        return _extinction_at_the_smallest_size(found)
    return []


def _extinction_at_the_smallest_size(found: ComparisonData) -> list[str]:
    row = _smallest_path(found)
    time, share = row.extinct_by
    when = moment(time, found.time_unit)
    runs = f"{row.runs:,} runs"
    if row.never_infected:
        runs = f"the {round(row.runs * (1 - row.never_infected)):,} runs that had a case"

    if not row.extinct_early and found.ode_dies_out:
        return [
            f"The ODE's infection dies out too. At size {row.size:,}, {percent(share)} of "
            f"{runs} have lost it by {when}."
        ]
    if not row.extinct_early:
        return [f"At size {row.size:,} none of {runs} loses the infection before the ODE does."]
    if found.endemic_infected is None:
        sentence = (
            f"At size {row.size:,}, {percent(row.extinct_early)} of {runs} lose the "
            "infection while the ODE's goes on."
        )
    else:
        sentence = (
            f"At size {row.size:,} the ODE stays endemic ({figure(found.endemic_infected, 3)} "
            f"infected), but {percent(share)} of {runs} lose the infection by {when}."
        )
    return [sentence, *_deep_trough(found.path.trough)]


def _smallest_path(found: ComparisonData) -> PathRow:
    """The first engine's or, if the model has what only agents honour, the last engine's."""
    size = found.path.rows[0].size
    rows = [row for row in found.path.rows if row.size == size]
    return rows[-1] if system_of(found.definition).agent_features else rows[0]


def _deep_trough(trough: Trough | None) -> list[str]:
    if trough and trough.infected < 1:
        return [
            f"The ODE's deepest trough holds {figure(trough.infected, 2)} infected; "
            f"it holds one from a size of about {figure(trough.size_for_one, 2)}."
        ]
    return []


def _trusted_sizes(found: ComparisonData) -> list[str]:
    state_size = found.equilibrium.trusted_from
    path_size = found.path.trusted_from
    if not state_size and not path_size:
        return []
    state = "equilibrium" if found.equilibrium.kind == ENDEMIC else "end state"
    return [
        f"To {percent(found.tolerance)}, the ODE's {state} is shown to hold "
        f"{_from_size(state_size)}, and its whole path {_from_size(path_size)}."
    ]


def _from_size(size: int | None) -> str:
    return f"from size {size:,}" if size else "at no size tried"


def _starts(found: ComparisonData) -> str:
    """At the smallest size, and at the largest that a path was run at."""
    smallest = min(row.size for row in found.equilibrium.rows)
    starts = {smallest: found.start}
    if found.path.rows:
        largest = max(found.path.rows, key=lambda row: row.size)
        starts[largest.size] = largest.start
    phrases = [f"{counts_in_words(start)} at size {size:,}" for size, start in starts.items()]
    return f"The start was {', and '.join(phrases)}."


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
    "finite-size bias, or else runs that cross the threshold of a `when` back "
    "and forth and fire it more often than the ODE, which no size cures"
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


def early_extinctions(share: float, trough: Trough | None) -> str:
    if trough and trough.infected < 1:
        return (
            f"the ODE passes through a trough of {figure(trough.infected, 2)} infected, which "
            f"whole individuals cannot, so {percent(share)} of runs died out. The trough holds one "
            f"from a size of about {figure(trough.size_for_one, 2)}"
        )
    return f"{percent(share)} of runs died out while the ODE's infection goes on"


def counted_until_extinct(share: float) -> str:
    return f"{percent(share)} of runs died out, and count only until then."


def too_few_runs(runs: int, fewest: int) -> str:
    return f"{runs} run(s) are too few to judge by; it takes at least {fewest}."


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
        f"The {question} at size {size:,} is beyond the budget for {engine}, at "
        f"{events:.0e} events a run; --sizes with --engines runs it all the same."
    )


def slow_to_relax(relaxation_time: float, time_unit: str, remedy: str) -> str:
    return f"The model takes {relaxation_time:,.0f} {plural(time_unit)} to relax. {remedy}"


TAKES_A_LARGER_SIZE = "It takes a larger size."
TAKES_MORE_RUNS = "It takes more runs."


def lasts_from_size(size: float, events: float) -> str:
    return (
        "The infection should last from a size of about "
        f"{figure(size, 1)}, at {events:.0e} events a run."
    )
