"""Tables of runs as simulators write them: each is read rightly, or gets an error that helps."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import epitwin as et


@cache
def model():
    return et.load("sir").with_size(50).with_start(I=2)


def runs():
    return et.simulate(model(), runs=12, seed=1, t_end=60, points=7).to_frame()


def figures(table, **options):
    result = et.validate(model(), table, seed=1, **options)
    return result.p_value, result.to_frame().round(9).to_dict()


@cache
def expected():
    return figures(runs())


def with_cell(column, value, row=3):
    frame = runs().astype({column: float})
    frame.loc[row, column] = value
    return frame


def until_nobody_is_infected(frame):
    return frame[frame.groupby("run")["I"].shift(fill_value=1) > 0]


SAME = {
    "text labels": lambda frame: frame.assign(run="seed " + frame["run"].astype(str)),
    "other case": lambda frame: frame.rename(columns={"run": "Run", "t": "Day", "I": " i"}),
    "an index": lambda frame: frame.set_index(["run", "t"]),
    "no start": lambda frame: frame[frame["t"] > 0],
    "all text": lambda frame: frame.astype(str),
    "nullable": lambda frame: frame.convert_dtypes(),
    "inexact times": lambda frame: frame.assign(t=frame["t"] + frame["run"] * 1e-14),
    "inexact counts": lambda frame: frame.assign(S=frame["S"] * 0.1 * 10),
    "dates": lambda frame: frame.assign(
        t=pd.Timestamp("2020-03-01") + pd.to_timedelta(frame["t"], "D")
    ),
    "early stops": until_nobody_is_infected,
    "other columns": lambda frame: frame.reset_index().assign(
        seed=frame["run"] + 7, step=frame["t"] * 4, note="ok", prevalence=frame["I"] / 50
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_same_figures(form):
    table = SAME[form](runs())
    assert not table.equals(runs())
    assert figures(table) == expected()


def test_files_as_people_save_them(tmp_path):
    frame = runs()
    text = frame.astype({"t": float}).to_csv(sep=";", decimal=",")
    (tmp_path / "a.csv").write_text(f"My runs\n\n{text}Source: my simulator\n", encoding="utf-16")
    frame.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1, index=False)
    assert figures(tmp_path / "a.csv") == figures(tmp_path / "a.xlsx") == expected()


def test_where_keeps_one_scenario(tmp_path):
    both = pd.concat([runs().assign(scenario="a"), runs().assign(scenario="b", I=0)])
    both.to_csv(tmp_path / "both.csv", index=False)
    for table in (both, tmp_path / "both.csv"):
        assert figures(table, where={"scenario": "a"}) == expected()


def test_mesas_headers_are_reached_and_the_rest_is_passed_over():
    frame = runs().rename(columns={"run": "RunId", "t": "Step", "I": "Infected"})
    frame = frame.assign(iteration=0, Step=frame["Step"] + 1, ever=50 - frame["S"])
    options = {"observe": {"run": "RunId", "I": "Infected"}, "time": "Step", "origin": 1}
    assert figures(frame, **options) == expected()
    assert (
        "Read the table of runs: 12 runs of S, I and R, at 7 times from day 0 to day 60 "
        "(passed over iteration and ever)."
    ) in str(et.validate(model(), frame, seed=1, **options))


REFUSED = {
    "only one run": lambda frame: frame[frame["run"] == 0],
    "no rows of data": lambda frame: frame[:0],
    "only the start": lambda frame: frame[frame["t"] == 0],
    "--observe run=RunId": lambda frame: frame.drop(columns="run"),
    "column of times with --time": lambda frame: frame.rename(columns={"t": "Step"}),
    "none of its columns": lambda frame: frame.set_axis(["run", "t", "a", "b", "c"], axis=1),
    "unknown column 'II'.* Did you mean 'I'": lambda frame: frame.rename(columns={"I": "II"}),
    "unknown column 'E'": lambda frame: frame.assign(E=frame["I"] // 2),
    "2 columns are headed 'I'": lambda frame: pd.concat([frame, frame["I"]], axis=1),
    "line 5 has no count under 'I'": lambda _: with_cell("I", np.nan),
    "line 5 has -1 under 'I'": lambda _: with_cell("I", -1),
    "line 5 has inf under 'I'": lambda _: with_cell("I", np.inf),
    "line 5 has 2.5 under 'I', which is not a whole": lambda _: with_cell("I", 2.5),
    "line 5 has no run": lambda _: with_cell("run", np.nan),
    "line 5 has a value but no time": lambda _: with_cell("t", np.nan),
    "times before t = 0": lambda _: with_cell("t", -1),
    "look like proportions": lambda frame: frame[["run", "t"]].assign(I=frame["I"] / 50),
    "lines 4 and 5 are both run 0 at t = 20": lambda _: with_cell("t", 20),
    "run 0 has no row at t = 30": lambda frame: frame.drop(index=3),
    "a row for each event": lambda frame: frame.assign(t=frame["t"] * (1 + frame["run"] / 99)),
    "run 0 stops at day 0, with S = 48, I = 2": lambda frame: frame.drop(index=range(1, 7)),
    "could still change": lambda frame: until_nobody_is_infected(frame).drop(columns="I"),
    "starts with S = 96, but sir starts with S = 48": lambda frame: frame.assign(S=frame["S"] * 2),
    "run 1 starts with I = 3.* before the first step": lambda _: with_cell("I", 3, row=7),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_table_that_cannot_be_tested_is_refused(message):
    with pytest.raises(et.ModelError, match=f"^the table of runs: .*{message}"):
        et.validate(model(), REFUSED[message](runs()), seed=1)


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ({"X": "I"}, "unknown compartment 'X'"),
        ({"I": "cases"}, "there is no column 'cases'"),
        ({"I": "S", "R": "S"}, "'S' is given two meanings"),
    ],
)
def test_a_wrong_observe_is_refused(observe, message):
    with pytest.raises(et.ModelError, match=message):
        et.validate(model(), runs(), observe=observe)


def test_a_run_may_not_stop_where_immunity_still_wanes():
    sirs = et.load("sirs").with_size(50).with_start(I=1)
    frame = et.simulate(sirs, runs=12, seed=1, t_end=60, points=7).to_frame()
    stopped = until_nobody_is_infected(frame)
    with pytest.raises(et.ModelError, match="could still change"):
        et.validate(sirs, stopped)
    assert "keep their last counts" in str(et.validate(sirs, stopped[["run", "t", "I"]], seed=1))


def test_strata_may_be_given_apart_or_as_their_total():
    towns = et.Model(
        strata={"place": ["town", "farm"]},
        compartments={"I": {"by": "place", "start": [30, 10]}},
        transitions=[{"from": "I", "rate": "I"}],
    )
    apart = et.simulate(towns, runs=300, seed=1, t_end=2, points=3).to_frame()
    total = apart[["run", "t"]].assign(I=apart["I[town]"] + apart["I[farm]"])
    for table, names in ((apart, ("I[town]", "I[farm]")), (total, ("I",))):
        result = et.validate(towns, table, seed=1)
        assert (result.verdict, result.compartments) == ("agrees", names)
    assert result.to_frame()["exact"][0] == pytest.approx(40 / np.e, abs=0.25)
    with pytest.raises(et.ModelError, match=r"Did you mean 'I\[town\]'"):
        et.validate(towns, apart.rename(columns={"I[town]": "I[twon]"}))


def test_rows_at_the_time_of_an_event_come_after_it(build):
    """The times are thirds, which no decimal holds exactly."""
    pulses = [{"first": 0, "every": 1 / 3, "add": {"X": 100}}]
    pulsed = build({"X": 10, "Y": 5}, "X -> : X", events=pulses)
    frame = et.simulate(pulsed, runs=100, seed=1, t_end=1, points=4).to_frame()
    assert et.validate(pulsed, frame, seed=1).verdict == "agrees"
    with pytest.raises(et.ModelError, match="starts with Y = 6"):
        et.validate(pulsed, frame.assign(Y=6), seed=1)
