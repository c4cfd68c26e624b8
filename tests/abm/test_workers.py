"""Workers change no result, lose no warning, and do not leave the caller waiting."""

import importlib
import multiprocessing
import os
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest

import epitwin as et
from epitwin.abm import cluster, workers
from epitwin.base.errors import collected, warn

POLICY = """
import epitwin as et
import policy_settings

SHARE = 1.0

class Policy(et.AgentModel):
    reach = 1.0

    def __init__(self, model, rng):
        super().__init__(model, rng)
        share = 1.0 * SHARE * self.reach * policy_settings.UPTAKE["all"]
        for agent in list(self.agents):
            if agent.compartment == "S" and self.random.random() < share:
                self.move(agent, "R")
"""
MODEL = et.load("sir").with_size(60).with_start(I=5)
forking = pytest.mark.skipif(not workers.CAN_FORK, reason="workers are forked only on Linux")


@pytest.fixture
def policy(tmp_path, monkeypatch):
    """A user's module, whose subclass vaccinates everyone."""
    (tmp_path / "policy.py").write_text(POLICY)
    (tmp_path / "policy_settings.py").write_text('UPTAKE = {"all": 1.0}')
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield importlib.import_module("policy")
    del sys.modules["policy"], sys.modules["policy_settings"]


def infections(engine, workers):
    runs = et.simulate(MODEL, engine, runs=4, seed=1, points=2, flows=True, workers=workers)
    return runs["infection"][:, -1].tolist()


def edit(policy):
    """To another length, or Python would trust bytecode that a worker wrote in the same second."""
    with open(policy.__file__, "w") as file:
        file.write(POLICY.replace("1.0 * SHARE", "0.00 * SHARE"))


def edit_and_reload(policy):
    edit(policy)
    importlib.reload(policy)


CHANGES = {
    "Policy.__init__": edit_and_reload,
    "SHARE": lambda policy: setattr(policy, "SHARE", 0.0),
    "Policy.reach": lambda policy: setattr(policy.Policy, "reach", 0.0),
    "UPTAKE": lambda policy: policy.policy_settings.UPTAKE.update(all=0.0),
}


@forking
@pytest.mark.parametrize("name", CHANGES)
def test_workers_follow_a_change_to_a_subclass(policy, name):
    assert infections(policy.Policy, 2) == [0] * 4
    CHANGES[name](policy)
    assert infections(policy.Policy, 2) == infections(policy.Policy, 1) != [0] * 4


@forking
def test_workers_do_not_read_the_file_again(policy, monkeypatch):
    edit(policy)
    assert infections(policy.Policy, 2) == [0] * 4
    monkeypatch.setattr(sys, "path", sys.path[1:])
    assert infections(policy.Policy, 2) == [0] * 4


@forking
def test_sweeps_and_risks_follow_a_change_too(policy):
    def answers(workers):
        how = {"engine": policy.Policy, "runs": 4, "seed": 1, "workers": workers}
        return (
            et.sweep(MODEL, {"beta": [0.2, 0.4]}, **how).to_dict(),
            et.extinction(MODEL, exact=False, **how).to_dict(),
        )

    before = answers(2)
    policy.SHARE = 0.0
    assert answers(2) == answers(1) != before


@forking
def test_a_script_needs_no_guard_and_may_change_its_globals(python, tmp_path):
    (tmp_path / "policy_settings.py").write_text('UPTAKE = {"all": 1.0}')
    ending = """
for SHARE in (1.0, 0.0):
    one, two = (et.simulate(et.load("sir"), Policy, runs=2, seed=1, workers=n) for n in (1, 2))
    print((one.values == two.values).all(), two["I"].max() > 100)
"""
    (tmp_path / "script.py").write_text(POLICY + ending)
    assert python("script.py", cwd=tmp_path).communicate() == ("True False\nTrue True\n", "")


def test_a_users_executor_runs_a_subclass_only_as_it_is_here(policy):
    def make_local(share):
        class Local(policy.Policy):
            reach = share
            labels = frozenset("abcdef")

        return Local

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert infections(policy.Policy, executor) == [0] * 4
        assert infections(make_local(0.3), executor) == infections(make_local(0.3), 1) != [0] * 4
        for name, change in CHANGES.items():
            change(policy)
            with pytest.raises(et.ModelError, match=f"{name} is not the same on the workers"):
                infections(policy.Policy, executor)
            with open(policy.__file__, "w") as file:
                file.write(POLICY)
            importlib.reload(policy.policy_settings)
            importlib.reload(policy)


def test_without_fork_workers_are_new_for_each_call(policy, monkeypatch):
    monkeypatch.setattr(workers, "CAN_FORK", False)
    assert infections(policy.Policy, 2) == [0] * 4
    edit_and_reload(policy)
    assert infections(policy.Policy, 2) == infections(policy.Policy, 1) != [0] * 4


@forking
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Policy.reach /= 2", "changes policy.Policy.reach as it runs"),
        ("SHARED.random()", "changes policy.SHARED as it runs"),
        ("np.random.random()", "global generator"),
    ],
)
def test_state_that_passes_from_run_to_run_keeps_the_work_here(policy, line, message):
    with open(policy.__file__, "a") as file:
        file.write(f"        {line}\nimport numpy as np\nSHARED = np.random.default_rng(1)\n")
    importlib.reload(policy)
    with pytest.warns(et.ModelWarning, match=message):
        shared = infections(policy.Policy, 2)
    importlib.reload(policy)
    assert shared == infections(policy.Policy, 1)


def test_a_subclass_that_cannot_be_pickled_runs_only_in_this_process():
    class Locked(et.AgentModel):
        lock = threading.Lock()

    with pytest.raises(et.ModelError, match=r"Locked cannot be sent.*workers=1"):
        infections(Locked, 2)
    with ThreadPoolExecutor(2) as executor:
        assert infections(Locked, executor) == infections(Locked, 1)


@forking
def test_a_worker_that_dies_or_raises():
    class Dying(et.AgentModel):
        def step(self):
            os._exit(1)

    class Failing(et.AgentModel):
        def step(self):
            warnings.warn("about to fail", et.ModelWarning, stacklevel=1)
            raise KeyError("mine")

    with pytest.raises(et.ModelError, match="a worker process died"):
        infections(Dying, 2)
    with pytest.raises(KeyError, match="mine"), pytest.warns(et.ModelWarning, match="about to"):
        infections(Failing, 2)


def test_workers_are_kept_for_the_built_in_engines():
    def processes():
        with workers.pool(2) as executor:
            return set(executor._processes)

    assert processes() == processes() != set()


@pytest.fixture(params=["here", "processes", "threads", "dask"])
def anywhere(request):
    if request.param == "threads":
        with ThreadPoolExecutor(3) as executor:
            yield executor
    elif request.param == "dask":
        yield request.getfixturevalue("client").get_executor()
    else:
        yield 1 if request.param == "here" else 2


def test_each_warning_reaches_the_calling_thread_once(anywhere, capfd):
    heard = []
    with warnings.catch_warnings(action="always", category=et.ModelWarning):
        warnings.showwarning = lambda message, category, *_: heard.append(
            (str(message), category, threading.current_thread())
        )
        for _ in range(2):
            with workers.pool(anywhere) as executor:
                calls = [partial(warn, message) for message in ("odd", "even") * 3]
                assert len(list(workers.in_order(executor, calls, 4))) == 6
    here = (et.ModelWarning, threading.current_thread())
    ours = [warning for warning in heard if warning[0] in ("odd", "even")]
    assert ours == [("odd", *here), ("even", *here)] * 2
    assert "ModelWarning" not in capfd.readouterr().err


def test_dask_leaves_a_notebooks_class_tied_to_its_globals(client):
    notebook = {"__name__": "__main__"}
    exec(POLICY.replace("import policy_settings", "").replace("* policy_settings", "#"), notebook)
    assert infections(notebook["Policy"], client.get_executor()) == [0] * 4
    notebook["SHARE"] = 0.0
    here = infections(notebook["Policy"], 1)
    assert infections(notebook["Policy"], client.get_executor()) == here != [0] * 4


def test_collecting_warnings_leaves_other_threads_alone():
    with ThreadPoolExecutor(1) as other, collected() as messages:
        warn("mine")
        with pytest.warns(et.ModelWarning, match="theirs"):
            other.submit(warn, "theirs").result()
    assert messages == ["mine"]
    with pytest.warns(et.ModelWarning, match="later"):
        warn("later")


def test_a_cluster_that_loses_every_worker_is_given_up(client, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.5)

    def calls():
        yield partial(int, "1")
        client.cluster.scale(0)
        client.cluster.sync(client.cluster._correct_state)
        yield partial(int, "2")

    results = workers.in_order(client.get_executor(), calls(), 1)
    assert next(results) == 1
    with (
        pytest.raises(et.ModelError, match=r"no workers for 0\.5 s"),
        pytest.warns(et.ModelWarning, match=r"no workers left\. Waiting 0\.5 s"),
    ):
        next(results)
