"""Streaming summaries, executors, Dask and Ctrl-C."""

import os
import signal
import socket
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import epitwin as et
from epitwin.abm import summaries
from epitwin.abm.runaway import Watchdog
from epitwin.model.handle import system_of


@pytest.mark.parametrize("kept", [0, 10**9])
def test_a_streamed_summary_is_the_summary_of_the_runs(monkeypatch, kept):
    monkeypatch.setattr(summaries, "KEPT_VALUES", kept)
    how = {"runs": 5000, "seed": 1, "points": 11}
    streamed = et.simulate(et.load("sir"), summary=True, workers=2, **how).to_frame()
    pd.testing.assert_frame_equal(
        streamed, et.simulate(et.load("sir"), **how).summary(), rtol=1e-10
    )


def test_histograms_grow_to_hold_late_outliers():
    rng = np.random.default_rng(1)
    blocks = [rng.normal(0, scale, (1000, 2)).round() * [1, 0.37] for scale in (10, 1e4, 1e6)]
    histograms = summaries.Histograms(blocks[0])
    for block in blocks:
        histograms.add(block)
    exact = np.quantile(np.concatenate(blocks), 0.9, axis=0, method="inverted_cdf")
    assert (abs(histograms.quantile(0.9) - exact) <= histograms.width).all() and (
        histograms.width < 1e4
    ).all()


@pytest.mark.parametrize(
    "job",
    [
        lambda model, runs: et.simulate(model, runs=runs, seed=1, summary=True),
        lambda model, runs: et.extinction(model, runs=10 * runs, seed=1, exact=False),
        lambda model, runs: et.convergence(
            model, sizes=[10], engines=["gillespie"], runs=runs, seed=1
        ),
    ],
)
@pytest.mark.usefixtures("usual_collections")
@pytest.mark.slow
def test_memory_does_not_grow_with_runs(epidemic, job):
    model, peaks = epidemic("sir", 10, 2, 2), []
    job(model, 100)
    for runs in (20_000, 60_000):
        tracemalloc.start()
        job(model, runs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] + 200_000


def everything(workers):
    model = et.load("sirs").with_size(200)
    return [
        et.simulate(model, runs=50, seed=1, workers=workers).to_dict(),
        et.simulate(model, "mesa", runs=6, seed=1, workers=workers, summary=True).to_dict(),
        et.sweep(
            model, {"beta": [0.2, 0.3]}, engine="gillespie", runs=20, seed=1, workers=workers
        ).to_dict(),
        et.convergence(model, sizes=[200], runs=8, t_end=20, seed=1, workers=workers).to_dict(),
    ]


def test_any_executor_gives_the_local_result():
    with ThreadPoolExecutor(3) as executor:
        assert everything(executor) == everything(1)


@pytest.mark.slow
def test_dask_gives_the_local_result_even_if_a_worker_dies(cli):
    distributed = pytest.importorskip("distributed")
    how = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(**how, silence_logs=50) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert everything(client.get_executor()) == everything(1)
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                for address in [a for a, tasks in client.processing().items() if tasks][:1]:
                    os.kill(pids[address], signal.SIGKILL)
                    killed.append(address)

        (killer := threading.Thread(target=kill_a_busy_worker)).start()
        line = "run sir --engine mesa --runs 100 --seed 1 --points 3"
        remote = cli(f"{line} --dask {cluster.scheduler_address}")
        killer.join()
        assert killed and remote[:2] == cli(f"{line} --workers 1")[:2]


def test_an_unreachable_scheduler(cli):
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        code, _, err = cli(f"run sir --runs 5 --dask tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert code == 2 and "cannot reach a Dask scheduler" in err


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(
    "flags", ["--size 1e9 --runs 1", "--size 1e9 --runs 2", "--engine mesa --runs 5000"]
)
def test_ctrl_c_leaves_no_process_and_no_file(python, tmp_path, flags):
    process = python(
        "-m",
        "epitwin",
        "run",
        "sir",
        "--out",
        "x.csv",
        "--workers",
        "2",
        *flags.split(),
        cwd=tmp_path,
    )
    assert "%" in process.stderr.read(6)  # the progress bar shows that it is under way
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=60)  # which waits for all who hold its pipes
    assert process.returncode == 130 and "Traceback" not in err
    assert not list(tmp_path.iterdir())


def test_threads_can_share_a_sweep_of_the_ode_and_hide_no_warning():
    model, grid = et.load("sir-demography"), {"beta": np.linspace(0.02, 0.05, 12)}
    with ThreadPoolExecutor(4) as executor:
        shared = et.sweep(model, grid, t_end=100, workers=executor)
    assert shared.to_dict() == et.sweep(model, grid, t_end=100).to_dict()
    with pytest.raises(et.ModelWarning, match="round to nobody"):  # the tests' filter still holds
        et.simulate(et.load("sir").with_size(20))


def test_threads_can_forecast_a_runaway_at_the_same_time():
    """Before SciPy 1.17, two solvers at once raise IntegratorConcurrencyError."""
    system = system_of(et.load("sir-demography").with_size(10**9))
    together = threading.Barrier(4)

    def forecast(_):
        together.wait()
        for _ in range(5):
            with pytest.raises(et.ModelError, match="more than the limit"):
                Watchdog(system, 1e5, 1e11, "stop")

    with ThreadPoolExecutor(4) as executor:
        list(executor.map(forecast, range(4)))
