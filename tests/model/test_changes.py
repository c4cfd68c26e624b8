"""Events that move a count, change a stay, or set a part of an array."""

import math

import numpy as np
import pytest

import epitwin as et


def ends(model, engine, runs=1, **how):
    result = et.simulate(model, engine, runs=runs, seed=1, points=2, **how)
    return {name: result[name][..., -1] for name in result.columns}


@pytest.mark.parametrize(("size", "moved"), [(1000, (300, 200)), (400, (300, 100)), (90, (90, 0))])
def test_a_count_moves_exactly_or_all_that_there_are(engine, build, size, moved):
    moves = [{"from": "S", "to": "A", "count": "doses"}, {"from": "S", "to": "B", "count": 200}]
    keys = {"parameters": {"doses": 300}, "events": [{"at": 10, "move": moves}]}
    model = build({"S": 1000, "A": 0, "B": 0}, "A -> B : 0 * A", **keys).with_size(size)
    found = ends(model, engine, t_end=10)
    assert (found["A"], found["B"], found["S"]) == (*moved, size - sum(moved))


def test_together_a_count_is_taken_from_those_whom_the_fractions_leave(engine, build, has_mean):
    moves = [
        {"from": "S", "to": "A", "count": 30},
        {"from": "A", "to": "C", "count": 100},
        {"from": "S", "to": "B", "fraction": 0.4},
    ]
    events = [{"at": 1, "together": True, "move": moves}]
    model = build({"S": 100, "A": 5, "B": 0, "C": 0}, "A -> B : 0 * A", events=events)
    found = ends(model, engine, runs=50, t_end=1)
    assert (found["A"] == 30).all() and (found["C"] == 5).all() and has_mean(found["B"], 40)


def test_a_count_is_drawn_evenly_from_the_stages_of_a_stay(engine, has_mean):
    """Of 40 who are midway, each is one of the 10 removed with the same chance."""
    stay = {"distribution": "gamma", "shape": 3, "mean": 3}
    model = et.Model(
        compartments={"I": 40, "R": 0, "Q": 0},
        transitions=[{"from": "I", "to": "R", "dwell": stay}],
        events=[{"at": 1, "move": {"from": "I", "to": "Q", "count": 10}}],
    )
    found = ends(model, engine, runs=300, t_end=3)
    left_at_1, left_at_3 = 2.5 * math.exp(-1), 8.5 * math.exp(-3)
    assert np.allclose(found["Q"], 10)
    assert has_mean(found["I"], (40 * left_at_1 - 10) * left_at_3 / left_at_1)


def test_the_master_equation_moves_a_count(build):
    """Three of five cases are taken away at t = 0, and the others end at rate 1."""
    events = [{"at": 0, "move": {"from": "I", "to": "R", "count": 3}}]
    model = build({"I": 5, "R": 0}, "I -> R : I", infected=["I"], events=events)
    [row] = et.extinction(model, runs=8, seed=1, t_end=1).rows
    assert row.extinct_by.exact == pytest.approx((1 - math.exp(-1)) ** 2, rel=1e-6)


def test_one_count_for_a_compartment_with_strata_is_shown_to_be_for_each(build):
    keys = {"strata": {"age": 2}, "events": [{"at": 1, "move": {"from": "S", "count": 3}}]}
    with pytest.warns(et.ModelWarning, match="out of each stratum of S"):
        model = build({"S": {"by": "age", "start": 10}}, "S -> : 0 * S", **keys)
    assert ends(model, "ode") == {"S[1]": 7, "S[2]": 7}


def test_a_count_that_rounds_away_brings_a_warning(build):
    with pytest.warns(et.ModelWarning, match="round the count"):
        build({"S": 9}, "S -> : S", events=[{"every": 1, "move": {"from": "S", "count": 0.4}}])


def test_a_move_that_is_written_as_a_loss_and_a_gain_brings_a_warning(build):
    lines = " -> E : S * I", "E -> : 2 * E", " -> I : 2 * E", "I -> R : I"
    with pytest.warns(et.ModelWarning, match="write them as one transition"):
        build({"S": 9, "E": 0, "I": 1, "R": 0}, *lines, infected=["E", "I"])


def staying(stay, events, **keys):
    transitions = [{"from": "I", "to": "R", "dwell": stay}]
    keys = {"compartments": {"I": 20, "R": 0}, "transitions": transitions} | keys
    return et.Model(parameters={"days": 4}, events=events, **keys)


def test_a_shorter_mean_speeds_up_the_stays_under_way(engine, has_mean):
    """By t = 2 they have gone through 1 / 4 + 1 / 1 of a mean."""
    stay = {"distribution": "gamma", "shape": 2, "mean": "days"}
    model = staying(stay, [{"at": 1, "set": {"days": 1}}])
    assert has_mean(ends(model, engine, runs=300, t_end=2)["I"], 20 * 3.5 * math.exp(-2.5))


def test_agents_stretch_a_fixed_stay_that_goes_on_among_strata():
    """A quarter of it goes by t = 1, and a quarter more by 1.5. The rest then takes 2."""
    stay = {"distribution": "fixed", "mean": "days * [1, 2]", "restart": False}
    events = [
        {"at": 1, "set": {"days": 2}},
        {"at": 1.5, "move": {"from": "I[1]", "to": "I[2]", "fraction": 1}},
    ]
    compartments = {"I": {"by": "place", "start": [5, 0]}, "R": 0}
    model = staying(stay, events, strata={"place": 2}, compartments=compartments)
    assert [ends(model, "mesa", t_end=t)["R"] for t in (3.499, 3.501)] == [0, 5]


def test_a_stay_keeps_its_shape():
    shorter = [{"at": 1, "set": {"days": 1}}]
    staying({"distribution": "lognormal", "mean": "days", "sd": "days / 3"}, shorter)
    with pytest.warns(et.ModelWarning, match="its sd changes in proportion"):
        staying({"distribution": "lognormal", "mean": "days", "sd": 1}, shorter)
    for stay in (
        {"distribution": "gamma", "mean": "days", "shape": "days"},
        {"distribution": "lognormal", "mean": "days", "sd": "sqrt(days)"},
    ):
        with pytest.raises(et.ModelError, match="not its shape"):
            staying(stay, shorter)


def test_a_stay_of_no_length_stops_the_run(engine):
    stay = {"distribution": "gamma", "shape": 2, "mean": "days"}
    with pytest.raises(et.ModelError, match="t = 1"):
        ends(staying(stay, [{"at": 1, "set": {"days": 0}}]), engine)


def test_an_element_that_is_set_leaves_the_others_following(engine, build, has_mean):
    events = [
        {"at": 1, "set": {"births[old]": 0, "M[young]": [0, 2]}},
        {"at": 2, "set": {"k": 30}},
    ]
    parameters = {"k": 10, "births": "k * [1, 2]", "M": [[1, 0], [0, 1]]}
    keys = {"strata": {"age": ["young", "old"]}, "parameters": parameters, "events": events}
    model = build({"X": {"by": "age", "start": 0}}, " -> X : births @ M", **keys)
    found = ends(model, engine, runs=100, t_end=3)
    assert has_mean(found["X[young]"], 10) and has_mean(found["X[old]"], 20 + 20 + 60)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"b[odl]": 1}}, "unknown label 'odl'. Did you mean 'old'"),
        ({"set": {"b[old]": [1, 2]}}, "is a list of 2, but must be a single number"),
        ({"move": {"from": "X", "count": [1, -1]}}, "count must be at least 0"),
        ({"move": {"from": "X", "count": 1, "fraction": 1}}, "and not both"),
    ],
)
def test_a_slip_in_an_event_is_named(build, event, message):
    keys = {"strata": {"age": ["young", "old"]}, "parameters": {"b": [1, 2]}}
    with pytest.raises(et.ModelError, match=message):
        build({"X": {"by": "age"}}, " -> X : b", events=[{"at": 1} | event], **keys)
