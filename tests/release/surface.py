"""What a version of epitwin offers, as lines of text, and the files that it saves.

To record a release, install it and run `python tests/release/surface.py`. That makes a folder here
under its version number, which test_release.py holds every later version to.
"""

import dataclasses
import inspect
import io
import json
import shlex
import tempfile
from collections.abc import Mapping
from contextlib import chdir, redirect_stdout
from pathlib import Path

import networkx as nx
import pandas as pd

import epitwin as et
from epitwin.cli.main import epitwin as commands
from epitwin.cli.main import main

HERE = Path(__file__).resolve().parent
SEEDED = "--seed 1 --workers 1"
SAVING = [
    "export sir-demography --size 300 --start I=2 --out sir-demography.toml",
    "export multipatch-malaria --out multipatch-malaria.toml",
    "export host-vector-impulsive --out host-vector-impulsive.toml",
    "export host-vector-seasonal --out host-vector-seasonal.xml",
    "export seir --size 5000 --out seir.xml",
    "run sir --set beta=0.4 --points 21 --flows --out curve.csv",
    "fit sir curve.csv --free beta --observe I=I --starts 1 --out fitted.toml",
]
ANSWERING = [
    "models",
    "models sir",
    "run sir --out run.csv",
    f"run sir --runs 2 --flows --out runs.csv {SEEDED}",
    f"run sir --runs 2 --summary --out summary.csv {SEEDED}",
    "analyze sir-demography --critical beta",
    f"compare sis --sizes 100,200 --runs 8 --t-end 5 --out compare {SEEDED}",
    f"extinction sir --sizes 40,60 --start I=1 --runs 20 --out extinction {SEEDED}",
    f"extinction sis --size 20 --start I=1 --runs 20 {SEEDED}",
    "sweep sir --vary beta=0.2,0.3 --out sweep.csv",
    f"sweep sir --vary beta=0.2 --engine gillespie --runs 3 --out sweeps.csv {SEEDED}",
    "fit sir run.csv --free beta --observe I=I --starts 1",
]


def command(line):
    """What it prints."""
    out = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    with redirect_stdout(out):
        assert main(shlex.split(line)) == 0, line
    return out.buffer.getvalue().decode()


def arguments(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    required = []
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"{name} takes any {parameter.kind.description} argument"
            continue
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name} at position {position}"
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        else:
            yield f"{name} takes {parameter.name}={parameter.default!r}"
    yield f"{name} needs only ({', '.join(required)})"


def attributes(name, thing):
    """Those that epitwin gives it, and theirs in turn if they are records."""
    ours = [base for base in type(thing).__mro__ if base.__module__.startswith("epitwin.")]
    members = {member for base in ours for member in vars(base)}
    if dataclasses.is_dataclass(thing):
        members |= {field.name for field in dataclasses.fields(thing)}
    for member in sorted(members):
        if member.startswith("_"):
            continue
        value = getattr(thing, member)
        if inspect.ismethod(value):
            yield from arguments(f"{name}.{member}", value)
            continue
        yield f"{name}.{member}"
        for item in value if isinstance(value, list) else [value]:
            if dataclasses.is_dataclass(item):
                yield from attributes(f"{name}.{member}", item)


def python_surface():
    for name in et.__all__:
        thing = getattr(et, name)
        yield f"et.{name}"
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            yield from arguments(f"et.{name}", thing)
    model = et.load("sis").with_size(100)
    world = et.AgentModel(model.with_network(nx.cycle_graph(100)), rng=1, record=True)
    table = et.solve(model).to_frame()
    things = {
        "Model": model,
        "AgentModel": world,
        "agent": next(iter(world.agents)),
        "history": world.history,
        "solve": et.solve(model),
        "simulate": et.simulate(model, runs=2, seed=1),
        "summary": et.simulate(model, runs=2, seed=1, summary=True),
        "analyze": et.analyze(model, critical="beta"),
        "convergence": et.convergence(model, sizes=[100, 200], runs=8, seed=1, t_end=5),
        "extinction": et.extinction(model, sizes=[100], runs=20, seed=1),
        "sweep": et.sweep(model, {"beta": [0.2, 0.3]}),
        "fit": et.fit(model, table, free=["beta"], observe={"I": "I"}, starts=1),
    }
    for name in ("definition", "extinction_time", "datacollector", "t", "dt"):
        if hasattr(world, name):  # these may be set on the instance, among Mesa's own
            yield f"AgentModel.{name}"
    for name, thing in things.items():
        yield from attributes(name, thing)
        if hasattr(thing, "to_frame"):
            yield from (f"{name} has column {column}" for column in thing.to_frame())


def keys(path, value):
    if isinstance(value, Mapping):
        for key, item in value.items():
            name = "NUMBER" if key.isdigit() else key  # such as a final size, which is data
            yield f"{path}.{name}"
            yield from keys(f"{path}.{name}", item)
    elif isinstance(value, list):
        for item in value:
            yield from keys(path, item)


def command_surface():
    for name, subcommand in commands.commands.items():
        for flag in subcommand.params:
            default = f" = {flag.default}" if isinstance(flag.default, str) else ""
            yield from (f"epitwin {name} {spelling}{default}" for spelling in flag.opts)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for line in ANSWERING:
            yield from keys(f"{line.split()[0]} --json: ", json.loads(command(f"{line} --json")))
        for file in Path().rglob("*.*"):
            yield f"file {file.as_posix()}"
            if file.suffix == ".csv":
                yield from (
                    f"{file.as_posix()} has column {column}" for column in pd.read_csv(file)
                )


def surface():
    return {*python_surface(), *command_surface()}


def meaning(path):
    """What a model file must still say: its names and numbers, and where its ODE ends."""
    model = et.load(path)
    curve = et.solve(model, points=2).to_frame()
    return {
        "description": model.description,
        "time_unit": model.time_unit,
        "t_end": model.t_end,
        "infected": list(model.infected),
        "start": model.start,
        "end": curve.iloc[-1].to_dict(),
    }


def record(folder):
    folder.mkdir()
    (folder / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(surface())))
    with chdir(folder):
        for line in SAVING:
            command(line)
        models = sorted([*Path().glob("*.toml"), *Path().glob("*.xml")])
        meanings = {path.name: meaning(path) for path in models}
        Path("meanings.json").write_text(json.dumps(meanings, indent=1) + "\n")


if __name__ == "__main__":
    record(HERE / et.__version__)
