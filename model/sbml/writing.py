"""A model as SBML Level 3 Version 2, with its strata and hidden stages written out."""

import json
import re
from typing import Any
from xml.sax.saxutils import quoteattr

from epitwin.base.errors import warn
from epitwin.model.graph import TIME
from epitwin.model.language.syntax import RESERVED
from epitwin.model.sbml.library import NAMESPACE, libsbml
from epitwin.model.stages import staged
from epitwin.model.system import Event, System
from epitwin.model.variants import compartmental, with_symbolic_parameters

_TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
_TAGS = {
    "add": "plus",
    "sub": "minus",
    "mul": "times",
    "div": "divide",
    "pow": "power",
    "log": "ln",
}
_TAGS |= {"sqrt": "root", "le": "leq"}


def write_sbml(model: System) -> str:
    compartmental(model, "SBML")
    system = staged(with_symbolic_parameters(model))  # so that another tool can vary them
    if any(event.moves for event in system.events):
        warn(f"{model.name}: SBML has no random draws, so an event's `move` moves its mean number.")
    return _Writer(model, system).text()


def _apply(tag: str, *operands: str) -> str:
    return f"<apply><{tag}/>{''.join(operands)}</apply>"


def _piecewise(value: str, condition: str, otherwise: str) -> str:
    piece = f"<piece>{value}{condition}</piece>"
    return f"<piecewise>{piece}<otherwise>{otherwise}</otherwise></piecewise>"


def _number(value: float) -> str:
    mantissa, _, exponent = repr(float(value)).partition("e")
    return (
        f'<cn type="e-notation">{mantissa}<sep/>{int(exponent)}</cn>'
        if exponent
        else f"<cn>{mantissa}</cn>"
    )


class _Writer:
    def __init__(self, model: System, system: System) -> None:
        self.sbml = libsbml()
        self.source = model
        self.system = system
        self.graph = system.graph.copy()
        self.document = self.sbml.SBMLDocument(3, 2)
        self.model, self.taken = self.document.createModel(), {*RESERVED, "run"}
        self.ids = [self._id(name) for name in system.names]
        self.rates = self._rates()
        self.effects = [self._effect(event) for event in system.events]
        outputs = list(system.columns.items())[len(model.compartments) :]
        stays = [(n, system.columns[n]) for n in model.compartments if n not in system.names]
        self.totals = dict(stays + outputs)
        roots = [*self.rates, *system.triggers, *self.totals.values()]
        roots += [node for effect in self.effects for node in effect.values()]
        self.written: dict[int, str] = {}
        self.graph.walk(roots, self._write_node)

    def _id(self, name: str) -> str:
        text = re.sub(
            r"[^\x00-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", name.replace("->", "_to_")
        )
        text = re.sub(r"\W+", "_", text.rstrip("])")) or "stage"
        text = f"_{text}" if text[0].isdigit() else text
        unique = next(
            t for n in range(1, 10**6) if (t := text + f"_{n}" * (n > 1)) not in self.taken
        )
        self.taken.add(unique)
        return unique

    def _rates(self) -> list[int]:
        """With the rule that an empty compartment sends only what it gets written out."""
        graph, transitions, rates = self.graph, self.system.transitions, list(self.system.rates)
        make, factors = graph.make, graph.factors(rates)

        def flow(i: int, sign: int) -> int:
            amounts = [(sign * dict(t.change).get(i, 0), t.rate) for t in transitions]
            return graph.total(make("mul", graph.const(a), rate) for a, rate in amounts if a > 0)

        for j, transition in enumerate(transitions):
            for i in (i for i, amount in transition.change if amount < 0 and i not in factors[j]):
                share = make("min", graph.one, make("div", flow(i, 1), flow(i, -1)))
                occupied = make("lt", graph.zero, graph.var(i))
                rates[j] = make("mul", rates[j], make("where", occupied, graph.one, share))
        return rates

    def _effect(self, event: Event) -> dict[int, int]:
        graph, after = self.graph, dict(event.sets)
        arrivals: list[tuple[int, int]] = []

        def land() -> None:
            while arrivals:
                target, moved = arrivals.pop()
                after[target] = graph.make("add", after.get(target, graph.var(target)), moved)

        for source, target, fraction in event.moves:
            held = after.get(source, graph.var(source))
            moved = graph.make("mul", held, fraction)
            after[source] = graph.make("sub", held, moved)
            if target is not None:
                arrivals.append((target, moved))
            if not event.together:
                land()
        land()
        return after

    def _math(self, text: str) -> Any:
        return self.sbml.readMathMLFromString(
            f'<math xmlns="http://www.w3.org/1998/Math/MathML">{text}</math>'
        )

    def _parameter(self, key: str, value: float | None = None, constant: bool = False) -> None:
        parameter = self.model.createParameter()
        parameter.setId(key)
        parameter.setConstant(constant)
        if value is not None:
            parameter.setValue(value)

    def _rule(self, name: str, text: str) -> str:
        self._parameter(key := self._id(name))
        rule = self.model.createAssignmentRule()
        rule.setVariable(key)
        rule.setMath(self._math(text))
        return f"<ci>{key}</ci>"

    def _condition(self, node: int) -> str:
        op, args, _ = self.graph[node]
        if op in ("lt", "le"):
            return _apply(_TAGS.get(op, op), *(self.written[arg] for arg in args))
        if op in ("min", "max"):
            return _apply("and" if op == "min" else "or", *map(self._condition, args))
        return (
            _apply("not", self._condition(args[1]))
            if op == "sub"
            else _apply("gt", self.written[node], _number(0))
        )

    def _write_node(self, node: int, args: list[str]) -> str:
        op, operands, leaf = self.graph[node]
        if op == "const":
            text = _number(leaf)
        elif op == "var":
            text = _TIME if leaf == TIME else f"<ci>{self.ids[leaf]}</ci>"
        elif op in ("lt", "le"):
            text = _piecewise(_number(1), self._condition(node), _number(0))
        elif op == "where":
            text = _piecewise(args[1], self._condition(operands[0]), args[2])
        elif op == "div" and self.graph.variables(operands[1:]) & {TIME, *range(self.system.n)}:
            safe = _piecewise(_number(1), _apply("eq", args[1], _number(0)), args[1])
            text = _apply("divide", args[0], safe)  # so that 0 / 0 is 0
        else:
            text = _apply(_TAGS.get(op, op), *args)
        if op not in ("lt", "le") and len(text) > 5000:
            text = self._rule("term", text)
        self.written[node] = text
        return text

    def _variables(self) -> None:
        system, space = self.system, self.model.createCompartment()
        space.setId(place := self._id("world"))
        space.setSize(1), space.setConstant(True), space.setSpatialDimensions(3)
        changing = {i for effect in self.effects for i in effect}
        for i, key in enumerate(self.ids):
            if i >= system.n:
                self._parameter(key, system.start[i], constant=i not in changing)
                continue
            species = self.model.createSpecies()
            species.setId(key), species.setName(system.names[i]), species.setCompartment(place)
            species.setInitialAmount(system.start[i]), species.setHasOnlySubstanceUnits(True)
            species.setBoundaryCondition(False), species.setConstant(False)
        for name, node in self.totals.items():
            self._rule(name, self.written[node])

    def _reactions(self) -> dict[str, dict[str, bool]]:
        marks = {}
        for transition, rate in zip(self.system.transitions, self.rates, strict=True):
            reaction = self.model.createReaction()
            reaction.setId(key := self._id(transition.name)), reaction.setReversible(False)
            change = transition.change
            if transition.source is not None and not change:
                change = ((transition.source, -1), (transition.source, 1))
            for i, amount in change:
                reference = reaction.createProduct() if amount > 0 else reaction.createReactant()
                reference.setSpecies(self.ids[i]), reference.setStoichiometry(abs(amount))
                reference.setConstant(True)
            for i in sorted(self.graph.variables([rate]) - dict(change).keys()):
                if 0 <= i < self.system.n:
                    reaction.createModifier().setSpecies(self.ids[i])
            reaction.createKineticLaw().setMath(self._math(self.written[rate]))
            marks[key] = {"infection": transition.infection, "replace": transition.replace}
        return marks

    def _events(self) -> None:
        for event, effect in zip(self.system.events, self.effects, strict=True):
            assignments = {self.ids[i]: self.written[node] for i, node in effect.items()}
            triggers = [_apply("geq", _TIME, _number(time)) for time in event.at]
            if event.when is not None:
                triggers = [self._condition(event.when)]
            elif event.every:
                self._parameter(key := self._id("next_time"), event.at[0])
                triggers = [_apply("geq", _TIME, f"<ci>{key}</ci>")]
                assignments[key] = _apply("plus", f"<ci>{key}</ci>", _number(event.every))
            for condition in triggers:
                made = self.model.createEvent()
                (
                    made.setId(self._id(event.name.replace('"', ""))),
                    made.setUseValuesFromTriggerTime(False),
                )
                trigger = made.createTrigger()
                (
                    trigger.setInitialValue(False),
                    trigger.setPersistent(True),
                    trigger.setMath(self._math(condition)),
                )
                for key, text in assignments.items():
                    assignment = made.createEventAssignment()
                    assignment.setVariable(key), assignment.setMath(self._math(text))

    def text(self) -> str:
        self.model.setId(self._id(self.source.name))
        self._variables()
        keys: dict[str, Any] = {
            key: getattr(self.source, key) for key in ("description", "time_unit", "t_end")
        }
        keys |= {
            key: [self.ids[i] for i in getattr(self.system, key)]
            for key in ("infected", "population")
        }
        if self.system.period:
            keys["period"] = self.system.period
        keys["transitions"] = self._reactions()
        self._events()
        # libSBML would take an & in the text for the start of an entity.
        payload = quoteattr(json.dumps(keys).replace("&", r"\u0026"))
        self.model.setAnnotation(f'<epitwin:model xmlns:epitwin="{NAMESPACE}" keys={payload}/>')
        return str(self.sbml.writeSBMLToString(self.document))
