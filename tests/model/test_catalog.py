"""The catalog against values computed apart from epitwin, which hold to the digits shown."""

from decimal import Decimal
from functools import cache

import pytest
from scipy import stats

import epitwin as et


def shown(text):
    """Each number, to half a unit in its last digit."""
    numbers = map(Decimal, text.split())
    return [
        pytest.approx(float(x), abs=0.51 * 10.0 ** x.as_tuple().exponent if x else 1e-6)
        for x in numbers
    ]


def model_of(case):
    name, *settings = case.split()
    return et.load(name).with_parameters(
        **{k: float(v) for k, v in (s.split("=") for s in settings)}
    )


@cache
def analysis(case):
    return et.analyze(model_of(case))


def stable(case):
    [state] = [e.state for e in analysis(case).equilibria if e.stable]
    return state


R0 = {
    **dict.fromkeys(("sis", "sir", "sirs", "seir", "seirs"), "3.000000"),
    **dict.fromkeys(("ross-macdonald", "ross-macdonald-mass-action"), "3.000000"),
    **dict.fromkeys(("dengue", "dengue-reduced"), "2.099463"),
    **dict.fromkeys(("sir-demography", "sir-proportional-vaccination"), "4.950495"),
    **dict.fromkeys(("kermack-mckendrick", "sir-mass-vaccination"), "5.000000"),
    "seir-demography": "4.853427",
    "sir-newborn-vaccination": "2.475248",
    "flu-basque-constant": "1.1256",
    "host-vector": "19.78967",
    "host-vector g=0.005": "1.60",
    "host-vector g=0.05": "0.508305",
    "host-vector n_ref=1": "1978.967",
    "host-vector n_ref=1 g=0.05": "50.8305",
    "multipatch-malaria": "1.717073",
}
EQUILIBRIA = {
    "sis": ("I", "666.667"),
    "sir-demography": ("S I R", "20.2 0.790099 79.009901"),
    "seir-demography": ("S E I R", "20.604 1.556784 0.770685 77.06853"),
    "sir-proportional-vaccination p=0.5": ("I", "0.528477"),
    "sir-proportional-vaccination p=1": ("I", "0.397015"),
    "sir-proportional-vaccination p=5": ("I", "0.132779"),
    "sir-proportional-vaccination p=25": ("I", "0.030681"),
    "host-vector": ("S I W M V", "3.9571 43.5096 0 58.7015 143.0285"),
    "host-vector g=0.05": ("S I W M V", "0.2975 0 450.662 201.730 0"),
    "host-vector n_ref=1": ("S I W M V", "0.0252 38.948 0 0.9207 200.8093"),
    "host-vector n_ref=1 g=0.05": ("S I W M V", "0.0345 53.3523 52.287 0.6729 201.0571"),
    "ross-macdonald": ("x y", "761.9048 1066.667"),
    "ross-macdonald-mass-action": ("x y", "761.9048 1066.667"),
    "multipatch-malaria": ("x[1] x[2] y[1] y[2]", "445.2130 101.2770 759.9552 446.5359"),
    "dengue": (
        "S I x y z c[tank] c[tyre] c[gutter]",
        "2381.561 0.669384 375.000 375.000 750.000 40.000 60.000 100.000",
    ),
    "dengue-reduced": ("S I", "2381.561 0.669384"),
}
ENDS = {
    **{
        f"sir-newborn-vaccination p={p}": ("I", end)
        for p, end in {
            0: "0.7901",
            0.15: "0.6416",
            0.3: "0.4931",
            0.5: "0.2950",
            0.7: "0.094697",  # solved for log I, since its trough of 1e-18 defeats a plain solver
            0.85: "0",
        }.items()
    },
    "sir-mass-vaccination u=5": ("R V", "90.441 9.559"),
    "sir-mass-vaccination": ("R V", "74.952 25.048"),
    "sir-mass-vaccination u=100": ("R V", "42.624 57.376"),
    "flu-basque": ("R", "5866.1"),
    "host-vector": ("S I W M V", "6.71469 87.79615 0 34.04641 167.68360"),
    "dengue": ("R", "4066.849"),
}
PEAKS = {
    **{
        f"sir-proportional-vaccination p={p}": peak
        for p, peak in {0: "47.18", 0.5: "41.95", 1: "38.27", 5: "26.29", 25: "18.20"}.items()
    },
    "flu-basque": "509.02 119.4",
    "host-vector": "93.01",
    "host-vector g=0.05": "50.11",
    "host-vector n_ref=1": "99.93",
    "host-vector n_ref=1 g=0.05": "99.44",
    "dengue": "857.13 39.4",
}


@pytest.mark.parametrize("case", R0)
def test_R0(case):
    assert shown(R0[case]) == [analysis(case).R0]


@pytest.mark.parametrize("case", EQUILIBRIA)
def test_stable_equilibrium(case):
    state, (names, values) = stable(case), EQUILIBRIA[case]
    assert [state[name] for name in names.split()] == shown(values)


@pytest.mark.parametrize("case", ENDS)
def test_state_at_the_end(case):
    curve, (names, values) = et.solve(model_of(case)), ENDS[case]
    assert curve.values.min() >= 0
    assert [curve[name][-1] for name in names.split()] == shown(values)


@pytest.mark.parametrize("case", PEAKS)
def test_peak(case):
    curve = et.solve(model_of(case), t_end=5 if "vaccination" in case else 150, points=150_001)
    expected = shown(PEAKS[case])
    assert [curve["I"].max(), curve.t[curve["I"].argmax()]][: len(expected)] == expected


def test_thresholds():
    assert analysis("kermack-mckendrick").R_start == pytest.approx(4)
    assert "unbounded" in et.analyze(et.load("si")).reason
    assert et.analyze(
        et.load("sir-newborn-vaccination"), critical="p"
    ).critical.value == pytest.approx(0.798)
    assert pytest.approx(2) == et.analyze(et.load("dengue"), compartments=["x", "y", "z"]).R0
    assert [et.solve(et.load("sir-demography"), t_end=60, points=6001)["I"].min()] == shown(
        "3.52e-4"
    )


def test_unstable_equilibria_are_found():
    free = [e for e in analysis("host-vector").equilibria if e.kind == "disease-free"]
    assert sorted([e.state["S"], e.state["M"]] for e in free) == [
        shown(pair) for pair in ("0 0", "0 201.7300", "450.9595 0", "450.9595 201.7300")
    ]
    assert not any(e.stable for e in free)
    sites = {
        tuple(round(v) for v in list(e.state.values())[-3:]) for e in analysis("dengue").equilibria
    }
    assert sites == {(a, b, c) for a in (0, 40) for b in (0, 60) for c in (0, 100)}


@pytest.mark.parametrize(
    ("groups", "row"), [(1, [1]), (1, [0.1, 0.9]), (2, [0.1, 0.9]), (3, [1]), (2, [0.1, 0, 0.9])]
)
@pytest.mark.slow
def test_the_malaria_poster_with_any_groups_and_patches(groups, row):
    model = et.Model(
        extends="multipatch-malaria",
        strata={"group": groups},
        compartments={"h": 980, "x": 20, "m": 2000},
        parameters={
            **dict.fromkeys("PQRS", [row] * groups),
            "alpha": 0.03,
            "gamma": 0.0029,
            "mu": 0.0039,
        },
    )
    result = et.analyze(model)
    [state] = [e.state for e in result.equilibria if e.stable]
    assert [result.R0, state["x[1]"], state["y[1]"]] == shown("8.920516 900.3951 1747.670")


def test_the_catalog_is_whole():
    assert len(et.catalog()) == 26


@pytest.mark.parametrize("name", et.catalog())
@pytest.mark.slow
def test_engines_agree_with_each_other_and_with_the_ode(name):
    model = et.load(name)
    t_end = 6 if model.time_unit == "week" else 90 if "flu" in name else 25
    small = model.with_size(2000).with_start(I=40) if "flu" in name else model.with_size(100)
    small = small.with_start(I=3) if "dengue" in name else small
    ours, theirs = (
        et.simulate(small, engine, runs=runs, seed=1, t_end=t_end, points=3)
        .values[:, 1:]
        .reshape(runs, -1)
        for engine, runs in (("gillespie", 3000), ("mesa", 150))
    )
    error = (
        ours.std(axis=0) * (1 / 150 + 1 / 3000) ** 0.5 + 1 / 150
    )  # a rare count is seen in whole units
    limit = stats.norm.isf(1e-4 / 2 / len(error))  # a false alarm 1 time in 10,000 for each model
    assert (abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= limit * error).all()
    large = model.with_size(50_000_000 if "flu" in name else 30_000)
    curve = et.solve(large, t_end=t_end).values[0]
    runs = et.simulate(large, runs=64, seed=1, t_end=t_end).values
    noise = 5 * runs.std(axis=0, ddof=1) / 64**0.5  # for up to a thousand correlated points
    assert (abs(runs.mean(axis=0) - curve) <= noise + 0.002 * curve.max(axis=0)).all()
