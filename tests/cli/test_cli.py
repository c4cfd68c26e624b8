"""The commands, their files and their errors; and the pages, in a real browser."""

import io
import json
import sys

import matplotlib
import pandas as pd
import pytest

import epitwin as et
from epitwin.experiments.study import Study

HOSTILE = """
description = "<script>document.title = 'run'</script> $x^$ {{ 7 * 7 }}"
time_unit = "<i>$\\\\bad$"
infected = ["_I"]
[strata]
place = ["<b>$a^$"]
[compartments]
S = 90
_I = { by = "place", start = 10 }
[[transitions]]
name = "=HYPERLINK(1)"
from = "S"
to = "_I"
rate = "0.3 * S * _I / 100"
[[transitions]]
from = "_I"
rate = "0.1 * _I"
"""
HOSTILE_SETTINGS = {
    "text.usetex": True,
    "text.latex.preamble": r"\nosuchcommand",
    "font.family": "No Such Font",
    "axes.titlelocation": "right",
    "savefig.bbox": "tight",
    "savefig.pad_inches": 1e7,
}


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_run_writes_the_columns_of_the_design(cli):
    code, out, err = cli(
        "run sir --engine gillespie --runs 3 --points 5 --t-end 8 --flows --out x.csv --plot x.png"
    )
    frame = pd.read_csv("x.csv")
    assert code == 0 and list(frame) == ["run", "t", "S", "I", "R", "infection", "recovery"]
    assert frame.run.tolist() == [0] * 5 + [1] * 5 + [2] * 5 and frame.t[:5].tolist() == [
        0,
        2,
        4,
        6,
        8,
    ]
    seed = err.split("Seed ")[1].strip()
    again = cli(f"run sir --runs 3 --points 5 --t-end 8 --flows --seed {seed}")[1]
    assert frame.equals(pd.read_csv(io.StringIO(again))) and seed in out
    assert cli("run sir --runs 9 --summary")[1].startswith("t,S_mean,S_sd,S_q025")


def test_shared_flags(cli):
    out = cli(
        "run multipatch-malaria --size 3000 --start x[2]=3 --set alpha=0,0 --set mu=0 "
        "--points 2 --t-end 1"
    )[1]
    start, end = pd.read_csv(io.StringIO(out)).iloc
    assert start["x[2]"] == 3 and start[["h[1]", "h[2]", "x[1]", "x[2]"]].sum() == pytest.approx(
        3000
    )
    assert end["y[1]"] == 0


@pytest.mark.parametrize("name", ["sir", "dengue"])
def test_a_printed_model_is_a_file_to_edit(cli, tmp_path, name):
    assert name in cli("models")[1]
    (tmp_path / "copy.toml").write_text(cli(f"models {name}")[1], encoding="utf-8")
    assert cli("run copy.toml")[1] == cli(f"run {name}")[1]


def test_json_has_the_keys_of_the_design(cli, tmp_path):
    analysis = strict(cli("analyze si --json")[1])
    assert analysis["R0"] is analysis["R_start"] is None and analysis["reason"]
    assert {"kind", "state", "stable"} <= set(analysis["equilibria"][0])
    [row] = strict(cli("extinction sis --runs 1 --size 10000 --t-end 1 --json")[1])["rows"]
    assert {"t", "exact", "simulated", "ci"} <= set(row["extinct_by"]) and row["size"] == 10_000
    assert {"exact", "log10_exact", "simulated", "ci", "censored"} <= set(row["mean_time"])
    assert {"branching", "simulated", "ci", "threshold"} <= set(row["minor_outbreak"])
    assert row["quasi_stationary"]["sd"]["I"] and row["final_size"]["exact"] is None
    result = strict(
        cli("compare sis --sizes 100,200 --start I=20 --runs 1 --t-end 5 --seed 4 --json")[1]
    )
    assert (result["verdict"], result["seed"], set(result["path"]["slope"])) == (
        "inconclusive",
        4,
        {"gillespie", "mesa"},
    )
    assert {"engine", "size", "mean", "extinct", "verdict"} <= set(result["equilibrium"]["rows"][0])
    assert {"engine", "size", "rms", "verdict"} <= set(result["path"]["rows"][0])
    swept = strict(
        cli("sweep sis --vary beta=0.2:0.4:3 --vary gamma=0.1,0.2 --plot s.svg --out s.csv --json")[
            1
        ]
    )
    assert [row["R0"] for row in swept["rows"]] == pytest.approx([2, 1, 3, 1.5, 4, 2])
    cli("run sir --set beta=0.4 --out data.csv --points 20")
    fit = strict(
        cli(
            "fit sir data.csv --time t --free beta --observe I=I --starts 1 --out f.toml "
            "--plot f.png --json"
        )[1]
    )
    assert (
        fit["parameters"]["beta"]["value"]
        == pytest.approx(0.4)
        == et.load("f.toml").parameters["beta"]
    )
    assert fit["rss"] < 1e-6 and len(fit["parameters"]["beta"]["ci"]) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run sri", "unknown model 'sri'. Did you mean"),
        ("run gone.toml", "cannot read gone.toml"),
        ("run sir --set bta=1", "Did you mean 'beta'?"),
        ("run sir --set beta", "--set takes NAME=VALUE"),
        ("run sir --set beta=nan", "finite"),
        ("run sir --start I=-1", "must be from 0"),
        ("run sir --size 0", "size must be at least 1"),
        ("run sir --runs 2.5", "whole number"),
        ("run sir --t-end inf", "finite"),
        ("run sir --engine gilespie", "Did you mean 'gillespie'?"),
        ("run sir --runs 1e8 --out x.csv", "--summary"),
        ("run sir --points 1e9", "fewer --points"),
        ("run sir --runs 1 --size 1e13", "--engine tau"),
        ("run sir --plot x.txt", "end its name with .png"),
        ("run sir --out .", "is a folder"),
        ("run sir --bogus", "No such option"),
        ("compare sir --tolerance 5", "at most 1"),
        ("compare sir --against ross-macdonald", "share no compartment"),
        ("compare sir --sizes 10,x", "--sizes needs a number"),
        ("extinction sir --start I=0", "nobody is infected"),
        ("sweep sir --vary beta=0:1", "FROM:TO:COUNT"),
        ("sweep sir-newborn-vaccination --vary p=0:2:5", "at most 1"),
        ("experiment malria", "Did you mean 'malaria'?"),
        ("experiment dsmts", "--suite DIR"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(cli, tmp_path, line, message):
    code, out, err = cli(line)
    assert (code, out) == (2, "") and message in err
    assert not list(tmp_path.iterdir())


def test_a_failed_run_keeps_the_old_file(cli, tmp_path):
    (tmp_path / "x.csv").write_text("old")
    (tmp_path / "m.toml").write_text(
        '[compartments]\nX = 0\n[[transitions]]\nto = "X"\nrate = "5 - t"'
    )
    assert cli("run m.toml --out x.csv")[0] == 2 and (tmp_path / "x.csv").read_text() == "old"


@pytest.mark.slow
def test_a_study_writes_its_figures_and_tables(cli, tmp_path, monkeypatch):
    extinction = et.extinction  # of which no simulated figure is checked here
    monkeypatch.setattr(
        et, "extinction", lambda model, **how: extinction(model, **how | {"runs": 200})
    )
    code, out, _ = cli("experiment sir-seir --out here --workers 1")
    assert code == 0 and "(10.2, 1.76078, 0.871675, 87.1675)" in out
    assert {file.suffix for file in (tmp_path / "here/sir-seir").iterdir()} == {
        ".png",
        ".csv",
        ".txt",
    }
    assert len(cli("experiment")[1].splitlines()) == 16


def test_a_users_text_stays_text_in_a_spreadsheet(cli, tmp_path):
    (tmp_path / "m.toml").write_text(HOSTILE)
    assert ",'=HYPERLINK(1)[" in cli("run m.toml --flows")[1]


@pytest.mark.parametrize(
    "line",
    ["compare m.toml --sizes 100,300 --runs 10", "extinction m.toml --sizes 20,100 --runs 50"],
)
def test_reports_work_offline_at_any_width_and_keep_text_as_text(cli, tmp_path, browser, line):
    (tmp_path / "m.toml").write_text(HOSTILE)
    assert cli(f"{line} --out report --workers 1")[0] == 0
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report/report.html").as_uri())
    assert len(requests) == 1 and page.title() != "run"
    assert "<script>document.title = 'run'</script> $x^$ {{ 7 * 7 }}" in page.inner_text("body")
    assert (
        page.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") >= 2
    )
    for width in (1400, 340):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_command_in_a_report_from_python_repeats_it(cli, tmp_path):
    result = et.extinction(
        et.load("sir").with_parameters(beta=0.2).with_start(I=2), sizes=[30, 60], runs=40
    )
    result.save(tmp_path)
    command = (tmp_path / "report.html").read_text().split("<pre>epitwin ")[1].split("</pre>")[0]
    assert (
        strict(cli(f"{command} --json")[1])["rows"]
        == strict((tmp_path / "extinction.json").read_text())["rows"]
    )


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("--help", []),
        ("models", []),
        ("run sir --points 20000", []),
        ("run sir --points 20000 --out /dev/stdout", []),
        ("run sir --plot x.png --out x.csv", ["x.csv", "x.png"]),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="it has other pipes")
def test_a_reader_that_leaves_costs_no_file_and_no_exit_code(python, tmp_path, line, files):
    process = python("-m", "epitwin", *line.split(), cwd=tmp_path)
    process.stdout.close()
    process.stderr.close()
    assert process.wait() == 0
    assert sorted(file.name for file in tmp_path.iterdir()) == files


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("run sir --plot x.pdf", "x.pdf"),
        ("extinction sir --size 30 --start I=1 --runs 9 --workers 1 --out x", "x/report.html"),
    ],
)
def test_a_users_plot_settings_lose_nothing(cli, tmp_path, caplog, line, file):
    with matplotlib.rc_context(HOSTILE_SETTINGS):
        code, _, err = cli(line)
        assert matplotlib.rcParams["text.usetex"]
    assert code == 0 and (tmp_path / file).exists()
    assert "could not be drawn" not in err and "No Such Font" not in caplog.text


def test_a_studys_figures_ignore_a_users_plot_settings(tmp_path):
    study = Study(tmp_path, seed=1, workers=1)
    with matplotlib.rc_context(HOSTILE_SETTINGS), study.figure("curve") as ax:
        ax.plot([0, 1], label="a_b")
    assert (tmp_path / "curve.png").exists()


def test_a_backend_that_does_not_exist(python, tmp_path):
    (tmp_path / "matplotlibrc").write_text("backend: module://gone")
    line = "-m epitwin run sir --plot x.png"
    python(*line.split(), cwd=tmp_path, MPLBACKEND="nonsense").communicate()
    assert (tmp_path / "x.png").exists()


def test_a_picture_that_fails_does_not_lose_the_result(cli, tmp_path, monkeypatch):
    def fail(*args, **kwargs):
        raise RuntimeError("no ink")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    code, out, err = cli("analyze sir --plot x.png")
    assert code == 2 and "R0 = 3" in out and "cannot draw x.png (no ink)" in err
    code, out, err = cli("extinction sir --size 30 --start I=1 --runs 9 --workers 1 --out x")
    assert code == 0 and out and err.count("left out of the report (no ink)") == 1
    assert (tmp_path / "x/report.html").exists()


def test_numba_switched_off(python):
    code = """
from epitwin.cli.main import main
for engine in ("gillespie", "tau"):
    print(main(["run", "sir", "--engine", engine, "--runs", "2", "--workers", "2"]))
"""
    out, err = python("-c", code, NUMBA_DISABLE_JIT="1").communicate()
    assert out == "2\n2\n" and err.count("NUMBA_DISABLE_JIT is set") == 2
