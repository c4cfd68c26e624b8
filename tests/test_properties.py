"""Relations that must hold for any model, on models drawn at random.

EPITWIN_TEST_SCALE=100 draws a hundred times as many. Statistical checks allow 5 standard errors,
so that false alarms stay rare even then.
"""

import os
import tomllib

import numpy as np
import pytest
from scipy import stats

import epitwin as et
from epitwin.abm.gillespie import program as compiled

from random_models import PERIOD, Recipe, Style, build

SCALE = int(os.environ.get("EPITWIN_TEST_SCALE", "1"))
STYLES = {
    "renamed": Style(renamed=True),
    "reordered": Style(reordered=True),
    "split transitions": Style(split_transitions=True),
    "split population": Style(split_population=True),
    "in weeks": Style(unit=7),
    "empty group": Style(empty_group=True),
    "idle events": Style(idle_events=True),
    "guarded": Style(guarded=True),
    "flagged": Style(flagged=True),
}


def seeds(first, count):
    return pytest.mark.parametrize("seed", range(first, first + count * SCALE))


@pytest.fixture(autouse=True)
def both_kernels(monkeypatch, seed):
    """Half of the models go to the kernel for large ones."""
    if seed % 2:
        monkeypatch.setattr(compiled, "MOST_LANE_TRANSITIONS", 0)


def restarted(model, counts, **changes):
    """With these counts, by column, written as its start."""
    keys = tomllib.loads(model.to_toml()) | changes
    for name, entry in keys["compartments"].items():
        entry["start"] = [
            count for column, count in counts.items() if column.startswith(f"{name}[")
        ]
    return et.Model(**keys)


def risk(model, runs=1, **how):
    return et.extinction(model, runs=runs, seed=1, **how).rows[0]


def totals(result, names):
    """Over the strata, as (runs, times, names)."""
    shape = (*result.values.shape[:2], -1)
    return np.stack([result[name].reshape(shape).sum(axis=2) for name in names], axis=-1)


def names_of(model):
    return list(dict.fromkeys(column.partition("[")[0] for column in model.compartments))


@seeds(0, 12)
def test_R0_is_the_threshold_for_a_trace_and_for_a_major_outbreak(seed):
    recipe = Recipe.drawn(seed).but(events=())
    model = build(recipe)
    R0 = et.sweep(model, {"push": [1]}, t_end=1e-3)["R0"][0]
    start = model.start
    cured = start | {"S[1]": start["S[1]"] + start["I[1]"], "I[1]": 0}
    healthy = et.solve(restarted(model, cured), t_end=75 * PERIOD, points=2)
    settled = dict(zip(healthy.columns, healthy.values[0, -1].tolist(), strict=True))
    for margin in (0.98, 1.02):
        near = model.with_parameters(push=margin / R0)
        curve = et.solve(restarted(near, settled | {"I[1]": 1e-30}), t_end=40 * PERIOD, points=3)
        _, halfway, end = totals(curve, ["I"])[0, :, 0]
        assert (end > halfway) == (margin > 1)
        if not recipe.seasons:
            # Branching is the same for any end, and the ODE would be followed far beyond it.
            crowd = restarted(near, settled, t_end=1e-6).with_size(10**7).with_start(**{"I[1]": 1})
            minor = risk(crowd, t_end=1e-6, exact=False).minor_outbreak
            assert (minor.branching < 1) == (margin > 1)


def answers(recipe, style):
    """What must not depend on the style, in days and under the usual names."""
    model, plain = build(recipe, style), names_of(build(recipe))
    swept = et.sweep(model, {style.name("push"): [1]})
    ours = [f"({name})" if name in model.compartments else name for name in ("R0", "peak")]
    curve = totals(et.solve(model, points=5), map(style.name, plain))
    doubled = model.with_size(2 * round(model.size))  # so that halves of a group are whole
    minor = risk(doubled, t_end=1e-6 / style.unit, exact=False).minor_outbreak
    chances = minor.by_compartment or {}
    one_case = chances.get(f"{style.name('I')}[1]", np.nan)
    return np.concatenate([swept[ours[0]], swept[ours[1]], [one_case], curve.ravel()])


@seeds(100_000, 6)
@pytest.mark.slow
def test_the_way_it_is_written_changes_no_answer(seed):
    recipe = Recipe.drawn(seed)
    usual = answers(recipe, Style())
    for label, style in list(STYLES.items())[seed % 3 :: 3]:
        assert answers(recipe, style) == pytest.approx(usual, 2e-6, 1e-7, nan_ok=True), label


def equilibria(recipe, style):
    """For each, whether it is stable, its leading eigenvalue in days, and its totals."""
    found, plain = et.analyze(build(recipe, style)), names_of(build(recipe))
    rows = []
    for point in found.equilibria:
        sums = dict.fromkeys(map(style.name, plain), 0.0)
        for column, count in point.state.items():
            sums[column.partition("[")[0]] += count
        leading = point.eigenvalues[0][0] / style.unit
        rows.append([*sums.values(), bool(point.stable), leading, found.R0, found.R_start])
    return np.array(sorted(rows, key=lambda row: np.round(row, 3).tolist()))


@seeds(200_000, 8)
def test_the_way_it_is_written_changes_no_equilibrium(seed):
    recipe = Recipe.drawn(seed).but(places=1)
    label = [label for label in STYLES if label != "split population"][seed % 8]
    expected = equilibria(recipe, Style())
    assert equilibria(recipe, STYLES[label]) == pytest.approx(expected, 1e-5, 1e-6), label


def tiny(recipe):
    """Few enough states for the master equation."""
    demography = "none" if recipe.demography == "none" else "replacement"
    routes = tuple(route for route in recipe.routes if route in ("direct", "crowding"))
    changes = {"demography": demography, "routes": routes or ("direct",), "places": 1}
    return recipe.but(seasons=False, events=(), **changes)


@seeds(300_000, 3)
def test_the_way_it_is_written_changes_no_exact_risk(seed):
    def exact(style):
        row = risk(build(tiny(Recipe.drawn(seed)), style, size=4, cases=2))
        return [row.extinct_by.exact, row.mean_time.exact * style.unit]

    usual = exact(Style())
    for label, style in STYLES.items():
        if not style.split_population:  # whose halves would each be mixed a little more closely
            assert exact(style) == pytest.approx(usual, rel=1e-6), label


def is_likely(hits, runs, chance):
    return stats.binomtest(round(hits), runs, chance).pvalue > 2 * stats.norm.sf(5)


@seeds(400_000, 6)
def test_the_master_equation_gillespie_and_agents_agree(seed):
    model = build(tiny(Recipe.drawn(seed)), size=6, cases=2)
    row = risk(model, runs=20_000, t_end=12)
    assert is_likely(20_000 * row.extinct_by.simulated, 20_000, row.extinct_by.exact)
    agents = risk(model, runs=600, t_end=12, engine="mesa", exact=False)
    assert is_likely(600 * agents.extinct_by.simulated, 600, row.extinct_by.exact)


@seeds(500_000, 6)
def test_gillespie_and_agents_agree_on_any_model(seed):
    model = build(Recipe.drawn(seed).but(imports=seed % 3 == 0), size=24, cases=3)
    ours, theirs = (
        et.simulate(model, engine, runs=runs, seed=1, t_end=21, points=4).values.reshape(runs, -1)
        for engine, runs in (("gillespie", 4000), ("mesa", 100))
    )
    error = ours.std(axis=0) * (1 / 100 + 1 / 4000) ** 0.5 + 1 / 100  # rare counts come whole
    assert (abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 5 * error).all()


@seeds(600_000, 6)
def test_the_mean_meets_the_ode_in_a_large_population(seed):
    model = build(Recipe.drawn(seed).but(imports=seed % 3 == 0), cases=40).with_size(60_000)
    curve = et.solve(model, t_end=21, points=4).values[0]
    runs = et.simulate(model, runs=24, seed=1, t_end=21, points=4).values
    reach = stats.t(23).isf(stats.norm.sf(5))
    noise = reach * runs.std(axis=0, ddof=1) / 24**0.5
    assert (abs(runs.mean(axis=0) - curve) <= noise + 0.002 * curve.max(axis=0) + 1).all()


@seeds(700_000, 6)
def test_a_saved_model_gives_the_same_answers(seed, tmp_path):
    model = build(Recipe.drawn(seed), list(STYLES.values())[seed % len(STYLES)]).with_size(500)
    model.save(tmp_path / "saved.toml")
    twin = et.load(tmp_path / "saved.toml")
    for engine in ("ode", "gillespie", "mesa"):
        first, second = (et.simulate(m, engine, seed=1, points=3).values for m in (model, twin))
        assert (first == second).all()
    assert twin.to_toml() == model.to_toml()


@pytest.mark.filterwarnings("ignore:.*SBML has no random draws")
@seeds(800_000, 4)
def test_a_model_through_sbml_gives_the_same_answers(seed, tmp_path):
    pytest.importorskip("libsbml")
    model = build(Recipe.drawn(seed).but(stages=1))
    model.save(tmp_path / "saved.xml")
    first, second = (et.sweep(m, {"push": [1]}) for m in (model, et.load(tmp_path / "saved.xml")))
    assert second.to_frame().to_numpy() == pytest.approx(first.to_frame().to_numpy(), 1e-6, 1e-7)
