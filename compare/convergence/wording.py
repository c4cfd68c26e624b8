"""The answer that heads a result: at the user's size first, and then in the limit.

findings.py has the sentences on the cause and the size needed, and explanations.py those of rows.
Nothing here runs or tests anything.
"""

from epitwin.compare.convergence.result import (
    ENDEMIC,
    LAST_PERIOD,
    ComparisonData,
    EquilibriumRow,
    PathRow,
    Story,
)
from epitwin.compare.equivalence import AGREES, DIFFERS
from epitwin.display.words import counts_in_words, listed, moment, percent
from epitwin.engines import ENGINES
from epitwin.model.handle import system_of
from epitwin.model.stages import staged


def answer(found: ComparisonData, story: Story) -> list[str]:
    """The findings in words, as they head the printed result and the report."""
    has_runs = any(row.runs for row in found.equilibrium.rows)
    if found.uninfected and not has_runs:
        return [f"{found.model}: no verdict, since no run had anybody infected.", *found.uninfected]
    lines = [
        _headline(found),
        found.at_size.explanation,
        story.size_needed,
        _in_the_limit(found),
        *_engines_that_differ(found),
        *found.uninfected,
        *_on_imports(found),
        *_on_ending_together(found, story.own_runs),
    ]
    return list(dict.fromkeys(filter(None, lines)))


def _ode(found: ComparisonData) -> str:
    return f"the ODE of {found.against}" if found.against else "the ODE"


def _headline(found: ComparisonData) -> str:
    subject = f"{found.model}, {found.at_size.size:,} individuals"
    within = f"to within {percent(found.tolerance)}"
    if found.at_size.verdict == AGREES:
        return f"{subject}: {_ode(found)} holds, {within}."
    if found.at_size.verdict == DIFFERS:
        return f"{subject}: do not trust {_ode(found)}."
    return f"{subject}: it is not settled whether {_ode(found)} holds {within}."


def _in_the_limit(found: ComparisonData) -> str:
    question = found.equilibrium
    if question.verdict == AGREES:
        largest = {row.engine: row.size for row in question.rows if row.verdict == AGREES}
        engines = listed([title(engine) for engine in largest])
        verb = "reaches" if len(largest) == 1 and not engines.endswith("s") else "reach"
        sizes = [f"{size:,}" for size in largest.values()]
        where = f"size {sizes[0]}" if len(set(sizes)) == 1 else f"sizes {listed(sizes)}"
        opening = (
            "The means do converge" if found.at_size.verdict != AGREES else "The means converge"
        )
        return f"{opening}: {engines} {verb} {target(found)} at {where}."
    deciding = [
        row
        for row in question.rows
        if row.size == question.size and row.verdict == question.verdict
    ]
    verb = "miss" if question.verdict == DIFFERS else "are not shown to reach"
    where = f"At the largest size, {question.size:,},"
    why = deciding[-1].explanation if deciding else ""
    if question.size == found.at_size.size:
        where = "At this size, the largest tried,"
        if question.verdict == DIFFERS or why == found.at_size.explanation:  # it has been said
            why = ""
    return f"{where} the means {verb} {target(found)}. {why}".strip()


def target(found: ComparisonData) -> str:
    """What stands for the long run."""
    if found.equilibrium.kind == ENDEMIC:
        return "the ODE's equilibrium"
    if found.equilibrium.kind == LAST_PERIOD:
        return "the ODE's average over its last period"
    return f"the ODE's state at {moment(found.t_end, found.time_unit)}"


def title(engine_name: str) -> str:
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


def _on_imports(found: ComparisonData) -> list[str]:
    rows: list[EquilibriumRow | PathRow] = [*found.equilibrium.rows, *found.path.rows]
    for row in rows:
        if row.time_without_infection is not None and row.size == found.at_size.size:
            return [
                "Cases keep arriving, so an empty spell is no extinction, and every run counts. "
                f"Nobody is infected {percent(row.time_without_infection)} of the time."
            ]
    return []


def _on_ending_together(found: ComparisonData, row: PathRow | None) -> list[str]:
    """Lest a table's "died out" be taken for a fault."""
    if found.ode_dies_out and row and row.extinct and row.extinct_early <= found.tolerance:
        return ["The runs lose the infection in the end, but the ODE's dies out too."]
    return []


def start(found: ComparisonData, story: Story) -> str:
    counts = story.own_runs.start if story.own_runs else found.start
    return f"The start was {counts_in_words(counts)}."
