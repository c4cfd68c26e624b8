"""An SBML document as the keys of a model file. What has no counterpart is refused by name."""

import math
from collections.abc import Collection, Mapping, Sequence

from epitwin.base.errors import brief, warn
from epitwin.base.telling import tell
from epitwin.model.sbml.dependence import remove_records_of_rates
from epitwin.model.sbml.document import parse_document
from epitwin.model.sbml.events import Events, read_events
from epitwin.model.sbml.formulas import Formulas
from epitwin.model.sbml.library import Table
from epitwin.model.sbml.overdrafts import overdraft_events
from epitwin.model.sbml.population import PLACEHOLDER, not_individuals
from epitwin.model.sbml.probe import Probe
from epitwin.model.sbml.quantities import Quantities
from epitwin.model.sbml.rate_rules import RateRules
from epitwin.model.sbml.reactions import read_reactions

ANNOTATED_KEYS = ("description", "time_unit", "t_end", "period", "infected", "population")
_LONGEST_LIST = 300  # the characters of a list of names in a message


def read_sbml(text: str, source: str, population: Sequence[str] | None = None) -> Table:
    """The keys of a model file, unchecked, as they would come from TOML.

    `source` is what warnings call the file. If no `population` is to come, it is guessed.
    """
    document = parse_document(text, source)
    model = document.sbml.getModel()
    annotation = document.annotation
    our_own = bool(annotation)
    if records := remove_records_of_rates(model):
        tell(source, f"all but {_listed(records)}, for which rateOf would be needed")

    quantities = Quantities(model, Formulas(model, our_own))
    reactions = read_reactions(quantities, annotation)
    sbml_events = read_events(quantities)
    probe = Probe(quantities, [item for event in sbml_events for item in event.sets.items()])
    species = [name for name in quantities.compartments if name not in quantities.slopes]
    rate_rules = RateRules(quantities, probe)
    events = Events(sbml_events, quantities, probe, our_own)

    keys = {
        "description": model.getName() or model.getId(),
        "parameters": quantities.parameters,
        "derived": quantities.derived,
        **_columns(quantities.outputs, rate_rules.ratios, probe),
        "transitions": [reaction.transition() for reaction in reactions] + rate_rules.transitions,
        "events": events.tables(rate_rules.stored),
    }
    if events.conditions:
        keys["conditions"] = events.conditions

    is_continuous = dict.fromkeys(rate_rules.compartments, True)  # of those for which it is known
    if our_own:
        keys |= {key: annotation[key] for key in ANNOTATED_KEYS if key in annotation}
        is_continuous |= {name: False for name in species if name in document.marked("whole")}
        is_continuous |= {name: True for name in species if name in document.marked("continuous")}
    else:
        keys["events"] += overdraft_events(reactions, probe)
        roles = not_individuals(species, reactions, probe)
        if population is None:
            population = [name for name in species if name not in roles]
            remainders = filter(probe.is_remainder, quantities.outputs)
            with_rules = dict.fromkeys(remainders, "given by a rule") | quantities.given_by_rules()
            _show_guess(source, population, roles | with_rules)
            if roles:
                keys["population"] = population
        # At a small size a placeholder is far below 1, and must not be rounded to nothing.
        left_out = roles.keys() - population
        is_continuous |= {name: True for name in left_out if roles[name] == PLACEHOLDER}
    keys["compartments"] = {
        name: {"start": start, "continuous": is_continuous[name]}
        if name in is_continuous
        else start
        for name, start in quantities.compartments.items()
    }
    return keys


def _columns(outputs: Sequence[str], ratios: Sequence[str], probe: Probe) -> Table:
    """The keys `outputs` and `ratios`, with those of the first that are no counts moved over."""
    moved = [name for name in outputs if _is_ratio(name, probe)]
    keys = {"outputs": [name for name in outputs if name not in moved]}
    if moved or ratios:
        keys["ratios"] = [*moved, *ratios]
    return keys


def _is_ratio(output: str, probe: Probe) -> bool:
    """Whether it follows the counts, yet stays the same when they all double, as I / N does."""
    counts = sorted(probe.counts(output))
    values = []
    for scale in (1, 2):
        state = {name: scale * (position + math.pi) for position, name in enumerate(counts)}
        values.append(probe.value(output, probe.start | state))
    return bool(counts) and values[0] != 0 and math.isclose(*values)


def _show_guess(source: str, population: Collection[str], left_out: Mapping[str, str]) -> None:
    if not left_out:
        tell(source, f"a population of {_listed(population) or 'nobody'}")
        return
    reasons = _listed([f"{name} ({reason})" for name, reason in left_out.items()])
    if population:
        advice = "To confirm or change that, name those that it counts with --population."
    else:
        advice = "That leaves no individuals, so only the ODE can run, and at the file's own size."
    warn(f"{source}: the size does not count {reasons}. {advice}")


def _listed(names: Collection[str]) -> str:
    return brief(", ".join(names), _LONGEST_LIST)
