"""R0 against closed forms, on models unlike the catalog's."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epitwin as et

INFECTION, RECOVERY = "S -> I : 0.3 * S * I / N", "I -> R : 0.1 * I"
DEATHS = "S -> : 0.01 * S", "I -> : 0.01 * I", "R -> : 0.01 * R"
SEASON = "(1 + 0.5 * cos(2 * pi * t / 365))"


@pytest.fixture
def analysed(build):
    def analysis(*lines, counts=None, infected=("I",), **keys):
        counts = counts or {"S": 990, "I": 10, "R": 0}
        derived = {"N": " + ".join(counts)}
        return et.analyze(build(counts, *lines, infected=infected, derived=derived, **keys))

    return analysis


@pytest.mark.parametrize(
    ("name", "R0", "infections", "state"),
    [
        ("second-route", 3.9, ["infection", "household"], {"S": 1000}),
        ("shrinking", 0.25 / 0.11, ["infection"], {"S": 1000}),
        ("reinfection", 3, ["infection", "again"], {"S": 1000}),
        ("commuters", 1.149367, ["S->I"], {"S[town]": 500, "S[farm]": 500}),
        ("summer-start", 1.5, ["infection"], {"S": 1000}),
        ("cholera", 2, ["infection"], {"S": 1000}),
        ("empty-group", 2, ["infection"], {"S[a]": 1000}),
        ("imports", 0.5, ["infection", "import"], {"S": 200}),
    ],
)
def test_R0_and_what_it_rests_on(case, name, R0, infections, state):
    result = et.analyze(case(name))
    assert pytest.approx(R0, abs=5e-7) == result.R0 and result.infections == infections
    assert {name: x for name, x in result.R0_state.items() if x} == pytest.approx(state)
    assert f"Counted as new infections: {', '.join(infections)}." in str(result)
    assert "R0 is taken at S" in str(result) and "The start is S" in str(result)


@pytest.mark.parametrize(
    ("lines", "susceptible"),
    [
        ([" -> S : 0.03 * N"], 1),
        ([" -> S : 0.03 * N", "S -> R : 0.02 * S"], 0.03 / 0.05),
        ([" -> S : 0.005 * N", "S -> R : 0.02 * S"], 0.005 / 0.025),
        ([], 1),
        ([" -> S : 0.01 * (1 + sin(2 * pi * t / 365)) * N"], 1),
    ],
)
def test_populations_that_grow_or_shrink(analysed, lines, susceptible):
    assert (
        pytest.approx(susceptible * 0.3 / 0.11) == analysed(INFECTION, RECOVERY, *DEATHS, *lines).R0
    )


@pytest.mark.parametrize(
    ("counts", "lines", "R0"),
    [
        ({"S": 100, "V": 0, "R": 890}, ["S -> V : 0.02 * S", "V -> S : 0.01 * V"], 1),
        ({"S": 690, "V": 300, "R": 0}, [], 2.1),
        ({"S": 0, "R": 990}, ["R -> I : 0.03 * R * I / N"], 3),
        ({"S": 90, "R": 900}, ["R -> I : 0.5 * R * I / N"], 3),
        ({"S": 990, "V": 0, "R": 0}, ["S -> V : 0.02 * S"], 3),
        ({"V": 297, "S": 693, "R": 0}, ["V -> I : 0.06 * V * I / N", "R -> S : 0.01 * R"], 2.28),
    ],
)
def test_only_the_immunity_that_infection_gives_is_undone(analysed, counts, lines, R0):
    assert pytest.approx(R0) == analysed(INFECTION, RECOVERY, *lines, counts=counts | {"I": 10}).R0


def test_a_guess_at_who_is_susceptible_is_shown(analysed):
    counts = {"S": 90, "I": 10, "R": 900}
    result = analysed(INFECTION, RECOVERY, "R -> I : 0.5 * R * I / N", counts=counts)
    assert "Either of S and R could be the fully susceptible" in str(result)


@pytest.mark.parametrize(
    ("flags", "R0"),
    [({}, 3.5), ({"infection": True}, 3.5), ({"infection": False}, 0.3 / (0.1 - 0.05))],
)
def test_a_flag_is_obeyed_and_changes_no_other_transition(flags, R0):
    household = {"name": "household", "from": "S", "to": "I", "rate": "0.05 * S * I / N"}
    assert (
        pytest.approx(R0) == et.analyze(et.Model(extends="sir", transitions=[household | flags])).R0
    )


def test_shedding_is_no_infection_but_an_infected_birth_is(analysed):
    lines = "S -> I : 0.00004 * S * B", "I -> R : 0.2 * I", " -> B : 10 * I", "B -> : B"
    water = analysed(*lines, counts={"S": 999, "I": 1, "R": 0, "B": 0}, infected=["I", "B"])
    assert pytest.approx(2) == water.R0 and water.infections == ["S->I"]
    births = " -> S : 0.01 * N - 0.004 * I", " -> I : 0.004 * I"
    assert pytest.approx(0.304 / 0.11) == analysed(INFECTION, RECOVERY, *DEATHS, *births).R0


def test_a_cell_that_bursts():
    model = et.Model(
        infected=["I", "V"],
        compartments={"T": 1000, "I": 0, "V": 10},
        transitions=[
            {"change": {"T": -1, "V": -1, "I": 1}, "rate": "0.0001 * T * V"},
            {"change": {"I": -1, "V": 50}, "rate": "0.5 * I"},
            {"from": "V", "rate": "2 * V"},
        ],
    )
    assert pytest.approx(50 * 0.1 / 2.1) == et.analyze(model).R0


def test_no_R0_where_it_would_be_wrong(analysed):
    assert "does not fall with their number" in analysed(INFECTION, RECOVERY, "I -> R : 2").reason
    assert "switches between" in analysed("S -> I : where(I >= 1, S * I / N, 0)", RECOVERY).reason
    uneven = "S -> I : (1 + 0.5 * cos(t) + 0.1 * cos(pi * t)) * S * I / N"
    assert "Give one `period`" in analysed(uneven, RECOVERY).reason
    with pytest.warns(et.ModelWarning, match="V passes the infection on"):
        assert et.analyze(et.Model(extends="host-vector", infected=["I"])).R0 is None


@pytest.mark.parametrize(
    ("beta", "keys", "R0", "period"),
    [
        ("where(t - 365 * floor(t / 365) < 100, 0.6, 0.1)", {}, (600 + 265) / 365, 365),
        ("max(0, sin(2 * pi * t / 365))", {}, 10 / math.pi, 365),
        ("0.3 * (1 + 0.5 * cos(pi * t / 5)) * (1 + 0.2 * sin(pi * t / 2))", {}, 3, 20),
        (f"0.3 * {SEASON} * where(t > 50, 0.1, 1)", {}, 3, 365),
        ("0.3 * (1 + 0 * cos(t))", {}, 3, None),
        ("interp(t, [0, 100, 365], [0.1, 0.5, 0.1])", {}, 1, None),
        ("interp(t, [0, 100, 365], [0.1, 0.5, 0.1])", {"period": 365}, 3, 365),
        ("b", {"events": [{"every": 10, "set": {"b": "0.6 - b"}}]}, 3, 20),
        ("b", {"events": [{"every": 10, "set": {"b": "0.9 * b"}}]}, 5, None),
        (
            "b",
            {
                "events": [
                    {"every": 9, "first": 3, "set": {"b": 0.2}},
                    {"every": 9, "set": {"b": 0.5}},
                ]
            },
            3,
            9,
        ),
        (
            "b",
            {"events": [{"every": 10, "move": {"from": "I", "to": "R", "fraction": 0.5}}]},
            0.5 / (0.1 + math.log(2) / 10),
            10,
        ),
    ],
)
def test_the_periodic_R0_of_one_stage_is_a_ratio_of_means(analysed, beta, keys, R0, period):
    result = analysed(f"S -> I : {beta} * S * I / N", RECOVERY, parameters={"b": 0.5}, **keys)
    assert (result.R0, result.period) == pytest.approx((R0, period))


def test_pulse_vaccination(analysed):
    """Shulgin, Stone and Agur (1998) give the cycle of the susceptibles."""
    pulse = {"every": 50, "move": {"from": "S", "to": "R", "fraction": 0.4}}
    result = analysed(INFECTION, RECOVERY, " -> S : 10", *DEATHS, events=[pulse])
    decay = math.exp(-0.01 * 50)
    after = 0.6 * (1 - decay) / (1 - 0.6 * decay)
    assert result.R0_state["S"] == pytest.approx(1000 * after)
    assert pytest.approx(0.3 / 0.11 * (1 - (1 - after) * (1 - decay) / 0.5)) == result.R0


def test_with_latency_the_periodic_R0_is_not_the_mean_one():
    result = et.analyze(et.Model(extends="seir", derived={"beta": "0.3 * (1 + cos(t / 5))"}))

    def drift(t, x):
        matrix = [[-0.2, 0.3 * (1 + math.cos(t / 5)) / result.R0], [0.2, -0.1]]
        return (matrix @ x.reshape(2, 2)).ravel()

    end = solve_ivp(drift, (0, 10 * math.pi), [1, 0, 0, 1], rtol=1e-11, atol=1e-12).y[:, -1]
    assert max(abs(np.linalg.eigvals(end.reshape(2, 2)))) == pytest.approx(1, abs=1e-6)
    assert result.R0 < 2.95


def test_a_forced_model_is_not_called_stable_from_its_first_day(case):
    result = et.analyze(case("summer-start"))
    [free] = result.equilibria
    assert free.stable is False and free.eigenvalues == [pytest.approx((0.05, 0))]
    assert result.R_start == pytest.approx(0.75)


def test_an_empty_group_changes_no_equilibrium(case):
    found = [
        (e.state["I[a]"], e.stable, e.eigenvalues)
        for e in et.analyze(case("empty-group")).equilibria
    ]
    assert found == [
        (0, False, [pytest.approx((0.1, 0))]),
        (pytest.approx(500), True, [pytest.approx((-0.1, 0))]),
    ]


def test_minor_outbreaks_of_cholera_count_people_only(case):
    minor = et.extinction(case("cholera"), runs=3000, seed=1, exact=False).rows[0].minor_outbreak
    sheds, infects = (
        10 / 0.2,
        0.04 * 0.999,
    )  # q = 1 / (1 + sheds * (1 - 1 / (1 + infects * (1 - q))))
    assert minor.branching == pytest.approx((1 + infects) / (infects * (1 + sheds)))
    assert abs(minor.simulated - minor.branching) < minor.ci[1] - minor.ci[0]


def test_branching_gives_no_certainty_where_the_susceptibles_are_on_their_way(case):
    minor = et.extinction(case("commuters"), runs=10, seed=1, exact=False).rows[0].minor_outbreak
    assert minor.branching is None and "holds the susceptibles fixed" in minor.reason


@pytest.mark.parametrize(
    ("closing", "opening", "keys"),
    [
        ({"at": [30, 130, 230]}, {"at": [100, 200]}, {"period": 100}),
        (
            {"when": "t - 100 * floor(t / 100) >= 30"},
            {"when": "t - 100 * floor(t / 100) < 30"},
            {},
        ),
        (
            {"when": "t >= shut", "set": {"b": 0.1, "shut": "shut + 100"}},
            {"every": 100},
            {"t_end": 40},
        ),
    ],
)
def test_terms_give_the_periodic_R0_however_they_are_written(analysed, closing, opening, keys):
    events = [{"set": {"b": 0.1}} | closing, {"set": {"b": 0.3}} | opening]
    lines, parameters = ("S -> I : b * S * I / N", RECOVERY), {"b": 0.3, "shut": 30}
    result = analysed(*lines, parameters=parameters, events=events, **keys)
    assert (result.R0, result.period) == pytest.approx((0.3 * 3 + 0.7 * 1, 100))


def test_a_trigger_that_fires_twice_in_its_period(analysed):
    pulse = {"move": {"from": "S", "to": "R", "fraction": 0.3}}
    day = "(t - 50 * floor(t / 50))"
    triggered = [{"when": f"abs({day} - 11) <= 1 or abs({day} - 21) <= 1"} | pulse]
    timed = [{"every": 50, "first": first} | pulse for first in (10, 20)]
    found, expected = (
        analysed(INFECTION, RECOVERY, "R -> S : 0.02 * R", events=events).R0
        for events in (triggered, timed)
    )
    assert found == pytest.approx(expected) and found < 2


@pytest.mark.parametrize(
    "timing", [{"every": 30, "first": 500}, {"when": "t > 20"}, {"at": [10, 20]}]
)
def test_an_event_that_is_no_season_is_left_out_by_name(analysed, timing):
    event = {"name": "campaign", "move": {"from": "S", "to": "R", "fraction": 0.5}} | timing
    result = analysed(INFECTION, RECOVERY, "R -> S : 0.001 * R", events=[event])
    assert pytest.approx(3) == result.R0
    assert 'leave out these events: event "campaign"' in str(result)


def test_an_outbreak_before_the_population_settles_is_pointed_out(analysed):
    lines = INFECTION, RECOVERY, "S -> V : 0.001 * S", "V -> I : 0.03 * V * I / N"
    result = analysed(*lines, counts={"S": 990, "V": 0, "I": 10, "R": 0})
    assert (result.R0, result.R_start) == pytest.approx((0.3, 3))
    assert "there can be a large outbreak first" in str(result)


def test_susceptibles_that_are_only_a_remainder(build):
    lines = " -> I : 0.3 * I * (1000 - I - R) / 1000", RECOVERY
    model = build({"I": 1, "R": 500}, *lines, infected=["I"])
    result = et.analyze(model)
    assert (result.R0, result.R_start) == pytest.approx((3, 1.5))
    minor = et.extinction(model, runs=50, seed=1, exact=False).rows[0].minor_outbreak
    assert (minor.simulated, minor.branching) == (None, pytest.approx(1 / 1.5))


@pytest.mark.parametrize("cases", ["1000 - S - R", "1000 * (1 - (S + R) / 1000)"])
def test_cases_written_as_what_a_fixed_total_leaves(build, cases):
    lines = f"S -> I : 0.3 * S * ({cases}) / 1000", RECOVERY
    closed = build({"S": 990, "I": 10, "R": 0}, *lines, infected=["I"])
    assert [et.analyze(closed.with_size(n)).R0 for n in (1000, 1234)] == pytest.approx([3, 3])
    with_births = build({"S": 990, "I": 10, "R": 0}, *lines, " -> S : 10", *DEATHS, infected=["I"])
    result = et.analyze(with_births)
    assert result.R0 is None and "Write it with the infected" in result.reason


@pytest.mark.parametrize(("I", "R"), [([10, 0], 0), ([9, 1], 0), ([9, 0], [0, 1])])
def test_nobody_susceptible_is_put_in_a_ward_that_only_cases_enter(I, R):
    starts = {"S": [990, 0], "I": I, "R": R}
    model = et.Model(
        infected=["I"],
        strata={"place": ["home", "ward"]},
        compartments={name: {"by": "place", "start": start} for name, start in starts.items()},
        transitions=[
            {"from": "S", "to": "I", "rate": "[0.3, 0.6] * S * I / (S + I + R)"},
            {"from": "I", "to": "R", "rate": "0.1 * I"},
            {"from": "I[home]", "to": "I[ward]", "rate": "0.05 * I[home]"},
        ],
    )
    assert pytest.approx(0.3 / 0.15) == et.analyze(model).R0


def test_a_term_whose_next_start_is_past_the_end_is_part_of_the_season(analysed):
    events = [{"at": [100, 465], "set": {"b": 0.05}}, {"at": 365, "set": {"b": 0.3}}]
    keys = {"parameters": {"b": 0.3}, "events": events, "period": 365, "t_end": 730}
    result = analysed("S -> I : b * S * I / N", RECOVERY, **keys)
    assert pytest.approx((100 * 3 + 265 * 0.5) / 365) == result.R0


def test_a_group_that_ageing_empties_is_pointed_out(analysed):
    lines = INFECTION, RECOVERY, "S -> Old : S / 7000", "Old -> I : 0.2 * Old * I / N"
    result = analysed(*lines, counts={"S": 500, "Old": 490, "I": 10, "R": 0})
    assert pytest.approx(2) == result.R0
    assert "nobody is left in S in the end" in str(result)
