"""Hand-made arithmetic against libm, the generator against its reference, and the cache."""

import math
import platform
import re

import numba
import numpy as np
import pytest
from scipy import stats

import epitwin as et
from epitwin.abm import streams
from epitwin.abm.gillespie import arithmetic, bounds, machine_code, program, randomness
from epitwin.model import operations

SIMULATE = (
    "import epitwin as et; print(et.simulate(et.load('sir'), runs=20, seed=1)['R'][:, -1].sum())"
)


def expected():
    return str(et.simulate(et.load("sir"), runs=20, seed=1)["R"][:, -1].sum())


@pytest.mark.parametrize(
    ("ours", "libm", "points"),
    [
        (
            operations.exp,
            np.exp,
            np.append(np.linspace(-708, 709.7, 200_001), [0, 1e-20, -800, -np.inf]),
        ),
        (
            operations.sin,
            np.sin,
            np.append(np.linspace(-10, 10, 100_001), np.geomspace(1e-9, 1e7, 100_001)),
        ),
        (
            arithmetic.minus_log,
            lambda x: -np.log(x),
            np.append(np.geomspace(2.0**-53, 1, 200_001), 1 - 2.0**-53),
        ),
    ],
)
def test_series_match_libm(ours, libm, points):
    found = numba.njit(lambda xs: np.array([ours(x) for x in xs]))(points)
    assert (abs(found - libm(points)) <= 4 * np.spacing(abs(libm(points)))).all()


def test_series_pass_on_what_is_not_finite():
    both = numba.njit(lambda x: (operations.exp(x), operations.sin(x)))
    assert both(800.0)[0] == both(math.inf)[0] == math.inf
    assert np.isnan([*both(math.nan), both(math.inf)[1]]).all()


def test_the_generators_match_their_authors_outputs():
    state, outputs = tuple(map(np.uint64, (1, 2, 3, 4))), []
    step = numba.njit(lambda *words: randomness.xoshiro(*words))
    for _ in range(6):
        output, *state = map(np.uint64, step(*state))
        outputs.append(int(output))
    assert outputs == [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
        9228616714210784205,
        9973669472204895162,
    ]
    seeded = streams.splitmix(
        np.uint64(1234567) + streams.GOLDEN * np.arange(1, 4, dtype=np.uint64)
    )
    assert seeded.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_binomial_and_poisson_draws():
    stream = streams.streams(1, np.arange(1))[0]
    binomial = numba.njit(
        lambda s, n, p: np.array([randomness.binomial(s, n, p) for _ in range(50_000)])
    )
    poisson = numba.njit(
        lambda s, mean: np.array([randomness.poisson(s, mean) for _ in range(50_000)])
    )
    cases = [
        (binomial(stream, n, p), stats.binom(int(n), p))
        for n, p in ((9.0, 0.3), (500.0, 0.01), (3e9, 0.6))
    ]
    means = (0.7, 9.0, 10.5, 13.0, 400.0, 1e9)
    cases += [(poisson(stream, mean), stats.poisson(mean)) for mean in means]
    for draws, law in cases:
        edges = np.unique([-1, *law.ppf(np.linspace(0.01, 0.99, 30)), 1e18])
        seen = np.histogram(draws, edges + 0.5)[0]
        assert stats.chisquare(seen, 50_000 * np.diff(law.cdf(edges))).pvalue > 1e-4


def test_a_word_and_its_companion_are_independent_draws():
    share = numba.vectorize(lambda word: randomness.unit(word))
    wait = numba.vectorize(lambda word: randomness.unit(randomness.companion(word)))
    words = np.random.default_rng(1).integers(2**64, size=400_000, dtype=np.uint64)
    rare = words >> np.uint64(30)  # as for a transition whose chance is 1e-9
    for some, reach in ((words, 1), (rare, 2.0**-30)):
        seen, _, _ = np.histogram2d(share(some), wait(some), bins=64, range=[(0, reach), (0, 1)])
        assert stats.chisquare(seen.ravel()).pvalue > 1e-4


EVERY_OPERATION = (
    "I * (1.5 + sin(t)) * exp(-t / 9) * sqrt(I + 1) / log(I + 3) * (I + t) ** -0.5"
    " + where(t < 2 and I >= 5, abs(I - 7), min(I, max(floor(t), 1)))"
)


@pytest.mark.parametrize("rate", [EVERY_OPERATION, re.sub(r"\bt\b", "(I / 50)", EVERY_OPERATION)])
def test_a_run_is_the_same_alone_and_in_vectors_of_any_width(build, monkeypatch, rate):
    model = build({"I": 60}, f"I -> : {rate}", " -> I : 3", t_end=5)
    alone = et.simulate(model, runs=3, seed=1).values
    assert len(np.unique(alone)) > 30
    for width in (4, 8):
        monkeypatch.setattr(machine_code, "_addresses", {})
        monkeypatch.setattr(machine_code._Processor, "vector_width", width)
        monkeypatch.setattr(machine_code.Entry, "read", lambda entry: None)
        monkeypatch.setattr(machine_code, "SOURCES", machine_code.SOURCES[:width])  # a new symbol
        assert (et.simulate(model, runs=200, seed=1).values[:3] == alone).all()


def test_a_large_model_has_the_same_runs_when_its_plans_are_forgotten(monkeypatch):
    def runs():
        model = et.load("multipatch-malaria")
        return et.simulate(model, runs=2, seed=1, t_end=20).values

    monkeypatch.setattr(program, "MOST_LANE_TRANSITIONS", 0)
    usual = runs()
    monkeypatch.setattr(bounds, "PLANNED_PER_SLOT", 1)
    assert (runs() == usual).all()


def test_a_sweep_compiles_once_and_no_text_reaches_the_code():
    model = et.load("host-vector")
    sources = {
        et.kernel_source(model.with_parameters(b=b, g=g)).partition("\n")[2]
        for b, g in ((0.8, 0), (0.5, 0.5), (1, 1))
    }
    assert len(sources) == 1
    assert "n_ref" not in sources.pop()


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it names x86 processors")
@pytest.mark.parametrize(("cpu", "features"), [("x86-64", ""), ("haswell", "+avx2,+fma")])
@pytest.mark.slow
def test_processors_without_avx512(python, cpu, features):
    if features and "+avx2" not in numba.core.codegen.get_host_cpu_features():
        pytest.skip("this processor lacks AVX2")
    code = """
import epitwin as et, math
death = {"from": "I", "rate": "exp(-t) * (1 + sin(t)) * I"}
model = et.Model(compartments={"I": 1000}, transitions=[death])
many, few = (et.simulate(model, runs=runs, seed=1, t_end=40)["I"] for runs in (1000, 3))
gap = many[:, -1].mean() - 1000 * math.exp(-1.5)
print((many[:3] == few).all(), abs(gap) < 4 * 13.2 / 1000**0.5)
"""
    assert (
        python("-c", code, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features).communicate()[0]
        == "True True\n"
    )


@pytest.mark.slow
def test_the_cache_survives_a_race_damage_and_an_upgrade(python, tmp_path):
    def finish(*processes):
        assert [p.communicate() for p in processes] == [(expected() + "\n", "")] * len(processes)
        return {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}

    def start(before="", **more):
        return python("-c", before + SIMULATE, EPITWIN_CACHE=str(tmp_path), **more)

    written = finish(start(PYTHONHASHSEED="1"), start(PYTHONHASHSEED="2"))
    assert len(written) == 3 and finish(start()) == written
    first, second, _ = written
    first.write_bytes(first.read_bytes()[:100])
    second.write_bytes(second.read_bytes()[:-900] + bytes(900))
    assert finish(start()).keys() == written.keys() and first.stat().st_size > 100
    upgrade = "import numba, llvmlite; numba.__version__ += '.1'; llvmlite.__version__ += '.1'; "
    assert len(finish(start(upgrade))) == 6


def test_a_home_that_cannot_be_written(python, tmp_path):
    (home := tmp_path / "home").write_text("not even a folder")
    process = python(
        "-c", SIMULATE, EPITWIN_CACHE="", XDG_CACHE_HOME="", LOCALAPPDATA="", HOME=str(home)
    )
    assert process.communicate() == (expected() + "\n", "")
