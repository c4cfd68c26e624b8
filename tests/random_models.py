"""Random epidemic models, each of which can be written down in many ways that mean the same."""

import re
from dataclasses import dataclass, replace
from random import Random

import numpy as np

import epitwin as et

PERIOD = 20
DISGUISES = {  # each of these is a name of ours somewhere, or means something else by habit
    "S": "R0",
    "V": "peak",
    "E": "kind",
    "I": "S",
    "R": "I",
    "B": "extinct",
    "M": "run",
    "Y": "S_sd",
    "push": "beta_low",
}


@dataclass(frozen=True)
class Recipe:
    """What the model means."""

    seed: int
    places: int
    latent: bool
    stages: int
    immunity: str  # none, lasting or waning
    reinfection: bool
    demography: str  # none, replacement, inflow, growing or shrinking
    vaccination: bool
    routes: tuple[str, ...]
    seasons: bool
    events: tuple[str, ...]
    imports: bool = False

    @classmethod
    def drawn(cls, seed):
        rng = Random(seed)
        immunity = rng.choice(["none", "lasting", "waning"])
        demography = rng.choice(["none", "none", "replacement", "inflow", "growing", "shrinking"])
        routes = rng.sample(["direct", "crowding", "water", "vector"], rng.choice([1, 1, 2]))
        if demography in ("growing", "shrinking"):  # where only shares of the population settle
            routes = list({"direct" if route == "crowding" else route for route in routes})
            routes = sorted(routes) if "direct" in routes else ["direct"]
            routes = [route for route in routes if route != "vector"]
        if demography not in ("none", "replacement") and rng.random() < 0.4:
            routes.append("birth")
        return cls(
            seed=seed,
            places=rng.choice([1, 1, 2, 3]),
            latent=rng.random() < 0.4,
            stages=rng.choice([1, 1, 2, 3]),
            immunity=immunity,
            reinfection=immunity != "none" and rng.random() < 0.3,
            demography=demography,
            vaccination=rng.random() < 0.3,
            routes=tuple(routes),
            seasons=rng.random() < 0.25,
            events=tuple(rng.sample(["lockdown", "campaign", "trigger"], rng.choice([0, 0, 1, 2]))),
        )

    def but(self, **changes):
        return replace(self, **changes)


@dataclass(frozen=True)
class Style:
    """How it is written."""

    renamed: bool = False
    reordered: bool = False
    split_transitions: bool = False
    split_population: bool = False
    unit: float = 1.0  # days in one unit of time
    empty_group: bool = False
    idle_events: bool = False
    guarded: bool = False
    flagged: bool = False

    def name(self, usual):
        return DISGUISES.get(usual, usual) if self.renamed else usual


def build(recipe, style=None, size=1200, cases=12):
    """About `size` hosts, of whom `cases` are infected. The parameter `push` scales infection."""
    style = style or Style()
    keys = _Writer(recipe, style, size, cases).keys()
    if style.reordered:
        rng = Random(recipe.seed)
        keys["transitions"] = rng.sample(keys["transitions"], len(keys["transitions"]))
        for section in ("compartments", "parameters"):
            keys[section] = dict(rng.sample(list(keys[section].items()), len(keys[section])))
    return et.Model(**_renamed(keys, style))


def _renamed(value, style):
    if isinstance(value, dict):
        return {style.name(key): _renamed(item, style) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, style) for item in value]
    if isinstance(value, str):
        return re.sub(r"\w+", lambda word: style.name(word[0]), value)
    return value


class _Writer:
    """Draws its numbers in one order whatever the style, so that the style changes none."""

    def __init__(self, recipe, style, size, cases):
        self.recipe, self.style, self.rng = recipe, style, Random(recipe.seed + 1)
        self.copies = 2 if style.split_population else 1
        self.groups = recipe.places * self.copies + style.empty_group
        self.transitions = []
        shares = np.array([self.rng.uniform(1, 3) for _ in range(recipe.places)])
        self.hosts = np.maximum((size * shares / shares.sum()).round(), 1)
        self.counts = {"S": self.hosts.copy(), "I": 0 * self.hosts}
        self.counts["I"][0] = cases
        wanted = {"E": recipe.latent, "R": recipe.immunity != "none", "V": recipe.vaccination}
        self.counts |= {name: 0 * self.hosts for name, present in wanted.items() if present}
        self.population = list(self.counts)
        self.infected = [name for name in "EI" if name in self.counts]

    def per_group(self, values, shared_out=False, empty=0.0):
        values = np.repeat(values, self.copies) / (self.copies if shared_out else 1)
        return np.append(values, [empty] * self.style.empty_group).tolist()

    def matrix(self, between_places, between_copies, to_the_empty):
        full = np.kron(between_places, between_copies)
        if self.style.empty_group:
            full = np.pad(full, (0, 1), constant_values=to_the_empty)
            full[-1, 0] = 0.05
        return full.tolist()

    def flow(self, source, target, rate, infection=False, **more):
        entry = {end: name for end, name in (("from", source), ("to", target)) if name} | more
        rate = f"{self.style.unit} * {rate}"
        number = len(self.transitions)
        if self.style.guarded:
            cases = " + ".join(f"sum({name})" for name in self.infected)
            guards = [f"max(0, {rate})", f"where({source or 1} == 0, 0, {rate})"]
            if infection:
                guards = [f"where({cases} > 0, {rate}, 0)", f"({cases} != 0) * {rate}"]
            rate = guards[number % 2]
        if self.style.flagged and number % 2:
            entry["infection"] = infection
        shares = (0.25, 0.75) if self.style.split_transitions else (1,)
        self.transitions += [entry | {"rate": f"{share} * {rate}"} for share in shares]

    def keys(self):
        recipe, style, rng = self.recipe, self.style, self.rng
        n = recipe.places
        contacts = [[rng.uniform(0.2, 0.6) + (i == j) for j in range(n)] for i in range(n)]
        contacts = np.array(contacts) / np.sum(contacts, axis=1, keepdims=True)
        travel = [[rng.uniform(0.02, 0.1) * (i != j) for j in range(n)] for i in range(n)]
        parameters = {
            "push": 1.0,
            "effort": 1.0,
            "drive": "push * effort",
            "C": self.matrix(contacts, np.full((self.copies,) * 2, 1 / self.copies), 0.3),
            "hosts": self.per_group(self.hosts, shared_out=True, empty=1.0),
        }
        self.course_of_infection()
        self.transmission()
        self.demography()
        if n > 1 and rng.random() < 0.7:
            routing = self.matrix(travel, np.eye(self.copies), 0.0)
            for name in self.population:
                self.flow(name, name, name, routing=routing)
        season = f"1 + {rng.uniform(0.3, 1)} * sin(2 * pi * t * {style.unit} / {PERIOD})"
        return {
            "t_end": 40 / style.unit,
            "infected": self.infected,
            "population": self.population,
            "strata": {"group": self.groups},
            "compartments": {
                name: {"by": "group", "start": self.per_group(counts, shared_out=True)}
                | ({"continuous": False} if name == "B" else {})
                for name, counts in self.counts.items()
            },
            "parameters": parameters,
            "derived": {
                "N": " + ".join(self.population),
                "season": season if recipe.seasons else 1,
            },
            "transitions": self.transitions,
            "events": self.events(),
        }

    def course_of_infection(self):
        recipe, rng = self.recipe, self.rng
        after, days = "S" if recipe.immunity == "none" else "R", rng.uniform(3, 8)
        if recipe.latent:
            self.flow("E", "I", f"{rng.uniform(0.2, 0.6)} * E")
        if recipe.stages > 1:
            stay = {"distribution": "gamma", "shape": recipe.stages, "restart": rng.random() < 0.5}
            stay["mean"] = days / self.style.unit
            self.transitions.append({"from": "I", "to": after, "dwell": stay})
        else:
            self.flow("I", after, f"I / {days}")
        if recipe.immunity == "waning":
            self.flow("R", "S", f"{rng.uniform(0.02, 0.1)} * R")
        if recipe.vaccination:
            self.flow("S", "V", f"{rng.uniform(0.01, 0.05)} * S")
            self.flow("V", "S", f"{rng.uniform(0.02, 0.1)} * V")

    def transmission(self):
        recipe, rng = self.recipe, self.rng
        exposure = {
            "direct": "I / N",
            "crowding": "I / hosts",
            "water": "where(N > 0, B / N, 0)",  # everyone may have left a small place
            "vector": "where(N > 0, Y / N, 0)",
        }
        if "water" in recipe.routes:
            self.counts["B"] = 0 * self.hosts
            self.infected.append("B")
            self.flow(None, "B", f"{rng.uniform(0.3, 1)} * I")
            self.flow("B", None, f"{rng.uniform(0.3, 1)} * B")
        if "vector" in recipe.routes:
            self.counts |= {"M": 2 * self.hosts, "Y": 0 * self.hosts}
            self.infected.append("Y")
            self.flow("M", "Y", f"drive * {rng.uniform(0.1, 0.2)} * M * (C @ (I / N))", True)
            self.flow("Y", "M", f"{rng.uniform(0.1, 0.3)} * Y", replace=True)
        at_risk = {"S": 1, "V": rng.uniform(0, 0.6) * recipe.vaccination}
        at_risk["R"] = rng.uniform(0.1, 0.8) * recipe.reinfection
        for route in [route for route in recipe.routes if route in exposure]:
            local = self.per_group([rng.uniform(0.1, 0.5) for _ in self.hosts], empty=0.4)
            force = f"drive * season * {local} * (C @ ({exposure[route]}))"
            for name in [name for name, risk in at_risk.items() if risk]:
                self.flow(name, self.infected[0], f"{at_risk[name]} * {force} * {name}", True)
        if "birth" in recipe.routes:
            self.flow(None, self.infected[0], f"drive * {rng.uniform(0.005, 0.03)} * I", True)
        if recipe.imports:
            self.transitions.append({"from": "S", "to": "I", "rate": "0.01 * S"})

    def demography(self):
        kind, deaths = self.recipe.demography, self.rng.uniform(0.01, 0.03)
        if kind == "none":
            return
        for name in self.population:
            if kind == "replacement":
                self.flow(name, "S", f"{deaths} * {name}", replace=True)
            else:
                self.flow(name, None, f"{deaths} * {name}")
        if kind == "inflow":
            self.flow(None, "S", f"{1.3 * deaths} * {self.per_group(self.hosts, shared_out=True)}")
        elif kind != "replacement":
            self.flow(None, "S", f"{deaths + (0.003 if kind == 'growing' else -0.003)} * N")

    def events(self):
        rng, unit = self.rng, self.style.unit
        shelter = "V" if self.recipe.vaccination else "R" if "R" in self.counts else "S"
        possible = {
            "lockdown": {"at": rng.uniform(3, 20) / unit, "set": {"effort": rng.uniform(0.2, 0.8)}},
            "campaign": {
                "at": rng.uniform(3, 20) / unit,
                "move": {"from": "S", "to": shelter, "fraction": rng.uniform(0.1, 0.6)},
            },
            "trigger": {
                "when": "sum(I) >= 0.0503 * sum(N)",
                "once": True,
                "set": {"drive": "0.7 * drive"},
            },
        }
        events = [possible[name] for name in self.recipe.events]
        if self.style.idle_events:
            events.append({"at": 1e7 / unit, "set": {"drive": 0}})
            events.append({"when": "sum(I) < 0", "set": {"push": 5}, "add": {"I": 3}})
        return events
