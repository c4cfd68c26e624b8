"""Events, guards and stays: what the file says, and what its author may have meant."""

import math
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import epitwin as et


def last(model, engine, column, runs, **how):
    return et.simulate(model, engine, runs=runs, seed=1, points=2, **how)[column][..., -1]


@pytest.mark.parametrize(
    ("name", "column", "end"),
    [
        ("lockdown", "R", "575.554"),
        ("narrow-trigger", "R", "219.759"),
        ("equal-trigger", "R", "219.966"),
        ("guarded", "I", "0.094697"),
    ],
)
def test_the_ode_ends_where_it_should(case, name, column, end):
    assert f"{et.solve(case(name))[column][-1]:.{len(end.split('.')[1])}f}" == end


def test_a_parameter_follows_another_until_it_is_set_itself(engine, build, has_mean):
    events = [
        {"at": 1, "set": {"k": 2}},
        {"at": 2, "set": {"double": "double + 1"}},
        {"at": 3, "set": {"k": 50}},
    ]
    parameters = {"k": 1, "double": "2 * k", "births": "10 * double"}
    model = build({"X": 0}, " -> X : births", parameters=parameters, events=events)
    assert has_mean(last(model, engine, "X", 300, t_end=4), 10 * (2 + 4 + 5 + 5))


def test_an_initial_assignment_in_sbml_follows_nothing(tmp_path, build):
    libsbml = pytest.importorskip("libsbml")
    parameters, events = {"k": 1, "births": 0}, [{"at": 1, "set": {"k": 50}}]
    build({"X": 0}, " -> X : births", parameters=parameters, events=events).save(tmp_path / "m.xml")
    document = libsbml.readSBML(str(tmp_path / "m.xml"))
    assignment = document.getModel().createInitialAssignment()
    assignment.setSymbol("births")
    assignment.setMath(libsbml.parseL3Formula("2 * k"))
    libsbml.writeSBML(document, str(tmp_path / "m.xml"))
    assert et.solve(et.load(tmp_path / "m.xml"), t_end=3)["X"][-1] == pytest.approx(6)


def firings(when, t_end=200):
    """How often a trigger fires on `sir`, and when it first does."""
    event = {"when": when, "set": {"count": "count + 1", "first": "where(count, first, t)"}}
    model = et.Model(
        extends="sir",
        population=["S", "I", "R"],
        compartments={"count": 0, "first": 0},
        events=[event],
    )
    curve = et.solve(model, t_end=t_end, points=2)
    return curve["count"][-1], curve["first"][-1]


PEAK = 1000 - 1000 / 3 * (1 + math.log(3 * 0.99))


@pytest.mark.parametrize(
    "when",
    [
        "I == 100",
        "I / N == 0.1",
        "I >= 100 and I <= 100",
        "I > 100 and I < 100.000001",
        "abs(I - 100) < 1e-20",
        "(I - 100)^2 <= 0",
        "exp(-(I - 100)^4 * 1e20) > 0.5",
        "floor(1e6 * I) == 1e8",
    ],
)
def test_the_ode_steps_over_no_trigger(when):
    assert firings(when) == pytest.approx((2, firings("I > 100")[1]), rel=1e-5)


@pytest.mark.parametrize("quantity", ["I", "1000 * I / N", "1000 - S - R"])
def test_a_trigger_that_only_the_very_peak_meets(quantity):
    assert firings(f"{quantity} > {PEAK - 1e-5}")[0] == 1
    assert firings(f"{quantity} > {PEAK + 1e-5}")[0] == 0


@pytest.mark.parametrize(
    ("when", "count"),
    [
        ("t == 20", 1),
        ("t / 7 == 3.1", 1),
        ("I > 100 and I < 100", 0),
        ("10 * floor(I / 10) == 105", 0),
    ],
)
def test_a_trigger_fires_only_if_it_is_ever_true(when, count):
    assert firings(when)[0] == count


def test_an_equality_fires_once_when_its_event_turns_the_path_back():
    model = et.Model(extends="sir", events=[{"when": "I == 100", "set": {"beta": "beta / 6"}}])
    assert et.solve(model)["R"][-1] == pytest.approx(219.966, abs=5e-4)


def test_a_narrow_window_in_a_rate_is_not_stepped_over(build):
    model = build({"X": 0, "Y": 0}, " -> X : 1", " -> Y : where(abs(X - 50) < 0.01, 100, 0)")
    assert et.solve(model, points=2)["Y"][-1] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    "rate",
    [
        "(I > 0) * beta * S * I",
        "where(I == 0 or S == 0, 0, beta * S * I)",
        "where(S * I > 0, beta * S * I, 0)",
        "where(I, beta * S * I, 0)",
        "where(I > 1e-30, beta * S * I, 0)",
        "where(S + I + R > 0 and t >= 0, max(0, beta * S * I), 0)",
        "min(beta * S * I, 1e9)",
    ],
)
def test_a_guard_changes_neither_the_ode_nor_its_equilibria(rate):
    infection = {"name": "infection", "from": "S", "to": "I", "rate": rate}
    plain = et.load("sir-newborn-vaccination").with_parameters(p=0.7)
    model = et.Model(extends=plain.name, parameters={"p": 0.7}, transitions=[infection])
    assert et.solve(model)["I"][-1] == pytest.approx(0.094697, abs=5e-7)
    found, expected = (
        np.array([[*e.state.values(), *np.ravel(e.eigenvalues)] for e in et.analyze(m).equilibria])
        for m in (model, plain)
    )
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("force", "per_case"),
    [
        ("1 - exp(-0.0003 * I)", lambda I: -math.expm1(-0.0003 * I) / I),
        ("-exp(-0.0001 * I) * exp(-0.0002 * I) + 1", lambda I: -math.expm1(-0.0003 * I) / I),
        ("1 - exp(-max(0, min(0.3 / N * I, 9)))", lambda I: -math.expm1(-0.0003 * I) / I),
        ("1 - 0.9997 ** I", lambda I: -math.expm1(math.log(0.9997) * I) / I),
        ("1 - (1 - 0.03 * I / N) ** 10", lambda I: -math.expm1(10 * math.log1p(-3e-5 * I)) / I),
        ("0.5 * log(1 + 0.0006 * I)", lambda I: 0.5 * math.log1p(0.0006 * I) / I),
        ("1 - 1 / (1 + 0.0003 * I)", lambda I: 0.0003 / (1 + 0.0003 * I)),
        ("sqrt(1 + 0.0006 * I) - 1", lambda I: 0.0006 / (math.sqrt(1 + 0.0006 * I) + 1)),
        ("0.3 * (1 - S / N - R / N)", lambda I: 0.0003),
        ("0.3 * (N - S - R) / N", lambda I: 0.0003),
        ("where(S + R < N, 0.3 * I / N, 0)", lambda I: 0.0003),
    ],
)
def test_rounding_loses_no_trace_of_infection(build, force, per_case):
    """Against an ODE in log I, through a trough of 1e-26 and into a second wave."""

    def drift(t, y, recovery):
        S, I = y[0], math.exp(y[1])
        return [-S * I * per_case(I), S * per_case(I) - recovery]

    y = [990, math.log(10)]
    for span, recovery in (((0, 10), 0.1), ((10, 60), 1.5), ((60, 450), 0.1)):
        y = solve_ivp(drift, span, y, args=[recovery], rtol=1e-11, atol=1e-11, max_step=1).y[:, -1]
    lines = f"S -> I : S * ({force})", "I -> R : where(t > 10 and t < 60, 1.5, 0.1) * I"
    model = build({"S": 990, "I": 10, "R": 0}, *lines, infected=["I"], derived={"N": "S + I + R"})
    assert y[0] < 500  # the second wave is well under way
    assert et.solve(model, t_end=450)["S"][-1] == pytest.approx(y[0], rel=1e-6)


def test_a_careful_rate_holds_where_everyone_is_infected(build):
    model = build({"S": 0, "I": 10, "X": 0}, " -> X : 1 - exp(-(2 / (S + I)) * I)", infected=["I"])
    assert et.solve(model, t_end=1)["X"][-1] == pytest.approx(-math.expm1(-2))


def test_an_equality_that_runs_would_step_over_brings_a_warning():
    def model(when):
        return et.Model(extends="sir", events=[{"when": when, "set": {"beta": 0}}])

    for when in ("I == 100", "I == S", "I / N == 0", "t == 30.1", "floor(t / 7) == 3"):
        assert et.simulate(model(when).with_size(3000), seed=1)["R"][0, -1] > 0
    for when, size in (("I == 100", 1234), ("I / 1000 == 0.0205", 1000), ("sin(t) == 0", 1000)):
        with pytest.warns(et.ModelWarning, match="== in event 1 may never"):
            model(when).with_size(size)


def test_a_guard_on_a_constant_outflow_is_the_rule_for_empty_compartments(build):
    def analysis(rate):
        lines = " -> S : 1", f"S -> V : {rate}", "S -> : 0.1 * S", "V -> : 0.1 * V"
        return [e.state for e in et.analyze(build({"S": 10, "V": 0}, *lines)).equilibria]

    assert analysis("where(S > 0, 5, 0)") == analysis("5") == [pytest.approx({"S": 0, "V": 10})]


def test_a_condition_on_the_infection_holds_however_few_they_are(build):
    lines = "I -> : I", " -> X : where(I > 0, 1, 0)"
    assert et.solve(build({"I": 1, "X": 0}, *lines, infected=["I"]))["X"][-1] == pytest.approx(100)


def moving(cases, name, together):
    keys = tomllib.loads((cases / f"{name}.toml").read_text())
    keys["events"][0]["together"] = together
    return et.Model(**keys)


@pytest.mark.parametrize(
    ("name", "in_turn", "together"),
    [("classes", [0, 0, 70], [0, 40, 30]), ("two-vaccines", [24, 40, 36], [0, 40, 60])],
)
def test_moves_in_turn_or_together(engine, cases, case, has_mean, name, in_turn, together):
    with pytest.warns(et.ModelWarning, match="together = true"):
        unsettled = case(name)
    models = unsettled, moving(cases, name, False), moving(cases, name, True)
    for model, expected in zip(models, (in_turn, in_turn, together), strict=True):
        ends = et.simulate(model, engine, runs=200, seed=1, points=2).values[:, -1]
        assert all(map(has_mean, ends.T, expected))


def test_moves_together_can_swap_and_cannot_take_more_than_all(engine, build):
    def swapped(*fractions):
        routes = zip(("AB", "BA", "AB"), fractions, strict=False)
        moves = [{"from": a, "to": b, "fraction": fraction} for (a, b), fraction in routes]
        events = [{"at": 1, "move": moves, "together": True}]
        model = build({"A": 7, "B": 2}, "A -> B : 0", events=events)
        return et.simulate(model, engine, seed=1).values[0, -1].tolist()

    assert swapped(1, 1) == [2, 7]
    with pytest.raises(et.ModelError, match=r"add up to 1\.2"):
        swapped(0.6, 1, 0.6)
    with pytest.raises(et.ModelError, match="fractions outside 0 to 1"):
        swapped(0.6, 1, "0.6 * t")


def travelling(cases, **stay):
    keys = tomllib.loads((cases / "travelling-stay.toml").read_text())
    keys["transitions"][0]["dwell"] |= stay
    return et.Model(**keys)


def test_travel_restarts_a_stay_unless_it_is_told_not_to(cases, case, has_mean):
    with pytest.warns(et.ModelWarning, match="restart = false"):
        case("travelling-stay")
    ends = [
        et.simulate(travelling(cases, restart=restart), "mesa", runs=9, seed=1)["I"][:, -1].sum(1)
        for restart in (True, False)
    ]
    assert has_mean(ends[0], 1000 * (1 - math.exp(-2) * 1.2)) and not ends[1].any()


def test_a_stay_that_goes_on_takes_the_pace_of_each_stratum(engine, has_mean):
    stay = {"distribution": "gamma", "shape": 2, "mean": [10, 2], "restart": False}
    model = et.Model(
        strata={"ward": 2},
        compartments={"I": {"by": "ward", "start": [500, 0]}},
        transitions=[{"from": "I", "dwell": stay}],
        events=[{"at": 5, "move": {"from": "I[1]", "to": "I[2]", "fraction": 1}}],
    )
    stages = 5 * 2 / 10 + 1 * 2 / 2
    assert has_mean(
        last(model, engine, "I[2]", 20, t_end=6), 500 * math.exp(-stages) * (1 + stages)
    )


def test_branching_follows_a_stay_from_stratum_to_stratum(cases):
    keys = tomllib.loads((cases / "commuters.toml").read_text())
    stay = {"distribution": "gamma", "shape": 2, "mean": 10, "restart": False}
    keys["transitions"][1] = {"from": "I", "to": "R", "dwell": stay}
    keys["compartments"]["S"]["start"], keys["parameters"]["beta"] = 500, 0.0004
    minor = et.extinction(et.Model(**keys), runs=1, seed=1, exact=False).rows[0].minor_outbreak
    assert minor.branching == pytest.approx(brentq(lambda q: (2 - q) ** -2 - q, 0, 0.9))


def test_a_ratio_is_not_scaled_with_the_size():
    keys = {"extends": "sir", "derived": {"prevalence": "I / N", "ill": "I"}, "size": 10_000}
    with pytest.warns(et.ModelWarning, match=r"prevalence is no count.*`ratios`"):
        assert et.solve(et.Model(outputs=["prevalence"], **keys))["prevalence"][0] == pytest.approx(
            0.1
        )
    curve = et.solve(et.Model(outputs=["ill"], ratios=["prevalence"], **keys))
    assert (curve["prevalence"][0], curve["ill"][0]) == pytest.approx((0.01, 100))


def test_a_doubt_is_voiced_once(case):
    with pytest.warns(et.ModelWarning) as caught:
        case("two-vaccines").with_size(50).with_start(A=1)
    assert len(caught) == 1


def test_an_event_that_comes_too_late_leaves_the_exact_answers(epidemic):
    def row(kind, at):
        keys = tomllib.loads(epidemic(kind, 40, 2, 3).to_toml())
        events = [{"at": at, "set": {"beta": 0}}] if at else []
        return et.extinction(et.Model(**keys, events=events), runs=1, seed=1, t_end=5).rows[0]

    assert row("sir", 1000).mean_time.exact == pytest.approx(row("sir", None).mean_time.exact)
    lasting = row("sis", 1000)
    assert lasting.extinct_by.exact == pytest.approx(row("sis", None).extinct_by.exact)
    assert lasting.mean_time.exact is None and "an event after t_end" in lasting.mean_time.reason
