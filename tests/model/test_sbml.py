"""SBML in and out, against libRoadRunner and the Discrete Stochastic Model Test Suite."""

import os
from pathlib import Path

import numpy as np
import pytest

import epitwin as et
from epitwin.experiments import dsmts

from sbml_files import in_roadrunner, libsbml

SUITE_FOLDER = os.environ.get("DSMTS_DIR")
SUITE = sorted(Path(SUITE_FOLDER).glob("*-sbml-l3v1.xml")) if SUITE_FOLDER else []
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'


@pytest.mark.filterwarnings("ignore:.*SBML has no random draws")
@pytest.mark.parametrize("name", et.catalog())
def test_exports_validate_match_roadrunner_and_come_back(tmp_path, name):
    model = et.load(name)
    path = tmp_path / "model.xml"
    model.save(path)
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    findings = [document.getError(i) for i in range(document.getNumErrors())]
    assert [finding.getMessage() for finding in findings if finding.isError()] == []

    t_end = min(model.t_end, 200)
    ours = et.solve(model, t_end=t_end).values[0]
    allowed = 1e-5 * ours.max(axis=0) + 1e-7
    back = et.load(path)
    assert (abs(et.solve(back, t_end=t_end).values[0] - ours) <= allowed).all()
    assert len(back.infected) == len(model.infected)
    assert back.size == pytest.approx(model.size)
    assert back.t_end == model.t_end

    species = [each.getId() for each in document.getModel().getListOfSpecies()]
    theirs = in_roadrunner(path, species, t_end, 101)
    assert (abs(theirs - ours) <= allowed).all()


def test_events_and_stays_survive_the_round_trip(tmp_path):
    model = et.Model(
        extends="sir",
        description='<b> & "β"',
        transitions=[
            {
                "name": "recovery",
                "from": "I",
                "to": "R",
                "dwell": {"distribution": "gamma", "mean": 9, "shape": 3},
            }
        ],
        events=[
            {"every": 15, "set": {"beta": "0.9 * beta"}},
            {"when": "I > 99", "once": True, "set": {"S": "S / 2"}},
        ],
    )
    model.save(tmp_path / "model.xml")
    back = et.load(tmp_path / "model.xml")
    assert back.description == model.description
    assert et.solve(back)["R"] == pytest.approx(et.solve(model)["R"], rel=1e-6)


def test_strata_counts_and_continuous_quantities_survive_the_round_trip(tmp_path):
    by = ["age", "place"]
    doses = [[50, 10], [0, 50]]  # the last is more than there are
    model = et.Model(
        strata={"age": ["<65", ">=65"], "place": ["town", "farm"]},
        compartments={
            "S": {"by": by, "start": [[400, 300], [200, 20]]},
            "V": {"by": by, "start": 0},
            "W": {"start": 0.25, "continuous": True},
        },
        transitions=[
            {"from": "V", "to": "S", "rate": "W * V / 10"},
            {"to": "W", "rate": "sum(V) / 1000"},
            {"from": "W", "rate": "W"},
        ],
        events=[{"at": [2.5, 6.5], "move": {"from": "S", "to": "V", "count": doses}}],
    )
    path = tmp_path / "model.xml"
    model.save(path)
    back = et.load(path)
    ours = et.solve(model, t_end=10, points=11).values[0]
    assert et.solve(back, t_end=10, points=11).values[0] == pytest.approx(ours, rel=1e-6)
    assert in_roadrunner(path, back.compartments, 10, 11) == pytest.approx(ours, rel=1e-6, abs=1e-9)
    assert back.compartments[1:3] == ("S_lt65_farm", "S_ge65_town")
    assert 'name="S[&gt;=65,town]"' in path.read_text()
    assert "continuous = true" in back.to_toml()
    assert back.size == 920


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (
            "<listOfReactions>",
            f"<listOfRules><algebraicRule>{MATH.format('<ci>S</ci>')}</algebraicRule></listOfRules><listOfReactions>",
            "an algebraic rule",
        ),
        ('stoichiometry="1"', 'stoichiometry="1.5"', "the stoichiometry of 'S'"),
        (
            "<ci> gamma </ci>",
            "<apply><factorial/><ci> gamma </ci></apply>",
            "the function 'factorial'",
        ),
        ("<sbml", '<!DOCTYPE x [<!ENTITY a "b">]><sbml', "DOCTYPE"),
        ("</sbml>", "", "not well-formed"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_represented_is_refused_by_name(tmp_path, old, new, named):
    path = tmp_path / "model.xml"
    et.load("sir").save(path)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(et.ModelError, match=named):
        et.load(path)


def repeats_an_earlier_case(file):
    """Whether it has the answers of one, and agents make the very same runs of the two.

    The suite writes some processes in several ways. A whole sample would be that case's again.
    """
    expected = dsmts.expected_results(file)
    first = next(other for other in SUITE if dsmts.expected_results(other).equals(expected))
    models = et.load(file), et.load(first)
    if first == file or not all(map(dsmts.suits_agents, models)):
        return False
    how = {"runs": 10, "seed": 1, "t_end": expected.time.iloc[-1], "points": len(expected)}
    ours, theirs = (et.simulate(model, "mesa", **how) for model in models)
    species = [column.removesuffix("-mean") for column in expected if column.endswith("-mean")]
    return all(np.array_equal(ours[name], theirs[name]) for name in species)


@pytest.mark.skipif(not SUITE, reason="DSMTS_DIR does not name a folder of the suite's cases")
@pytest.mark.parametrize("engine", ["gillespie", pytest.param("mesa", marks=pytest.mark.slow)])
@pytest.mark.parametrize("file", SUITE or [None], ids=lambda file: file and file.name[:5])
def test_dsmts(file, engine):
    if engine == "mesa" and repeats_an_earlier_case(file):
        return
    result = dsmts.check(file, engine, seed=1, workers=1, agent_work=2e5)["result"]
    if engine == "mesa" and "does not apply" in result:
        assert "change" in et.load(file).to_toml()
    else:
        assert result == "pass"
