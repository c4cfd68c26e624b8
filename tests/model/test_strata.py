"""Several strata on one compartment. Each has two labels, so that no mix-up shows by its size."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epitwin as et

BOTH = ["age", "place"]
STRATA = {"age": ["<65", ">=65"], "place": ["town", "village"]}
CONTACTS = np.array([[0.9, 0.1], [0.6, 0.4]])
TRAVEL = np.array([[0, 1], [3, 0]])
RISK = np.array([1, 2.5])
START = np.array([[30, 20], [12, 35]])
CASES = np.array([[3, 0], [0, 0]])


@pytest.fixture
def keys():
    return {
        "infected": ["I"],
        "t_end": 12,
        "strata": STRATA,
        "compartments": {
            "S": {"by": BOTH, "start": START},
            "I": {"by": BOTH, "start": CASES},
            "R": {"by": "age", "start": 0},
        },
        "parameters": {
            "C": CONTACTS,
            "P": {"value": TRAVEL, "shape": ["place", "place"]},
            "risk": {"value": RISK, "shape": ["age"]},
        },
        "transitions": [
            {"name": "infection", "from": "S", "to": "I", "rate": "0.02 * risk * S * (C @ I)"},
            {"name": "recovery", "from": "I", "to": "R", "rate": "[[0.2, 0.3]] * I"},
            {"name": "travel", "from": "I", "to": "I", "rate": "0.1 * I", "routing": "P"},
            {"name": "ageing", "from": "S[<65]", "to": "S[>=65]", "rate": "0.05 * S[<65]"},
        ],
    }


def by_hand(t, y):
    S, I = y[:8].reshape(2, 2, 2)
    infection = 0.02 * RISK[:, None] * S * (CONTACTS @ I)
    recovery = np.array([0.2, 0.3]) * I
    travel = 0.1 * (I @ TRAVEL - I * TRAVEL.sum(axis=1))
    ageing = 0.05 * np.array([-S[0], S[0]])
    return [*(ageing - infection).flat, *(infection - recovery + travel).flat, *recovery.sum(1)]


def test_the_ode_is_the_one_written_by_hand(keys):
    curve = et.solve(et.Model(**keys), points=2)
    expected = solve_ivp(by_hand, (0, 12), [*START.flat, *CASES.flat, 0, 0], rtol=1e-10, atol=1e-12)
    assert curve.columns[:3] == ("S[<65,town]", "S[<65,village]", "S[>=65,town]")
    assert np.allclose(curve.values[0, -1], expected.y[:, -1], rtol=1e-6)


def test_every_engine_has_the_ode_as_its_mean_where_rates_are_linear(stochastic, keys, has_mean):
    keys["transitions"][0]["rate"] = "0.1 * risk * S"
    model = et.Model(**keys)
    runs = et.simulate(model, stochastic, runs=100, seed=1, t_end=3, points=2).values[:, -1]
    curve = et.solve(model, t_end=3, points=2).values[0, -1]
    assert all(has_mean(column, mean) for column, mean in zip(runs.T, curve, strict=True))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ('sum(S, "age")', START.sum(axis=0)),
        ("max(S, 'place')", START.max(axis=1)),
        ('S / sum(S, "place")', START / START.sum(axis=1, keepdims=True)),
        ('S / sum(S, "age")', START / START.sum(axis=0)),
        ('sum(S, "place") * sum(S, "age")', np.outer(START.sum(axis=1), START.sum(axis=0))),
        ("S * [[1], [10]]", START * [[1], [10]]),
        ("(S.T * risk).T", START * RISK[:, None]),
        ("S @ P", START @ TRAVEL),
        ("P @ S", START @ TRAVEL.T),
        ('sum(C @ S, "age")', (CONTACTS @ START).sum(axis=0)),
        ("risk @ S", RISK @ START),
        ("S[village]", START[:, 1]),
        ("S[:, village] * risk", START[:, 1] * RISK),
        ("S[>=65, town]", START[1, 0]),
    ],
)
def test_strata_are_matched_by_name_and_otherwise_as_in_numpy(keys, expression, expected):
    curve = et.solve(et.Model(**keys, derived={"x": expression}, ratios=["x"]), t_end=0.01)
    assert np.allclose(curve.values[0, 0, 10:], np.ravel(expected))


@given(st.permutations("abc"), st.permutations("abc"), st.sampled_from("abc"), st.booleans())
def test_the_order_of_three_strata_changes_nothing(source, target, over, multiplies):
    start = np.arange(1.0, 9).reshape(2, 2, 2)
    weights = "M @ S" if multiplies else f'S / sum(S, "{over}")'
    model = et.Model(
        strata=dict.fromkeys("abc", 2),
        compartments={
            "S": {"by": source, "start": np.einsum(f"abc->{''.join(source)}", start).tolist()},
            "X": {"by": target},
        },
        parameters={"M": {"value": CONTACTS, "shape": [over, over]}},
        transitions=[{"to": "X", "rate": weights}],
    )
    axis = "abc".index(over)
    expected = start / start.sum(axis, keepdims=True)
    if multiplies:
        expected = np.moveaxis(np.tensordot(CONTACTS, start, (1, axis)), 0, axis)
    found = et.solve(model, t_end=1, points=2).values[0, -1, 8:]
    assert np.allclose(found, np.einsum(f"abc->{''.join(target)}", expected).ravel())


@pytest.mark.parametrize(
    ("transition", "message"),
    [
        ({"from": "R", "rate": 'sum(I, "age")'}, "is split by place, but must be by age"),
        ({"from": "R", "rate": "I"}, "Add up a stratum"),
        ({"from": "I", "rate": "sum(I, age)"}, "put it in quotes"),
        ({"from": "I", "rate": 'sum(R, "place")'}, "not split by place"),
        ({"from": "I", "rate": "I[town, <65]"}, "unknown label 'town' of age"),
        ({"from": "I[<65,twon]", "rate": 1}, "Did you mean 'town'"),
        ({"from": "I", "to": "I", "rate": 1, "routing": "C"}, "could be among age or place"),
        ({"from": "I[<65]", "to": "R", "rate": 1}, "have different strata"),
    ],
)
def test_a_mix_up_of_strata_is_refused(keys, transition, message):
    with pytest.raises(et.ModelError, match=message):
        et.Model(**keys | {"transitions": [transition]})


def test_a_plain_list_goes_with_the_last_stratum_and_says_so(keys):
    with pytest.warns(et.ModelWarning, match="taken to be by place"):
        model = et.Model(**keys, derived={"x": "S * [1, 10]"}, ratios=["x"])
    assert np.allclose(et.solve(model, t_end=0.01).values[0, 0, 10:], (START * [1, 10]).ravel())


def test_a_source_that_lacks_a_stratum_needs_shares(keys):
    keys["transitions"] = [{"from": "R", "to": "S", "rate": "R"}]
    with pytest.warns(et.ModelWarning, match="to each at the whole rate"):
        et.Model(**keys)
    keys["transitions"][0]["rate"] = "R * shares"
    keys["parameters"]["shares"] = {"value": [0.5, 0.5], "shape": ["place"]}
    keys["compartments"]["R"]["start"] = 1
    assert et.solve(et.Model(**keys), t_end=1)["R[<65]"][-1] == pytest.approx(np.exp(-1))


def test_labels_select_in_flags_and_outcomes_and_survive_saving(keys, cli):
    et.Model(**keys).save("two.toml")
    code, out, _ = cli("run two.toml --points 2 --start I[>=65,village]=2,I[town]=4,0")
    first = next(csv.DictReader(io.StringIO(out)))
    cases = [float(first[f"I[{cell}]"]) for cell in ("<65,town", ">=65,town", ">=65,village")]
    assert code == 0 and cases == [4, 0, 2]

    outcomes = {"old": "total(infection[>=65,:])", "town": "final(S[town])"}
    [row] = et.risk(et.load("two.toml"), outcomes=outcomes, runs=2, seed=1, exact=False).rows
    curve = et.solve(et.load("two.toml"), flows=True)
    old = curve["infection[>=65,town]"] + curve["infection[>=65,village]"]
    assert row.outcomes["old"].ode == pytest.approx(old[-1], rel=1e-5)
    town = curve["S[<65,town]"] + curve["S[>=65,town]"]
    assert row.outcomes["town"].ode == pytest.approx(town[-1], rel=1e-5)


def test_a_labelled_table_is_put_in_order_wherever_it_is_given(keys):
    transposed = pd.DataFrame(START.T, STRATA["place"], STRATA["age"]).iloc[::-1]
    keys["parameters"]["M"] = {"value": 1, "shape": BOTH}
    model = et.Model(**keys).with_parameters(M=transposed).with_start(I=transposed, S=0, R=0)
    assert np.array_equal(model.parameters["M"], START)
    assert model.start["I[<65,village]"] == START[0, 1]
