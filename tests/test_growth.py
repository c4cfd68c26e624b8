"""Long tables and large matrices, which are single operations, against SciPy and closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epitwin as et
from epitwin.abm.gillespie.lookup import packed
from epitwin.model.bulk import Table
from epitwin.model.handle import system_of
from epitwin.model.own_values import can_carry
from epitwin.ode.rates.curvature import Curvature
from epitwin.ode.solver import integrate

from sbml_files import in_roadrunner

RANDOM = np.random.default_rng(0)
DAYS = np.arange(60.0)
NOISY = RANDOM.uniform(0.5, 1.5, len(DAYS))
TABLE = {"days": DAYS, "y": NOISY}
PATCHES = 36  # so that there are over 100 compartments
C = RANDOM.uniform(0, 2 / PATCHES, (PATCHES, PATCHES)) * (1 - np.eye(PATCHES))
FIRST_CASES = 10 * np.eye(PATCHES)[0]
HALVED = [{"at": 10, "set": {"beta": 0.15}}]  # which makes beta a variable


def nodes_in_rates(model):
    system = system_of(model)
    return len(system.graph.order(system.rates))


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def patches(build):
    """SIRS, with this rate of infection."""

    def model(rate, **keys):
        counts = {"S": 1000 - FIRST_CASES, "I": FIRST_CASES, "R": 0}
        return build(
            {name: {"by": "patch", "start": start} for name, start in counts.items()},
            f"S -> I : {rate}",
            "I -> R : 0.1 * I",
            "R -> S : 0.02 * R",
            strata={"patch": PATCHES},
            parameters={"beta": 0.3, "C": C},
            derived={"N": "S + I + R"},
            infected=["I"],
            t_end=20,
            **keys,
        )

    return model


def patches_drift(y, force):
    S, I, R = y.reshape(3, -1)
    infections = S * force(I / (S + I + R))
    return np.concatenate([0.02 * R - infections, infections - 0.1 * I, 0.1 * I - 0.02 * R])


def piece_by_piece(drift, start, stops):
    """`drift` is also given the time at which its piece began."""
    for early, late in pairwise(stops):
        tolerances = {"rtol": 1e-11, "atol": 1e-12}
        start = solve_ivp(drift, (early, late), start, "DOP853", args=[early], **tolerances).y[
            :, -1
        ]
    return start


def test_a_tables_values_and_bounds_are_those_of_numpy(random):
    knots = np.cumsum(random.uniform(0.1, 2, 137))
    table = Table(knots, random.normal(size=len(knots)))
    x = np.concatenate([knots, random.uniform(-9, 160, 300), [-np.inf, np.inf, np.nan]])
    np.testing.assert_allclose(table.array(x), np.interp(x, knots, table.heights), atol=1e-14)
    np.testing.assert_array_equal(table.array(x), list(map(table.at, x)))
    for low, high in np.sort(random.choice(x[:-1], (200, 2))):
        values = table.array(np.clip(x[:-1], low, high))
        assert table.range(low, high) == (values.min(), values.max())


def test_the_kernels_look_up_the_same_values_and_bounds(random):
    from epitwin.abm.gillespie.compiling import kernel
    from epitwin.abm.gillespie.tables import look_up_range

    @kernel
    def compiled_range(code, low, high):
        return look_up_range(code, 0, low, high)

    table = Table(DAYS, NOISY)
    code = packed(table)
    x = np.concatenate([DAYS, random.uniform(-5, 65, 60)])
    for low, high in [*np.sort(random.choice(x, (500, 2))), *zip(x, x, strict=True)]:
        assert compiled_range(code, low, high) == pytest.approx(table.range(low, high), rel=1e-14)


@pytest.mark.parametrize(
    ("written", "beta"),
    [
        ("beta * interp(t, days, y)", lambda t, beta: beta * np.interp(t, DAYS, NOISY)),
        ("interp(2 * t - 3, days, beta * y)", lambda t, b: b * np.interp(2 * t - 3, DAYS, NOISY)),
        ("interp(t, days, 0.6 - y * beta)", lambda t, b: 0.6 - b * np.interp(t, DAYS, NOISY)),
    ],
)
def test_the_ode_with_a_table_against_scipy(build, written, beta):
    lines = (f"S -> I : {written} * S * I / 1000", "I -> : 0.1 * I")
    keys = {"parameters": TABLE | {"beta": 0.3}, "events": HALVED, "infected": ["I"]}
    model = build({"S": 990, "I": 10}, *lines, **keys)

    def drift(t, y, began):
        infections = beta(t, 0.3 if began < 10 else 0.15) * y[0] * y[1] / 1000
        return [-infections, infections - 0.1 * y[1]]

    expected = piece_by_piece(drift, [990, 10], np.arange(0, 35.5, 0.5))
    assert et.solve(model, t_end=35).values[0, -1] == pytest.approx(expected, rel=1e-7)
    assert nodes_in_rates(model) < 25


def test_a_spike_of_one_day_in_a_long_table_is_not_stepped_over(engine, build, has_mean):
    days = np.arange(200.0)
    parameters = {"days": days, "y": np.where(days == 137, 10.0, 0.0)}
    model = build({"X": 0}, " -> X : interp(t, days, y)", parameters=parameters, t_end=400)
    runs = et.simulate(model, engine, runs=100 if engine == "mesa" else 2000, seed=1, points=2)
    assert has_mean(runs["X"][..., -1], 10)


def test_each_stratum_has_its_own_table_by_whole_days(build):
    heights = np.column_stack([NOISY, NOISY[::-1]])
    model = build(
        {"X": {"by": "place", "start": 0}},
        " -> X : interp(floor(t), days, y)",
        strata={"place": 2},
        parameters={"days": DAYS, "y": heights},
    )
    assert et.solve(model, t_end=25).values[0, -1] == pytest.approx(heights[:25].sum(0), rel=1e-9)


def test_a_continuous_quantity_follows_a_long_table(build):
    counts = {"W": {"start": 0, "continuous": True}, "X": 1}
    model = build(counts, " -> W : interp(t, days, y)", "X -> : X", parameters=TABLE, t_end=59)
    final = et.simulate(model, seed=1)["W"][..., -1]
    assert final == pytest.approx(np.trapezoid(NOISY), rel=1e-7)


def test_the_solvers_budget_grows_with_a_tables_rows(build):
    model = build({"X": 0}, " -> X : interp(t, days, y)", parameters=TABLE)
    [_, [final]] = integrate(system_of(model), np.array([0, 59]), budget=100)
    assert final == pytest.approx(np.trapezoid(NOISY), rel=1e-9)


def test_the_periodic_R0_of_a_table_is_its_mean(build):
    lines = ("S -> I : 0.3 * interp(t, days, y) * S * I / 1000", "I -> S : 0.1 * I")
    model = build({"S": 990, "I": 10}, *lines, parameters=TABLE, infected=["I"], period=59)
    found = et.analyze(model).R0
    assert found == pytest.approx(3 * np.trapezoid(NOISY) / 59, rel=1e-6)


@pytest.mark.parametrize(("heights", "is_carried"), [("k * y", True), ("y ^ k", False)])
def test_runs_carry_a_parameter_only_if_the_table_stays_whole(build, heights, is_carried):
    model = build({"X": 0}, f" -> X : interp(t, days, {heights})", parameters=TABLE | {"k": 2})
    assert can_carry(system_of(model), {"k": np.array([1.0, 2.0])}) == is_carried


@pytest.mark.parametrize(
    ("rate", "force"),
    [
        ("beta * S * (C @ (I / N))", lambda x, beta: beta * C @ x),
        ("S * ((I / N) @ (beta * C))", lambda x, beta: beta * x @ C),
        ("S * ((C + beta * C.T) / N @ I)", lambda x, beta: (C + beta * C.T) @ x),
        ("S * (1 - exp(-beta * C @ (C.T @ I / N)))", lambda x, b: -np.expm1(-b * C @ C.T @ x)),
        ("beta * S * max(0, (C - 0.01) @ (I / N))", lambda x, b: b * ((C - 0.01) @ x).clip(0)),
    ],
)
def test_the_ode_with_a_dense_matrix_against_scipy(patches, rate, force):
    def drift(t, y, began):
        return patches_drift(y, lambda x: force(x, 0.3 if began < 10 else 0.15))

    model = patches(rate, events=HALVED)
    expected = piece_by_piece(drift, list(model.start.values()), [0, 10, 20])
    assert et.solve(model).values[0, -1] == pytest.approx(expected, rel=1e-7)
    assert nodes_in_rates(model) < 3 * PATCHES**2 / 2


def test_the_analysis_of_a_dense_matrix_against_numpy(patches):
    analysis = et.analyze(patches("beta * S * (C @ (I / N))"))
    found = analysis.R0
    assert found == pytest.approx(3 * abs(np.linalg.eigvals(C)).max(), rel=1e-10)
    assert analysis.elasticities == {"beta": 1, "C": 1}
    free, endemic = analysis.equilibria
    assert (free.stable, endemic.stable) == (False, True)

    def drift(y):
        return patches_drift(y, lambda x: 0.3 * C @ x)

    assert abs(drift(endemic.z)).max() < 1e-10
    assert endemic.z.reshape(3, -1).sum(axis=0) == pytest.approx(1000, rel=1e-12)
    jacobian = [drift(endemic.z + 1e-20j * unit).imag / 1e-20 for unit in np.eye(3 * PATCHES)]
    real_parts = np.sort(np.linalg.eigvals(jacobian).real)[: 2 * PATCHES]  # the rest are 0
    assert sorted(real for real, _ in endemic.eigenvalues) == pytest.approx(real_parts, rel=1e-7)


def test_the_curvature_of_a_matrix_product(patches, random):
    system = system_of(patches("S * (C @ I)"))
    covariance = np.cov(random.normal(size=(system.n, 5)))
    infections = (C * covariance[:PATCHES, PATCHES : 2 * PATCHES]).sum(axis=1)
    found = Curvature(system).mean_drift(system.start, 0.0, covariance)
    assert found[PATCHES : 2 * PATCHES] == pytest.approx(infections, rel=1e-9)


def test_every_engine_takes_a_dense_matrix(engine, build, has_mean):
    sizes = np.arange(PATCHES)
    model = build(
        {"X": {"by": "patch", "start": sizes}, "Y": 0},
        " -> Y : t * (w @ X)",
        strata={"patch": PATCHES},
        parameters={"w": C[0]},
    )
    runs = et.simulate(model, engine, runs=100, seed=1, t_end=1, points=2)
    assert has_mean(runs["Y"][..., -1], C[0] @ sizes / 2)


def test_sbml_holds_a_long_table_and_a_dense_matrix(build, tmp_path):
    sizes = np.arange(PATCHES)
    model = build(
        {"X": {"by": "patch", "start": sizes}, "Y": 0},
        " -> Y : interp(t - 2, days, k * y) * (w @ X)",
        strata={"patch": PATCHES},
        parameters=TABLE | {"w": C[0], "k": 2},
    )
    model.save(tmp_path / "model.xml")
    area = 2 * NOISY[0] + np.trapezoid(NOISY) + 4 * NOISY[-1]
    final = in_roadrunner(tmp_path / "model.xml", ["Y"], 65, 66)[-1, 0]
    assert final == pytest.approx(2 * area * (C[0] @ sizes), rel=1e-7)


def test_close_rows_of_a_table_are_not_taken_for_a_cascade_of_events():
    rows = 1201
    model = et.Model(
        compartments={"I": 1},
        parameters={"days": np.linspace(0, 1, rows), "rates": 2.0 * (np.arange(rows) % 2)},
        transitions=[{"from": "I", "rate": "interp(t, days, rates) * I"}],
    )
    assert et.solve(model, t_end=1e5, points=2)["I"][-1] == pytest.approx(np.exp(-1))
