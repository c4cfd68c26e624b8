"""Sentences on what the figures do not show by themselves, which the result keeps as `notes`."""

from collections.abc import Mapping

from epitwin.base.names import stem
from epitwin.display.words import listed, moment
from epitwin.engines import Engine
from epitwin.model.language.reading import BASELINE
from epitwin.model.language.relative import kept_name
from epitwin.model.outcomes import DURATION
from epitwin.model.resuming import Resumption
from epitwin.model.system import System
from epitwin.scenarios.risk.estimates import Estimates
from epitwin.scenarios.risk.goal import Goal
from epitwin.scenarios.risk.result import RiskRow
from epitwin.scenarios.risk.scenarios import draws_in_words
from epitwin.scenarios.risk.wording import MOST_NAMED


def on_the_models(
    systems: Mapping[str, System], engine: Engine, goal: Goal | None, resume: bool
) -> list[str]:
    baseline = systems[BASELINE]
    uncertain = _drawn(baseline, resume)
    notes = []
    if baseline.spec.resume and not baseline.spec.resume.lost and not resume:
        last = moment(baseline.spec.resume.t, baseline.time_unit)
        notes.append(
            f"The runs start from t = 0. With --resume they start from {last}, where the fit ended."
        )
    for name, system in systems.items():
        for parameter in uncertain:
            if {parameter, kept_name(parameter)}.isdisjoint(_drawn(system, resume)):
                notes.append(f"The scenario {name} sets {parameter}, so it is not drawn there.")
    if goal and goal.parameter in uncertain:
        notes.append(f"The target sets {goal.parameter}, so it is not drawn there.")
    if resume:
        notes.append(
            "The ODE goes on from the mean of the states and their parameters, with no draws."
        )
    elif any(system.spec.uncertainty for system in systems.values()):
        notes.append("The ODE has the parameters as written, and no draws.")
    outcomes = baseline.outcomes.values()
    if DURATION in baseline.graph.variables(each.node for each in outcomes):
        notes.append(
            "A duration stops when the runs do. The ODE's lasts until then if cases only dwindle."
        )
    outsiders = [i for i in baseline.cases if i not in baseline.population]
    if outsiders and any(_is_built_in(baseline, name) for name in ("infections", "peak")):
        notes.append(
            f"The infected include {stem(baseline.names[outsiders[0]])}, which is outside the "
            "population. To count people alone, add an outcome that names them."
        )
    if engine.own_rules:
        notes.append(f"The ODE knows nothing of the rules of {engine.name}.")
    if any(system.agent_features for system in systems.values()):
        notes.append("The ODE takes everybody to be alike, and to mix freely.")
    if not engine.exact:
        notes.append(f"These runs are by {engine.title}, whose error the intervals leave out.")
    return notes


def _drawn(system: System, resume: bool) -> list[str]:
    return list(draws_in_words(system, Resumption(system) if resume else None))


def on_precision(estimates: Estimates) -> list[str]:
    if not estimates.tallies[BASELINE].hits:
        return ["The precision is for chances, and no outcome is a condition or has bins."]
    if not estimates.can_split:
        return [
            "Rare chances could not be found by splitting, which cannot copy agents, or runs that "
            "each need the model built anew, as for a drawn time of an event."
        ]
    if estimates.unseen:
        names = listed([f'"{name}"' for name in sorted(estimates.unseen)][:MOST_NAMED])
        return [f"Splitting could give only a bound, as it would miss a rare firing of {names}."]
    return []


def on_idle_scenarios(rows: list[RiskRow]) -> list[str]:
    """For runs that resume, where a scenario may set something that only the past has read."""
    return [
        f"The scenario {row.scenario} changed no run at all. If an event has already set a "
        "parameter, those that defined it no longer count: change that parameter itself."
        for row in rows
        if all(each.change and not each.change.mean for each in row.outcomes.values())
        and any(each.sd for each in row.outcomes.values())
    ]


def _is_built_in(system: System, name: str) -> bool:
    return name in system.outcomes and system.spec.outcomes[name].value in (None, name)
