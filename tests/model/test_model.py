"""Definitions, expressions and their errors."""

import math
import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epitwin as et
from epitwin.model.codegen import function
from epitwin.model.distributions import DISTRIBUTIONS, Distribution
from epitwin.model.graph import TIME
from epitwin.model.handle import system_of

BASE = 'extends = "sir"\n'
DECAY = [{"from": "X", "rate": "X"}]


def value(text, **parameters):
    return et.Model(
        compartments={"X": 1}, parameters={**parameters, "it": text}, transitions=DECAY
    ).parameters["it"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * 3 ^ 2", 18),
        ("-2 ** 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("2 ^ -1", 0.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("0 / 0", 0),
        ("1 < 2 < 3", 1),
        ("3 > 2 > 2", 0),
        ("not 1 == 2 and (0 or 5)", 1),
        ("1 != 1", 0),
        ("cos(pi) + abs(-2) + floor(2.7) + sqrt(16) + log(exp(2))", 9),
        ("min(3, 1, 2) + max([4, 5])", 6),
        ("sum([[1, 2], [3, 4]].T @ [1, 10])", 73),
        ("where(0, 1 / 0, 2)", 2),
        ("[5, 6, 7][2]", 6),
        ("interp(1.5, [1, 2], [10, 20]) + interp(9, [1, 2], [10, 20])", 35),
        ("1e-3 * .5E+3", 0.5),
    ],
)
def test_expressions(text, expected):
    assert value(text) == pytest.approx(expected)


expressions = st.recursive(
    st.sampled_from(["X", "Y", "t", "2", "0.5"]),
    lambda inner: (
        st.builds(
            "({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "<", ">="]), inner
        )
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "abs", "floor", "-"]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds("({} ** {})".format, inner, st.sampled_from("23"))
        | st.builds("where({}, {}, {})".format, inner, inner, inner)
    ),
    max_leaves=8,
)


@settings(max_examples=300)
@given(expressions, st.tuples(*[st.floats(0.1, 9).map(lambda x: round(x, 3) + math.pi / 1e4)] * 3))
def test_generated_code_matches_python_and_stays_within_its_bounds(text, point):
    system = system_of(
        et.Model(compartments={"X": 1, "Y": 1}, transitions=[{"to": "X", "rate": text}])
    )
    names = {
        "sin": math.sin,
        "cos": math.cos,
        "floor": math.floor,
        "where": lambda c, a, b: a if c else b,
    }
    try:
        expected = 1.0 * eval(text, names | dict(zip(["X", "Y", "t"], point, strict=True)))
    except ZeroDivisionError:
        return
    [found] = function(system.graph, system.rates)(list(point[:2]), point[2])
    assert (
        found
        == pytest.approx(expected, abs=1e-9)
        == system.graph.evaluate(system.rates, point, point[2])[0]
    )
    [(low, high)] = system.graph.ranges(system.rates, lambda i: (point[i] - 0.7, point[i] + 0.4))
    assert point[TIME] == point[2] and low - 1e-9 <= found <= high + 1e-9


TOKENS = [
    *"XYP12+-*/^@()[],<.'\"\\ \n",
    ".T",
    "**",
    "==",
    "not ",
    "where(",
    "interp(",
    "sum(",
    "1e999",
    "__import__",
    "β",
]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_model_or_a_model_error(text):
    keys = {"compartments": {"X": 1, "Y": 2}, "parameters": {"P": [[1, 2], [3, 4]]}}
    try:
        model = et.Model(**keys, transitions=[{"from": "X", "rate": text}])
    except et.ModelError as error:
        assert str(error).startswith("model, transition")
    else:
        assert len(system_of(model).rates) == 1


KEYS = (
    "compartments parameters derived strata start transitions events individuals infected "
    "size t_end by value from to rate at when set move dwell change shape file S beta"
)
junk = st.recursive(
    st.sampled_from([0, -1, 2.5, 1e308, 10**400, math.nan, True, None, "", "S", "beta", "gamma"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=3)
    ),
    max_leaves=6,
)


@pytest.mark.filterwarnings("ignore::epitwin.ModelWarning")
@settings(max_examples=500)
@given(st.sampled_from(KEYS.split()[:11]), junk)
def test_any_keys_give_a_model_or_a_model_error(key, given):
    try:
        assert et.Model(extends="sir", **{key: given}).compartments
    except et.ModelError as error:
        assert str(error).startswith("model")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            BASE
            + '[[transitions]]\nname = "infection"\nfrom = "S"\nto = "I"\nrate = "bta * S * I"',
            'flu.toml, transition "infection": unknown name \'bta\' in rate "bta * S * I". '
            "Did you mean 'beta'?",
        ),
        (BASE + "[parameter]\nbeta = 1", "unknown key 'parameter'. Did you mean 'parameters'?"),
        (BASE + "[compartments]\nS = -5", 'compartment "S": the count is -5'),
        (BASE + "[compartments]\nt = 5", "is none of t, and, or, not"),
        (BASE + "[parameters]\nS = 5", "'S' is in both [compartments] and [parameters]"),
        (BASE + '[parameters]\na = "b"\nb = "a"', "are defined by each other"),
        (BASE + '[parameters]\na = "2 * t"', "Move it to [derived]"),
        (
            BASE + "[parameters]\nbeta = -1",
            'parameter "beta": it has the value -1, but must be at least 0',
        ),
        (
            BASE + 'conditions = ["beta < gamma"]',
            '"beta < gamma" must hold, but beta = 0.3, gamma = 0.1',
        ),
        (BASE + '[parameters]\nP = { file = "gone.csv" }', "gone.csv: No such file"),
        (BASE + '[compartments]\nS = { by = "age" }', "compartment \"S\": unknown stratum 'age'"),
        (BASE + '[derived]\nx = "open(1)"', "unknown function 'open'"),
        (BASE + '[derived]\nx = "S.__class__"', "expected an operator"),
        (BASE + '[derived]\nx = "' + "(" * 999 + '"', "nested more than 60 deep"),
        (
            BASE + '[[events]]\nat = 1\nwhen = "I > 2"\nset = { beta = 0 }',
            "event 1: give one of `at`",
        ),
        (BASE + "[strata]\nage = 1e9", "at most 20,000"),
        (BASE + "format = 2", "needs a newer epitwin"),
        ('extends = "flu.toml"', "it extends itself"),
        ('extends = "sri"', "unknown model 'sri'"),
        ("[compartments]\nS = 1", "a model needs `transitions`"),
        ("S = = 1", "not valid TOML: Invalid value (at line 1"),
        ("#" * 2_000_001, "larger than the limit of 2 MB"),
        (
            'extends = "multipatch-malaria"\n[parameters]\nP = [[0.5, 0.4], [0, 1]]',
            'parameter "P": row 1 sums to 0.9, but must sum to 1',
        ),
        (
            'extends = "multipatch-malaria"\n[parameters]\nalpha = [1, 2, 3]',
            'parameter "alpha": it is a list of 3, but needs the shape patch (2, from parameter P)',
        ),
    ],
    ids=lambda text: text[-30:],
)
def test_errors_say_where_and_what(tmp_path, text, message):
    (tmp_path / "flu.toml").write_text(text)
    with pytest.raises(et.ModelError, match=re.escape(message)):
        et.load(tmp_path / "flu.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows_editors(tmp_path, encoding):
    (tmp_path / "m.toml").write_bytes(
        (BASE + 'description = "Año"\n').replace("\n", "\r\n").encode(encoding)
    )
    assert et.load(tmp_path / "m.toml").description == "Año"


def test_a_model_too_large_to_expand_is_refused():
    keys = {"strata": {"g": 19_000}, "compartments": {"X": {"by": "g"}}, "transitions": DECAY}
    with pytest.raises(et.ModelError, match="more than 2,000,000 operations"):
        et.Model(**keys, derived={f"d{i}": f"X * {i + 2}" for i in range(200)})


def test_extending_replaces_by_name_and_warns_of_a_likely_slip():
    recovery = {"from": "I", "to": "R", "rate": "0.2 * I"}
    assert (
        pytest.approx(1.5)
        == et.analyze(et.Model(extends="sir", transitions=[recovery | {"name": "recovery"}])).R0
    )
    with pytest.warns(et.ModelWarning, match='write name = "recovery"'):
        assert pytest.approx(1) == et.analyze(et.Model(extends="sir", transitions=[recovery])).R0


def test_sizes_and_starts():
    sir = et.load("sir")
    assert (
        sir.with_size(500).with_start(I=1).start
        == {"S": 499, "I": 1, "R": 0}
        == sir.with_start(I=1).with_size(500).start
    )
    assert sir.start == {"S": 990, "I": 10, "R": 0}
    assert et.load("host-vector").with_size(200).with_start(I=5).start == {
        "S": 195,
        "I": 5,
        "W": 0,
        "M": 398,
        "V": 2,
    }
    assert sir.with_start(S=5, I=2).size == 7
    with pytest.raises(et.ModelError, match="add up to 5,000, but the size is 1,000"):
        sir.with_start(S=5000)
    with pytest.warns(et.ModelWarning, match="--start I=1"):
        et.simulate(sir.with_size(20), seed=1)
    with pytest.raises(AttributeError, match="immutable"):
        sir.name = "other"


@given(st.integers(20, 10**12))
def test_rounding_keeps_the_size_exact(size):
    system = system_of(et.load("seir-demography").with_size(size))
    assert system.whole_start.sum() == size
    assert abs(system.whole_start - system.start).max() < 1


@pytest.mark.parametrize("name", et.catalog())
def test_a_saved_model_loads_as_itself(tmp_path, name):
    model = et.load(name).with_size(333)
    model.save(tmp_path / "saved.toml")
    for copy in (et.load(tmp_path / "saved.toml"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(et.solve(copy, t_end=3).values, et.solve(model, t_end=3).values)


def test_a_saved_model_has_the_keys_that_were_given_in_their_order():
    stay = {"sd": 1, "distribution": "lognormal", "mean": "stay"}
    model = et.Model(
        parameters={"stay": {"max": 9, "value": 2}},
        transitions=[{"replace": False, "from": "X", "dwell": stay}],
        compartments={"X": 1},
    )
    saved = tomllib.loads(model.with_size(5).with_parameters(stay=3).to_toml())
    assert list(saved) == ["format", "size", "parameters", "transitions", "compartments"]
    assert list(saved["parameters"]["stay"].items()) == [("max", 9), ("value", 3)]
    assert list(saved["transitions"][0]) == ["replace", "from", "dwell"]
    assert list(saved["transitions"][0]["dwell"].items()) == list(stay.items())


class Uniform(Distribution):
    kind = "uniform"
    spread_key = "width"

    @classmethod
    def from_file(cls, mean, spread=0.0):
        return cls(mean, spread / math.sqrt(12))

    def draw(self, random):
        return self.mean + self.sd * math.sqrt(3) * random.uniform(-1, 1)

    def quadrature(self):
        points, weights = np.polynomial.legendre.leggauss(20)
        return self.mean + self.sd * math.sqrt(3) * points, weights / 2


def test_a_new_distribution_needs_only_its_class(monkeypatch):
    monkeypatch.setitem(DISTRIBUTIONS, Uniform.kind, Uniform)
    stay = {"distribution": "uniform", "mean": 5, "width": 4}
    model = et.Model(compartments={"X": 200}, transitions=[{"from": "X", "dwell": stay}], t_end=7)
    assert tomllib.loads(model.to_toml())["transitions"][0]["dwell"] == stay
    left = et.simulate(model, "mesa", seed=1, points=8)["X"][0]
    assert left[3] == 200 > left[5] > left[7] == 0
    with pytest.warns(et.ModelWarning, match="uniform stay .* by 19 exponential"):
        et.solve(model)


def test_a_file_of_format_1_with_every_key_still_opens():
    model = et.load(Path(__file__).parent.parent / "release" / "format-1.toml")
    assert model.start == {"S[young]": 99, "S[old]": 99, "I[young]": 2, "I[old]": 0, "D": 0}
    assert et.simulate(model, "mesa", seed=1)["ill"][0, 0] == 2


@pytest.mark.parametrize("strata", [10, 200, 300])
def test_a_list_of_a_parameter_and_a_count_is_right_in_a_large_model(strata):
    """A model with over 200 compartments is first measured on a graph that is thrown away."""
    model = et.Model(
        strata={"place": strata},
        compartments={"X": {"by": "place"}, "Y": 1, "Z": 0},
        parameters={"a": 5},
        transitions=[{"to": "Z", "rate": "sum([a, 2 * Y])"}],
    )
    assert et.solve(model, t_end=1, points=2)["Z"][-1] == pytest.approx(7)


def test_a_list_may_hold_arrays_of_no_axis():
    model = et.load("sir").with_parameters(beta=np.array(0.5))
    listed = et.Model(extends="sir", parameters={"weights": [np.array(2.0), np.array(3)]})
    assert model.parameters["beta"] == 0.5
    assert listed.parameters["weights"].tolist() == [2, 3]
