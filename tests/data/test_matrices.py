"""Matrices and vectors as people save them give the clean array, or a message."""

import logging

import numpy as np
import openpyxl
import pandas as pd
import pytest

import epitwin as et
from epitwin.data.matrices.reading import read_matrix
from epitwin.model.language.array_files import in_order_of_strata

AGES = {"age": ["young", "old"]}
SQUARE = ["age", "age"]
MATRIX = [[0.8, 0.2], [0, 1]]
BOTH = {"age": ["young", "old"], "place": ["town", "farm", "camp"]}
PEOPLE = [[11, 12, 13], [21, 22, 23]]


@pytest.fixture
def read(tmp_path):
    """A slash between spaces stands for the end of a line."""

    def read(text, strata=AGES, axes=()):
        (path := tmp_path / "C.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return read_matrix(path, strata, axes).tolist()

    return read


@pytest.mark.parametrize("axes", [(), SQUARE])
@pytest.mark.parametrize(
    "text",
    [
        "0.8,0.2 / 0,1",
        "0,8;0,2 / 0;1",
        "0.8*,0.2 / 0,1 / * from few answers",
        "0.8  0.2 / 0 1",
        "Residence /  / a\tb / .8\t.2 / 0\t1",
        ",0,1 / 0,0.8,0.2 / 1,0,1",
        "g,1,2 / 1,0.8,0.2 / 2,0,1",
        "g,0,18 / 0,0.8,0.2 / 18,0,1",
        "group,young,old / young,0.8,0.2 / old,0,1",
        ",old,young / old,1,0 / young,0.2,0.8",
        ",old,young / young,0.2,0.8 / old,1,0",
        '"old" "young" / "old" 1 0 / "young" 0.2 0.8',
        '"V1" "V2" / "1" 0.8 0.2 / "2" 0 1',
        ",age,old,young / 0,old,1,0 / 1,young,0.2,0.8",
        ",young,old / young,0.8,0.2 / old,0,1 / Total,0.8,1.2",
        ",young,old,All / young,0.8,0.2,1 / old,0,1,1 / All,0.8,1.2,2",
        ",Total,old,young / Total,2,1.2,0.8 / old,1,1,0 / young,1,0.2,0.8",
        "young,old,Sum / 0.8,0.2,1 / 0,1,1",
        "Survey, 2020 / ,old,young / per day / old,1,0 / young,0.2,0.8 / Source: a survey, 2020",
        "Table 1 of the survey / 0.8 0.2 / 0 1 / These are daily means",
        "age.group,contact.age.group,contacts / old,old,1 / young,old,0.2 / old,young,0 / "
        "young,young,0.8",
        ",index,variable,value / 0,young,young,0.8 / 1,old,young,0 / 2,young,old,0.2 / 3,old,old,1",
        "n,a,b / 0.8,x,x / 0,y,x / 0.2,x,y / 1,y,y",
        ",old,young / ,a day,a day / old,1,0 / young,0.2,0.8",
        "land,a,b,n / PL,x,x,0.8 / PL,y,x,0 / PL,x,y,0.2 / PL,y,y,1",
    ],
)
def test_a_square_matrix(read, text, axes):
    assert read(text, axes=axes) == MATRIX


@pytest.mark.parametrize(
    "text",
    [
        "old,young / 1,0 / 0.2,0.8",
        "old,1,0 / young,0.2,0.8",
        "# old young / 1 0 / 0.2 0.8",
        ",V1,V2 / old,1,0 / young,0.2,0.8",
        '"","old","young" / "1",1,0 / "2",0.2,0.8',
    ],
)
def test_a_side_without_labels_is_in_the_order_of_the_other(read, text):
    assert read(text, axes=SQUARE) == MATRIX
    with pytest.warns(et.ModelWarning, match="give it a `shape`"):
        assert read(text) == MATRIX


@pytest.mark.parametrize(
    "text", [",young,old / young,0,1 / old,8,0", "young,0,1 / old,8,0", ",a,b / a,0,1 / b,8,0"]
)
def test_a_first_row_that_counts_is_no_header(read, text):
    assert read(text) == [[0, 1], [8, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "0,1 / 0.8,0.2 / 0,1",
        "2,1 / 1,0 / 0.2,0.8",
        "2,1,0 / 1,0.2,0.8",
        "Var1,Var2,value / 1,1,0.8 / 2,1,0 / 1,2,0.2 / 2,2,1",
        ",Var1,Var2,value / 1,1,1,0.8 / 2,2,1,0 / 3,1,2,0.2 / 4,2,2,1",
    ],
)
def test_numbers_are_labels_where_the_shape_shows_it(read, text):
    assert read(text, {"age": ["1", "2"]}, SQUARE) == MATRIX


@pytest.mark.parametrize(
    ("stratum", "labels"),
    [
        (["children", "adults"], ["Children (0-17)", "Adults"]),
        (["children", "adults"], ["Child aged 0-17", "ADULT"]),
        (["niños", "adultos"], ["Ninos", "Adultos"]),
        (["male", "female"], ["Men", "Women"]),
        (["north", "south"], ["North region", "South region"]),
        (["HIV-", "HIV+"], ["hiv-", "hiv+"]),
        (["<65", ">=65"], ["0-64", "65+"]),
        (["<65", "65+"], ["Under 65", "65 and over"]),
        (["<65", "65+"], ["\N{LESS-THAN OR EQUAL TO}64", ">64"]),
        (["0-4", "5+"], ["[0,5)", "[5,Inf)"]),
        (["0-4", "5-9"], ["00_04", "05_09"]),
        (["0-4", "5+"], ["X0.4", "X5."]),
        (["0-4", "5+"], ["0 to 4 years", "5-80 years"]),
        (["0-17", "18-64"], ["(0,17]", "(17,64]"]),
        (["0-17", "18+"], ["0", "18"]),
    ],
)
def test_labels_that_nearly_match(read, stratum, labels):
    first, second = labels
    strata = {"age": stratum}
    assert read(f";{second};{first} / {second};1;0 / {first};0,2;0,8", strata) == MATRIX
    assert read(f";{first};{second} / {first};0,8;0,2 / {second};0;1", strata) == MATRIX


@pytest.mark.parametrize(
    ("stratum", "labels"),
    [
        (["children", "adults"], ["Kids", "Adults"]),
        (["children", "adults"], ["School children", "Working adults"]),
        (["young", "old"], ["0-17", "18+"]),
        (["young", "old"], ["Kids", "Elderly"]),
        (["male", "female"], ["M", "F"]),
        (["vaccinated", "naive"], ["Vacinated", "Others"]),
    ],
)
def test_labels_that_only_hint_at_another_order_bring_a_question(read, stratum, labels):
    first, second = labels
    assert read(f"{first},3 / {second},5", {"age": stratum}) == [3, 5]
    with pytest.raises(et.ModelError, match="seem to be in another order"):
        read(f"{second},5 / {first},3", {"age": stratum})


def test_age_bands_that_differ_or_are_out_of_order_bring_a_warning(read):
    with pytest.warns(et.ModelWarning, match="0-19 are taken for 0-17"):
        assert read("0-19,3 / 20+,5", {"age": ["0-17", "18+"]}, ["age"]) == [3, 5]
    with pytest.warns(et.ModelWarning, match="out of order"):
        assert read("0-4,1 / 10-14,2 / 5-9,3", {"age": ["a", "b", "c"]}) == [1, 2, 3]
    assert read("65+,1 / 0-64,2", {"age": ["old", "young"]}) == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "3 / 5",
        "3,5",
        "old,young / 5,3",
        "age,total / old,5 / young,3",
        "All ages,8 / old,5 / young,3",
        ",age,n / 0,old,5 / 1,young,3",
        "group,total / 1,3 / 2,5",
        "n,age / 5,old / 3,young",
        "age,0 / old,5 / young,3",
    ],
)
def test_a_vector(read, text):
    assert read(text, axes=["age"]) == [3, 5]


@pytest.mark.parametrize(
    "text",
    [
        "11,12,13 / 21,22,23",
        "11,21 / 12,22 / 13,23",
        "farm,town,camp / 12,11,13 / 22,21,23",
        ",old,young / camp,23,13 / town,21,11 / farm,22,12",
        "place,age,0 / town,old,21 / farm,old,22 / camp,old,23 / town,young,11 / farm,young,12 / "
        "camp,young,13",
    ],
)
def test_two_strata(read, text):
    assert read(text, BOTH, ["age", "place"]) == PEOPLE


def test_two_strata_of_one_length_are_told_apart_by_their_labels(read):
    strata = {**AGES, "place": ["town", "farm"]}
    assert read("old,young / 0,0.8 / 1,0.2", strata, ["age", "place"]) == MATRIX
    assert read("farm,town / 0.2,0.8 / 1,0", strata, ["age", "place"]) == MATRIX
    with pytest.raises(et.ModelError, match=r"rows may be age or place.*`shape`"):
        read("old,young / 1,0 / 0.2,0.8", strata)


def test_what_only_looks_like_labels_or_totals_is_kept(read):
    assert read("a,b / 1,5 / 2,7", {"age": ["1", "2"]}) == [[1, 5], [2, 7]]
    assert read("t,rate / 0,5 / 1,7") == [[0, 5], [1, 7]]
    assert read("age,cases,total / young,1,50 / old,2,70") == [[1, 50], [2, 70]]
    assert read("all,8 / some,3 / few,5", {"doses": ["few", "some", "all"]}) == [5, 3, 8]
    assert read("old,young / 1,2 / 3,4", axes=["week", "age"]) == [[2, 1], [4, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.8,O.2 / 0,1", "line 1 has 'O.2'"),
        ("O.8,0.2 / 0,1", "line 1 has 'O.8'"),
        ("0.8, / 0,1", "needs . filled cells"),
        (",0.2 / 0,1", "line 1 needs 2 filled cells"),
        ("0.8,0.2 / 1", "line 2 needs 2 filled cells"),
        (",young,old / young,NA,NA / old,0,1", "line 2 needs 3 filled cells"),
        (",young,old / young,1,2 / old,x,y", "line 3 has 'x'"),
        ("young, / old,5", "it is one number"),
        ("young,3 / old,5", r"a vector of 2 .* needs the shape age \(2\) by age \(2\)"),
        (",b,a / a,1,2 / b,3,4", "its rows are a, b, but its columns are b, a"),
        (",x,y / old,1,2 / young,3,4", "the order of its columns, x, y, is unknown"),
        ("a,a,NA / a,b,2 / b,a,3 / b,b,4", "line 1 needs"),
        (",young,old / young,1,NA / old,2,NA", "line 2 needs 3 filled cells"),
        ("a,a,1 / a,b,2 / b,a,3", "no row for b and b"),
        ("a,a,1 / a,b,2 / a,a,3", "lines 1 and 3 are both for a and a"),
        ("to,from,n / a,a,1 / a,b,2 / b,a,3 / b,b,4", "either 'to' or 'from'"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_refused(read, text, message):
    with pytest.raises(et.ModelError, match=rf"C\.csv: .*{message}"):
        read(text, axes=SQUARE)


def test_a_model_reads_its_matrix_by_its_shape_and_tells_how(tmp_path, caplog):
    (tmp_path / "C.csv").write_text(",Adults,Children (0-17)\nAdults,1,2\nChildren (0-17),3,9")
    with caplog.at_level(logging.INFO, "epitwin"):
        model = et.Model(
            extends="sir",
            strata={"age": ["children", "adults"]},
            parameters={"C": {"file": str(tmp_path / "C.csv"), "shape": SQUARE}},
        )
    assert np.array_equal(model.parameters["C"], [[9, 3], [2, 1]])
    assert caplog.messages == [
        "C.csv: a 2 by 2 matrix, rows and columns put in the order of age "
        "(Children (0-17) as children, Adults as adults)"
    ]


def test_a_sheet_with_a_fault_is_not_passed_over_for_another(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes from 2020"])
    book.create_sheet("work").append([1, 2])
    book.save(path := tmp_path / "C.xlsx")
    assert read_matrix(path, AGES).tolist() == [1, 2]
    book.create_sheet("home").append([3, "#DIV/0!"])
    book.save(path)
    with pytest.raises(et.ModelError, match="sheets work, home could each be meant"):
        read_matrix(path, AGES)


def test_pandas_keeps_its_labels():
    def array(value, axes=()):
        return in_order_of_strata(value, BOTH, axes).tolist()

    frame = pd.DataFrame(PEOPLE, index=BOTH["age"], columns=BOTH["place"]).iloc[::-1, ::-1]
    axes = ["age", "place"]
    assert array(frame) == array(frame.T, axes) == PEOPLE
    assert array(frame.stack(), axes) == array(frame.reset_index().melt("index"), axes) == PEOPLE
    assert array(frame.assign(Total=frame.sum(axis=1)), axes) == PEOPLE
    assert array(frame["town"]) == array(frame[["town"]], ["age"]) == [11, 21]
    assert array(pd.Series({"old": "2 * b", "young": "b"})) == ["b", "2 * b"]
    assert array(pd.Series([5, 3]).sort_values()) == [3, 5]
    assert array(pd.DataFrame([[1], [2]])) == [[1], [2]]


def test_labels_that_hint_at_another_order_are_not_taken_as_they_come(read):
    months = "6-11 months,2 / 0-5 months,1 / 1-4 years,3"
    with pytest.raises(et.ModelError, match=r"0-5m|6-11m"):
        read(months, {"age": ["0-5m", "6-11m", "1-4y"]}, ["age"])
    with pytest.raises(et.ModelError, match="cnt_age"):
        read("cnt_age,part_age,n / young,young,9 / old,young,2 / young,old,3 / old,old,1")
