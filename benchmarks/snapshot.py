"""Record all that seeded commands print and write, to show that a change alters none of it.

    python benchmarks/snapshot.py before          # on the old code
    python benchmarks/snapshot.py after           # on the new
    diff -r before after

Words after the folder choose the cases whose names start with them, as in `analyze fit-school`.
Only public names are used, so PYTHONPATH can point at any version of epitwin.
"""

import copy
import io
import json
import os
import random
import shlex
import shutil
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "tests"))

import networkx as nx  # noqa: E402
import numpy as np  # noqa: E402

import epitwin as et  # noqa: E402
from epitwin.cli.main import main as command  # noqa: E402

import random_models  # noqa: E402

Case = tuple[str, Callable[[], object]]

COMMANDS = "models run analyze compare extinction sweep fit experiment export view"
STAY = '[[transitions]]\nname = "recovery"\nfrom = "I"\nto = "R"\ndwell = '
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
INPUTS = {
    "gamma.toml": f'extends = "sir"\n{STAY}{{ distribution = "gamma", mean = 10, shape = 3 }}',
    "lognormal.toml": f'extends = "sir"\n{STAY}{{ distribution = "lognormal", mean = 9, sd = 4 }}',
    "spreaders.toml": 'extends = "sir"\n[individuals]\n'
    'infectiousness = { distribution = "gamma", shape = 0.3 }\n'
    f'{STAY}{{ distribution = "fixed", mean = 10 }}',
    "dimers.toml": "compartments = { P = 100, D = 0 }\nt_end = 5\ntransitions = ["
    '{ change = { P = -2, D = 1 }, rate = "0.001 * P * (P - 1)" },'
    '{ change = { P = 2, D = -1 }, rate = "0.1 * D" }]',
    "school.toml": 'extends = "sir"\nt_end = 15\n[compartments]\nS = 762\nI = 1\nR = 0\n'
    "[parameters]\nbeta = 1.5\ngamma = 0.5",
    "school.csv": "date;in bed\n"
    + "".join(f"{day:02}/02/1978;{count}\n" for day, count in enumerate(IN_BED, 10)),
    "cumulative.csv": "day,cases\n"
    + "".join(f"{day},{count}\n" for day, count in enumerate(np.cumsum(IN_BED), 1)),
    "edges.csv": "from,to,weight\n"
    + "".join(f"{a},{b},{1 + a % 3}\n" for a, b in nx.circulant_graph(120, [1, 2, 17]).edges),
}
HARD_CASES = sorted(path.name for path in (HERE.parent / "tests" / "cases").glob("*.toml"))
OWN_MODELS = [name for name in INPUTS if name.endswith(".toml")]
EVERY_MODEL = [*et.catalog(), *HARD_CASES, *OWN_MODELS, "format-1.toml"]

ENGINE_MODELS = """
sir
sir-demography --size 300 --t-end 20
host-vector-seasonal --size 200 --t-end 60
host-vector-impulsive --size 200 --t-end 60
multipatch-malaria --t-end 5
gamma.toml --size 200
lognormal.toml --size 200
spreaders.toml --size 200
dimers.toml
imports.toml
lockdown.toml
late-arrival.toml
two-vaccines.toml
travelling-stay.toml
format-1.toml
sir --network edges.csv
ring.toml --t-end 3
"""
COMPARISONS = """
sir-demography --sizes 100,1000 --runs 40 --t-end 20
sis --sizes 200,5000 --runs 30 --engines gillespie,tau
sir --sizes 50,500 --runs 30 --start I=1
sir --against seir --sizes 1000 --runs 20 --engines gillespie
sir --network edges.csv --runs 20
sir --sizes 10 --runs 3
sis --questions path --runs 6 --engines tau
spreaders.toml --sizes 300 --runs 30
lognormal.toml --sizes 300 --runs 30
dimers.toml --runs 10
imports.toml --sizes 100,300 --runs 20
late-arrival.toml --sizes 50,1000 --runs 20
lockdown.toml --sizes 1000 --runs 20 --t-end 5
host-vector-impulsive --sizes 200 --runs 10 --t-end 100
multipatch-malaria --runs 8 --engines gillespie --sizes 500 --t-end 30
dengue --sizes 1000 --runs 8 --engines gillespie --t-end 5
"""
EXTINCTIONS = """
sir --size 60 --start I=1 --runs 300
sir --sizes 30,100,400 --start I=2 --runs 200
sir --size 5 --runs 10
sir --size 300 --engine tau --runs 50 --no-exact
sir --network edges.csv --start I=1 --runs 50
sis --sizes 10,30,100,3000 --start I=5 --runs 100 --t-end 50
sir-demography --t-end 10 --runs 300
sir-demography --size 40 --t-end 10 --runs 40 --engine mesa
ross-macdonald --size 30 --runs 100 --t-end 30 --no-exact
host-vector-seasonal --size 100 --runs 30 --t-end 30
gamma.toml --size 30 --start I=1 --runs 100
lognormal.toml --size 200 --start I=1 --runs 50
spreaders.toml --size 200 --start I=1 --runs 50
imports.toml --runs 100
late-arrival.toml --runs 100
lockdown.toml --runs 50
cholera.toml --runs 100 --no-exact
dying.toml
dimers.toml
"""
SWEEPS = """
sir --vary beta=0.05:0.5:4
sir --vary beta=0.1,0.3 --vary gamma=0.1,0.2 --engine gillespie --runs 20
sir --size 100 --vary beta=0.1,0.3 --engine mesa --runs 5
sir --size 100000 --vary beta=0.3 --engine tau --runs 5 --points 11
multipatch-malaria --vary nothing=1
host-vector --vary b=0:1:3
imports.toml --vary beta=0.1,0.2 --engine gillespie --runs 20
spreaders.toml --vary beta=0.2
"""
FITS = """
school.toml school.csv --free beta,gamma --observe "I=in bed" --dates day-first --origin 1978-02-09
school.toml school.csv --free beta,I --observe "I=in bed" --dates day-first --likelihood poisson
school.toml cumulative.csv --free beta --observe infection=cases --likelihood negative-binomial
school.toml cumulative.csv --free beta,gamma --observe I=cases --bounds beta=0:1 --starts 2
school.toml cumulative.csv --free S,I --observe R=cases --size 2000 --start I=3 --starts 1
school.toml cumulative.csv --free beta --observe I=case
"""
MISTAKES = """
run sri
run sir --engine exact
run sir --runs 0
run sir --set bta=1
run sir --start I=5000
run sir --size 1e9 --engine mesa
run sir --size 1e13 --engine gillespie
run sir --engine ode --runs 3 --points 3
run sir --out runs.xlsx
run multipatch-malaria --start x=1 --points 2
compare sir --engines ode
compare sir --engines ,
compare spreaders.toml --engines tau
compare sir --against dimers.toml
extinction sir --engine ode
analyze dengue --compartments x,y,z
analyze sir-newborn-vaccination --critical p
analyze sir --critical nothing
export sir --out sir.txt
view dimers.toml
experiment
experiment none
"""


def lines(text: str) -> Iterator[tuple[str, str]]:
    """Each command line of a list, with a name for its case."""
    for number, line in enumerate(text.strip().splitlines()):
        yield f"{Path(line.split()[0]).stem}-{number}", line


def run(*command_lines: str) -> None:
    for line in command_lines:
        print(f"$ epitwin {line}")
        print("exit code", command(shlex.split(line)))


def command_cases() -> Iterator[Case]:
    yield "help", partial(run, "--help", *(f"{name} --help" for name in COMMANDS.split()))
    yield "models", partial(run, "models", "models --json", "models sirs", "models sis --json")
    yield "mistakes", partial(run, *MISTAKES.strip().splitlines())
    for model in EVERY_MODEL:
        name = Path(model).stem
        yield f"ode-{name}", partial(run, f"run {model} --flows --points 11 --seed 1")
        yield f"analyze-{name}", partial(run, f"analyze {model}", f"analyze {model} --json")
        exports = (f"export {model} --out out.toml", f"export {model} --out out.xml")
        yield f"export-{name}", partial(run, *exports, "run out.xml --points 3", "models out.xml")
    yield "analyze-plot", partial(run, "analyze host-vector --plot out.png")
    yield "ode-plot", partial(run, "run multipatch-malaria --plot out.png --out out.json")
    seeded = "--seed 1 --workers 1"
    for name, line in lines(ENGINE_MODELS):
        for engine, runs in (("gillespie", 70), ("tau", 5), ("mesa", 3)):
            base = f"run {line} --engine {engine} --runs {runs} --points 6 {seeded}"
            yield f"{engine}-{name}", partial(run, f"{base} --flows", f"{base} --summary --json")
    yield "tau-large", partial(run, f"run seirs --size 1e7 --engine tau --runs 4 {seeded}")
    for engine in ("gillespie", "mesa"):
        line = f"run sir --engine {engine} --runs 30 --seed 1 --workers 2"
        yield f"{engine}-workers", partial(run, f"{line} --out out.csv --plot out.png")
    for job, text, more in (
        ("compare", COMPARISONS, f"{seeded} --out report"),
        ("extinction", EXTINCTIONS, f"{seeded} --out report"),
        ("sweep", SWEEPS, f"{seeded} --out out.json --plot out.png"),
        ("fit", FITS, "--out out.toml --plot out.png"),
    ):
        for name, line in lines(text):
            yield f"{job}-{name}", partial(run, f"{job} {line} {more}")
    yield "slow-compare", partial(run, "compare sir-demography --seed 1")
    yield "slow-extinction", partial(run, "extinction sir --seed 1 --json")
    yield "slow-experiments", partial(run, "experiment all")


def show(result: Any) -> None:
    print(result, result.to_frame().to_csv(), json.dumps(result.to_dict()), sep="\n")


def random_model(seed: int) -> None:
    model = random_models.build(random_models.Recipe.drawn(seed))
    print(repr(model), model.to_toml())
    show(et.solve(model, points=5))
    show(et.analyze(model))
    show(et.simulate(model, "tau", runs=2, seed=seed, points=5))


class RingVaccination(et.AgentModel):
    record = True

    def on_transition(self, agent: Any, name: str) -> None:
        if name == "infection":
            self.after(2, self.vaccinate, agent.contacts)

    def vaccinate(self, ring: list[Any]) -> None:
        for contact in ring:
            if contact.compartment == "S" and self.random.random() < 0.5:
                self.move(contact, "R")


def subclass() -> None:
    model = et.load("sir").with_network("edges.csv").with_start(I=3)
    show(et.simulate(model, RingVaccination, runs=6, seed=1, points=5, workers=2))
    show(et.sweep(model, {"beta": [0.2, 0.4]}, engine=RingVaccination, runs=5, seed=1))
    for result in (
        et.extinction(model, engine=RingVaccination, runs=20, seed=1),
        et.convergence(model, engines=["gillespie", RingVaccination], runs=20, seed=1),
    ):
        show(result)
        result.save("report")


def histories() -> None:
    for name in ("format-1.toml", "spreaders.toml", "sir-demography", "host-vector-seasonal"):
        world = et.AgentModel(et.load(name).with_size(100), rng=1, record=True, dt=2)
        for _ in range(8):
            world.step()
        print(world.counts, world.steps, world.time, world.extinction_time)
        print(world.history.events().to_csv(), world.history.infections().to_csv())
        print(world.datacollector.get_model_vars_dataframe().to_csv())


def spoilt_models(seed: int) -> None:
    """Models with one key removed, added or given another's value: mostly errors, then."""
    rng = random.Random(seed)
    documents = [tomllib.loads(Path(name).read_text()) for name in (*HARD_CASES, *OWN_MODELS)]
    documents += [tomllib.loads(Path("format-1.toml").read_text())] * len(documents)
    odd_values: list[Any] = [-1, 0, 2.5, True, "x", "1 / 0", "S[", [], [1, 2, 3], {}, [[1], [2]]]
    for _ in range(400):
        document = copy.deepcopy(rng.choice(documents))
        places = list(_places(document))
        (holder, key), (donor, other_key) = rng.choice(places), rng.choice(places)
        action = rng.randrange(4)
        if action == 0:
            del holder[key]
        elif action == 1 and isinstance(holder, dict):
            holder[str(other_key)] = copy.deepcopy(donor[other_key])
        else:
            holder[key] = copy.deepcopy(rng.choice([*odd_values, donor[other_key]]))
        try:
            model = et.Model(**document)
            print(repr(model), model.with_size(50).with_start(**{model.compartments[-1]: 1}).start)
            print(model.to_toml())
        except et.ModelError as error:
            print(error)


def _places(value: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _places(value[key])


def python_cases() -> Iterator[Case]:
    for seed in range(30):
        yield f"random-{seed}", partial(random_model, seed)
    for seed in range(5):
        yield f"spoilt-{seed}", partial(spoilt_models, seed)
    yield "mesa-subclass", subclass
    yield "mesa-histories", histories
    for name in ("sir", "host-vector-seasonal", "host-vector-impulsive", "ring.toml"):
        yield f"gillespie-source-{name}", lambda name=name: print(et.kernel_source(et.load(name)))


def record(case: Callable[[], object], inputs: Path, folder: Path) -> None:
    """Run a case among copies of the inputs, and keep what it prints and the files it makes."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(inputs, folder)
    out, err = (io.TextIOWrapper(io.BytesIO(), write_through=True) for _ in range(2))
    with chdir(folder), redirect_stdout(out), redirect_stderr(err):
        with warnings.catch_warnings(record=True, action="always") as caught:
            case()
        for warning in caught:
            if warning.category is et.ModelWarning:
                print(warning.message, file=sys.stderr)
    for file in inputs.iterdir():
        (folder / file.name).unlink()
    (folder / "stdout").write_bytes(out.buffer.getvalue())
    notes = (line.strip() for line in err.buffer.getvalue().decode().splitlines())
    without_bars = [line.rpartition("warning:")[2] for line in notes if _is_message(line)]
    (folder / "stderr").write_text("\n".join(without_bars))


def _is_message(line: str) -> bool:
    return "warning:" in line or (bool(line) and "%|" not in line)


def main(folder: Path, chosen: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        inputs = Path(name)
        for file, text in INPUTS.items():
            (inputs / file).write_text(text)
        tests = HERE.parent / "tests"
        for path in (*tests.glob("cases/*.toml"), *tests.rglob("format-1.toml")):
            shutil.copy(path, inputs)
        for path in HERE.glob("ring.*"):
            shutil.copy(path, inputs)
        for title, case in (*command_cases(), *python_cases()):
            if title.startswith(tuple(chosen or [""])):
                record(case, inputs, folder.resolve() / title)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
