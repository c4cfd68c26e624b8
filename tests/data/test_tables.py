"""Tables as people save them give the clean file's numbers, or a message; never a misreading."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import epitwin as et

from reading import read

DATES = [dt.datetime(2015, 1, 5) + dt.timedelta(weeks=week) for week in (0, 1, 2, 4)]
CASES = [4.5, 1234.25, np.nan, 7]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "table.csv").write_bytes(
            text if isinstance(text, bytes) else text.encode(encoding)
        )
        return path

    return save


def observed(data, **layout):
    [series] = read(data, "new_cases", **layout).series
    return series.times.tolist(), series.values.tolist()


def is_clean(found):
    return found[0] == [0, 7, 14, 28] and found[1] == pytest.approx(CASES, nan_ok=True)


def table(form="%Y-%m-%d", sep=",", cases=("4.5", "1234.25", "", "7"), header="new_cases", top=""):
    rows = [f"{date.strftime(form)}{sep}{count}" for date, count in zip(DATES, cases, strict=True)]
    return top + "\n".join([f"semana del año{sep}{header}", *rows]) + "\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250"]
)
def test_encodings(saved, encoding):
    assert is_clean(observed(saved(table().replace("ñ", "á").replace("\n", "\r\n"), encoding)))


@pytest.mark.parametrize(
    "text",
    [
        table(sep="\t"),
        table(sep=";", cases=("4,5", "1.234,25", "NA", "7")),
        table(cases=('"4,5"', '"1234,25"', "-", "7")),
        table(cases=("4.5", '"1,234.25"', "n/a", "7.0")),
        table(sep=";", top="sep=;\n"),
        table(top="Influenza, by week\n\n,\n"),
        table(header=" New Cases "),
        table().replace("\n", ",,\n\n"),
        table() + "Total,1245.75\nSource: the ministry (2015)\n",
        *(
            table(form)
            for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%d-%b-%y", '"%B %d, %Y"')
        ),
        *(table(form) for form in ("%Y%m%d", "%Y-%m-%dT00:00:00", "%G-W%V", "%d %B %Y")),
    ],
)
def test_spellings(saved, text):
    assert is_clean(observed(saved(text)))


def test_workbooks_and_frames(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("data")
    for row in (
        ["A title"],
        [],
        [None, "Week", "New cases"],
        *([None, d, None if c != c else c] for d, c in zip(DATES, CASES, strict=True)),
    ):
        sheet.append(row)
    book.save(path := tmp_path / "table.xlsx")
    assert is_clean(observed(path))
    copy = book.copy_worksheet(sheet)
    book.save(path)
    assert is_clean(observed(path))
    copy["C4"] = 5
    book.save(path)
    with pytest.raises(et.ModelError, match="--sheet"):
        observed(path)
    assert is_clean(observed(path, sheet="data"))
    assert is_clean(observed(pd.DataFrame({"new_cases": CASES}, index=DATES)))


@pytest.mark.parametrize(
    ("text", "flag", "answer", "expected"),
    [
        (
            "t,new_cases\n01/02/2015,1\n01/03/2015,2",
            "--dates",
            {"dates": "day-first"},
            ([0, 28], [1, 2]),
        ),
        ('t,new_cases\n0,"1,234"\n1,5', "--decimal", {"decimal": "."}, ([0, 1], [1234, 5])),
        ("t;new_cases\n0;1.234\n1;5", "--decimal", {"decimal": ","}, ([0, 1], [1234, 5])),
        ("t,new_cases\n42009,1\n42016,2", "--origin", {"origin": "42009"}, ([0, 7], [1, 2])),
        ("place,z,new_cases\nx,0,1\nx,7,2", "--time", {"time": "z"}, ([0, 7], [1, 2])),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(saved, text, flag, answer, expected):
    with pytest.raises(et.ModelError, match=flag):
        observed(saved(text))
    assert observed(saved(text), **answer) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,new_cases\n0,4,5\n1,5,5", "line 2 has 3 cells"),
        ("t,new_cases\n0,5x\n1,5", "line 2 has '5x'"),
        ("t,new_cases\n0,1\n0,2", "line 3 repeats"),
        ("t,new_case\n0,1", "Did you mean 'new_case'"),
        ("", "empty"),
    ],
)
def test_faults_are_located(saved, text, message):
    with pytest.raises(et.ModelError, match=message):
        observed(saved(text))


PIECES = [
    *'0123456789,;\t\n\r ".-/',
    "new_cases",
    "2015-01-05",
    "1e999",
    "\0",
    "é",
    "PK\3\4",
    "sep=",
    "W",
    "NA",
]


@pytest.mark.filterwarnings("ignore::epitwin.ModelWarning")
@settings(max_examples=500, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([b"", b"t,new_cases\n"]),
    st.lists(st.sampled_from(PIECES), max_size=25).map("".join).map(str.encode)
    | st.binary(max_size=30),
)
def test_any_bytes_give_a_result_or_a_model_error(saved, head, data):
    try:
        assert len(observed(saved(head + data)))
    except et.ModelError as error:
        assert str(error)


def test_true_and_false_in_a_frame_are_no_counts():
    frame = pd.DataFrame({"t": [0, 1], "cases": [True, False]})
    with pytest.raises(et.ModelError, match="line 2 has 'True' where a number should be"):
        read(frame)


def test_a_frame_may_hold_a_number_beyond_64_bits():
    frame = pd.DataFrame({"t": [0, 1], "cases": [1, 10**30]})
    assert read(frame).series[0].values.tolist() == [1, 1e30]
