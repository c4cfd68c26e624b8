"""SBML as other tools write it: each kind against libRoadRunner, or against a known answer."""

import math
import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import epitwin as et
from epitwin.base.errors import collected

from sbml_files import FLOWS, RATES, SIR, event, in_roadrunner, libsbml, write

BIOMODELS = os.environ.get("BIOMODELS_DIR")
LEVEL_3 = (3, 1)


@pytest.fixture
def sbml(tmp_path):
    return partial(write, tmp_path / "model.xml")


def opened(path, **options):
    """The model, and the warnings that it came with."""
    with collected() as warnings:
        return et.load(path, **options), " ".join(warnings)


def gap_to_roadrunner(path, model=None, t_end=40):
    """The largest, as a share of the peak, among the species and the rate rules' parameters."""
    document = libsbml.readSBML(str(path))
    names = [each.getId() for each in document.getModel().getListOfSpecies()]
    names += [each.getVariable() for each in document.getModel().getListOfRules() if each.isRate()]
    theirs = in_roadrunner(path, names, t_end, 41)
    curve = et.solve(model or opened(path)[0], t_end=t_end, points=41)
    ours = np.column_stack([curve[name] for name in names])
    is_defined = np.isfinite(theirs)  # 0 / 0 is 0 only for us
    peaks = np.where(is_defined, abs(theirs), 0).max(axis=0)
    return (abs(ours - theirs) / (peaks + 1e-12))[is_defined].max()


# Published models


@pytest.fixture
def biomodel():
    if not BIOMODELS:
        pytest.skip("BIOMODELS_DIR does not name a folder of models from BioModels")
    return lambda number: Path(BIOMODELS) / f"BIOMD0000000{number}.xml"


@pytest.mark.parametrize(
    ("number", "size", "warning"),
    [
        (716, 453_418, ""),
        (956, 1, ""),
        (970, 11_081_000, "Total_Population (a total)"),
        (981, 1_336_211_735.5, "Total_reported_cases (given by a rate rule)"),
        (988, 630_003, "layout are not valid"),
    ],
)
def test_published_models_match_roadrunner(biomodel, number, size, warning):
    model, warnings = opened(biomodel(number))
    assert warning in warnings and bool(warning) == bool(warnings)
    assert model.size == pytest.approx(size)
    assert gap_to_roadrunner(biomodel(number), model, t_end=120) < 1e-5


def test_a_published_lockdown_follows_the_parameters_that_are_set(biomodel, tmp_path):
    values = {"Trigger_Lockdown": 1, "Ro_CA": 3.3, "Lockdown_CA_start": 40}
    document = libsbml.readSBML(str(biomodel(956)))
    for name, value in values.items():
        document.getModel().getParameter(name).setValue(value)
    libsbml.writeSBML(document, str(tmp_path / "edited.xml"))
    model = et.load(biomodel(956)).with_parameters(**values)
    assert gap_to_roadrunner(tmp_path / "edited.xml", model, t_end=120) < 1e-5


# Events

EVENTS = {
    "zero delays": [
        event("time > day", delay=0, beta="beta / 2"),
        event("time >= 2 * day && time < 30", delay="2 * wait", S="S / 2"),
        event("I > 12", delay="wait", gamma=0.05),
    ],
    "true at the start": [
        event("time >= 0", S=0),
        event("time > 0", I=20),
        event("time < 5", S=0),
        event("R < 5 || R > 50", gamma="gamma * 2"),
    ],
    "rows at the event's time": [event("time > day", S="S / 2"), event("time >= 20", I=1)],
    "together in time": [event("time > day", S="I"), event("time > day", I="S")],
    "together by the state": [event("R > 20", S="I"), event("R > 20", I="S")],
    "together across kinds": [event("time > 9.5 && R > 1", S="I"), event("time > 9.5", I="S")],
    "delays": [
        event("time > 4.5", delay="day", R="I"),
        event("time > 2.5", delay=3, from_trigger=False, S="S - I"),
    ],
}
EVENTS_OF_LEVEL_3 = {
    "false before the start": [
        event("time >= 0", was_true=False, I=20),
        event("time > -1 && time < 0", was_true=False, S=0),
    ],
    "priorities": [
        event("time > 9.5", priority=1, from_trigger=False, I="I + 100"),
        event("time > 9.5", priority=2, from_trigger=False, I="I * 2"),
    ],
    "lapsing in the delay": [
        event("time > 3 && time < 6", delay=5, persistent=False, S=0),
        event("time > 3 && time < 6", delay=5.5, I=50),
    ],
    "lapsing by another event": [
        event("I > 30 && beta > 0.2", persistent=False, beta="beta / 2"),
        event("I > 30 && beta > 0.2", persistent=False, from_trigger=False, beta="beta / 2"),
    ],
}


@pytest.mark.parametrize("kind", [*EVENTS, *EVENTS_OF_LEVEL_3])
def test_events_match_roadrunner(sbml, kind):
    path = sbml(
        parameters=RATES | {"day": 10, "wait": 0},
        events=(EVENTS | EVENTS_OF_LEVEL_3)[kind],
        level=(2, 4) if kind in EVENTS else LEVEL_3,
    )
    assert gap_to_roadrunner(path) < 1e-5


@pytest.mark.parametrize(
    ("values", "made"),
    [
        ({}, 10),
        ({"day": 4}, 16),
        ({"on": 0}, 0),
        ({"day": 16}, 0),
        ({"day": -1}, 0),
        ({"k": 3}, 30),
    ],
)
def test_a_timed_event_follows_its_parameters_and_needs_no_trigger(sbml, values, made):
    path = sbml(
        {"X": 0},
        {"k": 1, "first_k": 0, "day": 10, "first_day": 0, "on": 1, "open": 0, "inflow": 0},
        ["-> X : inflow"],
        rules=["first_day = day", "first_k = k", "inflow := open * k"],
        events=[event("on == 1 && time > first_day && time < 15", delay=0, open=1, k="first_k")],
    )
    model = et.load(path).with_parameters(**values)
    assert et.solve(model, t_end=20)["X"][-1] == pytest.approx(made)
    assert "when" not in model.to_toml()


def test_a_delay_that_was_zero_cannot_be_lengthened_unseen(sbml):
    path = sbml(parameters=RATES | {"wait": 0}, events=[event("I > 50", delay="wait", beta=0)])
    with pytest.raises(et.ModelError, match="wait == 0"):
        et.load(path).with_parameters(wait=2)


# Rules and functions


def test_initial_assignments_read_rules_and_rules_read_reactions(sbml):
    path = sbml(
        SIR | {"$incidence": 0},
        RATES | {"N": 0, "half": 0, "first_half": 0, "first_flow": 0},
        ["S -> I : place * beta * S * I / (2 * first_half)", "I -> R : gamma * I * first_flow"],
        rules=[
            "half := N / 2 + time",
            "N := S + I + R",
            "first_half = half",
            "first_flow = incidence / 3",
            "R = 3 * I",
            "incidence := r1",
        ],
        volume=2.5,
    )
    assert gap_to_roadrunner(path) < 1e-5


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("sinh(1) + 2 * cosh(-2)", math.sinh(1) + 2 * math.cosh(2)),
        ("10 + quotient(-7, 2)", 7),
        ("10 + rem(-7, 2) + 3 * rem(7, -4)", 18),
        ("piecewise(1, implies(true, false), 2, implies(false, false), 3)", 2),
    ],
)
def test_functions(sbml, formula, value):
    path = sbml(rules=[f"R = {formula}"], level=(3, 2))
    assert et.load(path).start["R"] == pytest.approx(value)


RATE_RULES = {
    "a tally and a store": ["x' = r1", "W' = 0.5 * I - (0.2 + gamma) * W"],
    "a parameter that falls": ["beta' = -0.1 * (beta - 0.05)", "W' = W * (1 - W / 50)"],
    "either sign": ["x' = sin(time / 3) - 0.2 - x / 50", "W' = x / 10"],
}


@pytest.mark.parametrize("kind", RATE_RULES)
def test_rate_rules_match_roadrunner(sbml, kind):
    path = sbml(
        SIR | {"$W": 2},
        RATES | {"x": 1},
        rules=RATE_RULES[kind],
        events=[event("time > 20.5", W="W / 2", x="x - 1")],
        volume=2,
    )
    assert gap_to_roadrunner(path) < 1e-5


def test_at_another_size_counts_scale_but_rates_and_shares_do_not(sbml):
    path = sbml(
        SIR | {"$cases": 0, "$share": 0, "$N": 0},
        rules=["beta' = -0.1 * beta", "cases' = r1", "share := I / N", "N := S + I + R"],
    )
    model, _ = opened(path)
    small, large = et.solve(model), et.solve(model.with_size(10_000))
    for name, factor in {"beta": 1, "share": 1, "cases": 10, "N": 10}.items():
        assert large[name] == pytest.approx(factor * small[name], rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("species", "rules", "infected", "r0"),
    [
        (
            {"S": 1000, "E": 0, "I": 1},
            [
                "S' = -beta * S * I / 1000",
                "E' = beta * S * I / 1000 - onset * E",
                "I' = onset * E - gamma * I",
                "onset' = 0.2 - onset",
            ],
            ["E", "I"],
            3,
        ),
        ({"I": 1}, ["I' = (1 - gamma) * beta * I * (1000 - I) / 1000 - gamma * I"], ["I"], 2.7),
        ({"S": 1000, "I": 1}, ["S' = 0", "I' = I * (beta * S / 1000 - gamma)"], ["I"], 3),
        (  # Ross and Macdonald, for whom a generation is one bite
            {"x": 0.01, "y": 0},
            ["x' = beta * y * (1 - x) - gamma * x", "y' = 3 * x * (1 - y) - y"],
            ["x", "y"],
            3,
        ),
    ],
)
def test_people_given_by_rate_rules_have_an_r0_but_no_runs(sbml, species, rules, infected, r0):
    model, warnings = opened(sbml(species, RATES | {"onset": 0.2}, [], rules), infected=infected)
    assert "only the ODE can run" in warnings
    assert pytest.approx(r0) == et.analyze(model).R0
    with pytest.raises(et.ModelError, match="SBML rate rule"):
        et.simulate(model, "gillespie")


def test_a_record_that_needs_rate_of_is_left_out(sbml, caplog):
    path = sbml(
        parameters=RATES | {"peak_time": 0},
        events=[event("slope(I) < 0", peak_time="time")],
        functions={"slope": "lambda(a, NaN)"},
    )
    path.write_text(path.read_text().replace("slope", "rateOf"))  # which Level 2 lacks
    with caplog.at_level("INFO", "epitwin"):
        assert "peak_time" not in et.load(path).parameters
    assert "all but peak_time" in caplog.text


# What is refused


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"events": [event("I > 50", delay=2, beta=0)]}, 'event "1": a delay'),
        ({"events": [event("time > 5", delay="I", beta=0)]}, "a delay that varies"),
        ({"events": [event("time > 5", delay=-1, beta=0)]}, "a delay of -1"),
        ({"events": [event("I > 50", priority=1, beta=0)], "level": LEVEL_3}, "a priority"),
        ({"events": [event("rateOf(I) < 0", beta=0)], "level": (3, 2)}, "function 'rateOf'"),
        ({"events": [event("I > 50", beta=0)], "rules": ["beta := 1"]}, "a rule sets too"),
        ({"rules": ["S' = 1"]}, "'S', which has a rule too"),
        ({"rules": ["place' = 1"]}, "'place', whose size varies"),
        ({"rules": ["beta := 1", "beta' = 1"]}, "'beta' has 2 rules"),
        ({"rules": ["beta := gamma", "gamma = beta"]}, "defined by each other"),
    ],
)
def test_refusals(sbml, keys, named):
    with pytest.raises(et.ModelError, match=named):
        et.load(sbml(**keys))


def test_a_species_is_never_held_at_zero_where_sbml_takes_it_below(sbml):
    keys = {"species": {"S": 10, "V": 0}, "parameters": {"v": 2}, "reactions": ["S -> V : v"]}
    model = et.load(sbml(**keys))
    assert et.solve(model, t_end=4)["S"][-1] == pytest.approx(2)
    with pytest.raises(et.ModelError, match='reactions take S below 0": at t = 5,'):
        et.solve(model, t_end=6)
    stopping = et.load(sbml(**keys, events=[event("S <= 0", v=0)]))
    assert et.solve(stopping, t_end=6)["V"][-1] == pytest.approx(10)


# Annotations


LAYOUT = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1"'


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<sbml ", f'<sbml {LAYOUT} layout:required="false" '),
        ("<model>", "<model><annotation/><annotation><é/></annotation>"),
        ("<model>", '<model metaid="1 2" sboTerm="none">'),
    ],
)
def test_invalid_annotations_bring_only_a_warning(sbml, old, new):
    path = sbml()
    clean = et.load(path).to_toml()
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.warns(et.ModelWarning, match="annotations or layout are not valid"):
        assert et.load(path).to_toml() == clean


def test_invalid_mathematics_is_refused_at_its_own_line_beside_an_invalid_annotation(sbml):
    path = sbml()
    text = path.read_text().replace("<model>", "<model><annotation/><annotation>\n\n</annotation>")
    path.write_text(text.replace("<divide/>", "<divided/>"))
    line = text[: text.index("<divide/>")].count("\n") + 1
    with pytest.raises(et.ModelError, match=f"not valid SBML, at line {line}:"):
        et.load(path)


# The population

BY_N = "S -> I : beta * S * I / N"
RECOVERY = FLOWS[1]


@pytest.mark.parametrize(
    ("more", "reactions", "left_out"),
    [
        ({"$N": 1000}, [BY_N, RECOVERY], {"N": "total"}),
        ({"N": 990}, FLOWS, {"N": "total"}),
        ({"$N": 5000}, [BY_N, RECOVERY], {"N": "total"}),
        ({"$N": 1000}, ["S -> I : S * I / (N - R)", RECOVERY], {"N": "total"}),
        ({"N": 1000}, [BY_N, RECOVERY, "-> S + N : 1", "I + N -> : I"], {"N": "total"}),
        ({"C": 10}, ["S -> I + C : S * I", RECOVERY], {"C": "tally"}),
        ({"C": 10}, [*FLOWS, "-> C : I"], {"C": "tally"}),
        ({"cumulative": 5, "D": 5}, [*FLOWS, "I -> cumulative + D : I"], {"cumulative": "tally"}),
        ({"$B": 1}, [*FLOWS, "B -> S : B"], {"B": "placeholder"}),
        ({"W": 500}, [*FLOWS, "-> W : I", "W -> : W"], {"W": "reservoir"}),
        ({"D": 5}, [*FLOWS, "I -> D : I"], {}),
        ({"V": 1000}, ["S -> I : S * I / (S + I + R + V)", RECOVERY], {}),
        ({"V": 300}, FLOWS, {}),
    ],
)
def test_what_holds_no_individuals_is_left_out_of_the_size(sbml, more, reactions, left_out):
    model, warnings = opened(sbml(SIR | more, reactions=reactions))
    assert set(model.compartments) - set(model.population) == left_out.keys()
    assert all(f"{name} (a {role})" in warnings for name, role in left_out.items())
    assert bool(warnings) == bool(left_out)
    assert ("continuous" in model.to_toml()) == ("placeholder" in left_out.values())


def test_a_total_follows_the_size_and_the_start(sbml):
    model, _ = opened(sbml(SIR | {"$N": 1000}, reactions=[BY_N, RECOVERY]))
    village = model.with_size(200).with_start(I=1)
    assert village.start == pytest.approx({"S": 199, "I": 1, "R": 0, "N": 200})
    expected = et.solve(et.load("sir").with_size(200).with_start(I=1), t_end=50)
    assert et.solve(village, t_end=50)["R"] == pytest.approx(expected["R"], rel=1e-6)
    with pytest.warns(et.ModelWarning, match="N is still 1,000. .* give --size 200"):
        model.with_start(S=199, I=1)


def test_a_population_that_is_given_replaces_the_guess(sbml, cli):
    path = sbml(SIR | {"$N": 1000}, reactions=[BY_N, RECOVERY])
    assert et.load(path, population=["S", "I", "R", "N"]).size == 2000
    assert et.Model(extends=str(path), population=["S"]).size == 990
    assert et.load("sir", population=["I"]).size == 10
    code, out, err = cli("run model.xml --population S,R --size 99 --points 2")
    assert (code, err) == (0, "")
    assert "0,0.0,99.0,1.0,0.0,100.0" in out


def test_a_reservoir_beside_a_total_is_no_host(sbml):
    reactions = ["S -> I : beta * S * W / N", RECOVERY, "-> W : I", "W -> : W"]
    model, _ = opened(sbml(SIR | {"W": 0, "$N": 1000}, reactions=reactions), infected=["I", "W"])
    assert pytest.approx(3) == et.analyze(model).R0
