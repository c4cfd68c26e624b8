"""Tables as health agencies publish them give their clean twin's series, or name the flag."""

import logging
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import epitwin as et
from epitwin.base.errors import collected
from epitwin.data.cells import read_numbers

from reading import read

CASES = [0, 43, 137, 267, 248, 129, 56, 25]
DAYS = [date(2019, 11, 25) + timedelta(weeks=week) for week in range(8)]
WEEKS = [48, 49, 50, 51, 52, 1, 2, 3]
YEARS = [2019] * 5 + [2020] * 3
WITH_53 = [49, 50, 51, 52, 53, 1, 2, 3]
COUNTED = range(1, 9)
TWIN = [0, 7, 14, 21, 28, 35, 42, 49], CASES


def text(columns, separator=","):
    """With the cases last."""
    others = {name: cells for name, cells in columns.items() if name != "cases"}
    columns = others | {"cases": columns.get("cases", CASES)}
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def spelt(form, days=DAYS):
    return [day.strftime(form) for day in days]


def weeks(form, years=YEARS, numbers=WEEKS):
    return [form.format(*pair) for pair in zip(years, numbers, strict=True)]


def across(times, corner="region"):
    rows = [[corner, *times, "Total"], ["North", *CASES, 905], ["South", *COUNTED, 36]]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def backwards(table):
    header, *rows = table.splitlines(keepends=True)
    return header + "".join(reversed(rows))


def two_regions(columns):
    south = text(columns | {"region": ["South"] * 8, "cases": COUNTED})
    return text(columns | {"region": ["North"] * 8}) + south.partition("\n")[2]


CLEAN = text({"date": DAYS})
NORTH = {"where": {"region": "north"}}


@pytest.fixture
def saved(tmp_path):
    def save(table):
        (path := tmp_path / "flu.csv").write_text(table, encoding="utf-8")
        return path

    return save


def series(data, **options):
    reading = read(data, **options)
    assert reading.notes == []
    [one] = reading.series
    return one.times.tolist(), one.values.tolist()


SHAPES = {
    "year and week": text({"YEAR": YEARS, "WEEK": WEEKS}),
    "week and year": text({"Meldewoche": WEEKS, "Meldejahr": YEARS}),
    "merged years": text({"year": [2019, *[""] * 4, 2020, "", ""], "week": weeks("W{1:02}")}),
    "season and week": text({"season": ["2019/20"] * 8, "week": WEEKS}),
    "a season like a week": text({"Season": ["2014-15"] * 8, "Epi week": WITH_53}),
    "a season by its first year": text({"season": [2019] * 8, "week": WEEKS}),
    "the end of a season": text({"season": ["2019-2020"] * 8, "week": range(5, 13)}),
    "year, month and day": text({"day": spelt("%d"), "month": spelt("%b"), "year": spelt("%Y")}),
    "weeks alone": text({"week": WEEKS}),
    "weeks alone, backwards": backwards(text({"week": WEEKS})),
    "weeks alone, with 53": text({"Week no.": WITH_53}),
    "weeks in words": text({"period": weeks("Week {1}")}),
    "weeks from 1": text({"week": COUNTED}),
    "weeks that are in days": text({"week": TWIN[0]}),
    "yyyyww": text({"t": weeks("{}{:02}")}),
    "week, then year": text({"t": weeks("Week {1} {0}")}),
    "weeks like months": text({"year_week": weeks("{}-{:02}", [2021] * 8, COUNTED)}),
    "the CDC's week 53": text({"t": weeks("{}-W{:02}", [2014] * 5 + [2015] * 3, WITH_53)}),
    "ISO's week 53": text({"year": [2015] * 5 + [2016] * 3, "week": WITH_53}),
    "no week 53 for the CDC": text({"year": [2015] * 5 + [2016] * 3, "week": WEEKS}),
    "no week 53 for ISO": text({"year": [2014] * 5 + [2015] * 3, "week": WEEKS}),
    "an id first": text({"id": COUNTED, "date": DAYS}),
    "an id with any heading": text({"Zeile": range(101, 109), "date": DAYS}),
    "an id before days": text({"No.": COUNTED, "day": TWIN[0]}),
    "some of pandas' row names": text({"": range(0, 16, 2), "date": DAYS}),
    "some row names before numbers": text({"": range(0, 16, 2), "elapsed": TWIN[0]}),
    "the date of the table first": text({"Data as of": ["2023-09-27"] * 8, "start": DAYS}),
    "calendar years beside dates": text({"year": spelt("%Y"), "week": WEEKS, "date": DAYS}),
    "a measurement first": text({"deaths": [3, 1, 4, 15, 9, 2, 6, 50], "date": DAYS}),
    "a label first": text({"country": ["Peru"] * 8, "year": YEARS, "date": DAYS}),
    "a month first": text({"month": spelt("%Y-%m"), "date": DAYS}),
    "a week beside its dates": text({"week": WEEKS, "start": DAYS, "end": spelt("%d/%m/%Y")}),
    "year first": text({"date": spelt("%y-%m-%d")}),
    "year first, with a name": text({"date": spelt("%y-%b-%d")}),
    "weeks without a zero": text({"week": weeks("{}{}")}),
    "SAS": text({"date": [day.upper() for day in spelt("%d%b%Y:00:00:00")]}),
    "spans": text({"date": [f"{day}/{day + timedelta(6)}" for day in DAYS]}),
    "R's row names": '"date" "cases"\n'
    + text({"": [f'"{n}"' for n in range(3, 11)], "date": DAYS}, " ").partition("\n")[2],
    "R's, with commas": '"day","cases"\n'
    + text({"": [f'"{n}"' for n in COUNTED], "day": TWIN[0]}).partition("\n")[2],
    "footnotes": text({"date": spelt("%F†"), "cases": [*CASES[:5], "129 [p]", "56¹", "25*"]})
    + "\n* Provisional, 2020\n1. Revised in week 3\nSource: WHO, 2020, 12\n",
    "totals": CLEAN.replace("2020-01-06", "2019 total,824\n2020-01-06") + "Grand Total,905\n",
    "a total of the years": text({"year": YEARS, "week": WEEKS}) + "Total,256,905\n",
    "a total with no label": CLEAN + ",905\n",
    "a total under the ids": text({"id": COUNTED, "date": DAYS}) + "Total,,905\n",
    "a title with the heading": "Measure,Cases\nYear,2020\n" + text({"date": DAYS, "x": COUNTED}),
}
NEEDING_A_FLAG = {
    "long": (two_regions({"date": DAYS}), "--where region=North", NORTH),
    "long, in mixed case": (
        two_regions({"day": TWIN[0]}).replace("North,43", "NORTH,43"),
        "--where",
        NORTH,
    ),
    "long, by week": (two_regions({"week": WEEKS}), "--where region=North", NORTH),
    "long, with ids": (two_regions({"id": COUNTED, "date": DAYS}), "--where", NORTH),
    "long, with footnotes": (
        two_regions({"date": DAYS}).replace("North,25\n", "North [note 1],25\n"),
        "--where",
        NORTH,
    ),
    "wide": (across(DAYS), "--where region=North", NORTH),
    "wide, over many notes": (across(DAYS) + "Counts may be revised.\n" * 4, "--where", NORTH),
    "wide, from R": (across(spelt("X%Y.%m.%d")), "--where", NORTH),
    "wide, by week": (across(weeks("W{1}")), "--where", NORTH),
    "wide, by day": (across(TWIN[0]), "--where", NORTH | {"time": "day"}),
    "wide, through the new year": (across(WEEKS), "--where", NORTH),
    "wide, by year": (
        across(COUNTED, "year").replace("North", "2019").replace("South", "2020"),
        "--where year=2019",
        {"where": {"year": "2019"}, "time": "week"},
    ),
    "six digits": (
        text({"date": spelt("%y%m%d", [day - timedelta(70) for day in DAYS])}),
        "--dates: year-first",
        {"dates": "year-first"},
    ),
    "wide, with no corner": (across(DAYS, ""), "North and South", {"heading": "North"}),
    "two columns of times": (
        text({"t": range(8), "date": DAYS}),
        "'t' or 'date'.*--time",
        {"time": "date"},
    ),
    "unknown headings": (text({"a": YEARS, "b": WEEKS}), "--time YEAR,WEEK", {"time": "a,b"}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_gives_its_twins_series(saved, shape):
    assert series(saved(SHAPES[shape])) == TWIN


@pytest.mark.parametrize("shape", NEEDING_A_FLAG)
def test_a_message_names_the_flag_that_gives_the_twins_series(saved, shape):
    table, message, options = NEEDING_A_FLAG[shape]
    with pytest.raises(et.ModelError, match=message):
        read(saved(table))
    assert series(saved(table), **options) == TWIN


def frames():
    frame = pd.DataFrame({"deaths": COUNTED, "cases": CASES})
    long = pd.DataFrame({"date": DAYS * 2, "region": ["North"] * 8 + ["South"] * 8})
    long["cases"] = [*CASES, *COUNTED]
    grouped = long.groupby(["date", "region"]).sum()
    return {
        "periods": (frame.set_axis(pd.period_range("2019-11-25", periods=8, freq="W")), {}),
        "dates": (frame.set_axis(DAYS), {}),
        "time spans": (frame.set_axis(pd.to_timedelta(TWIN[0], "D")), {}),
        "years and weeks": (frame.assign(year=YEARS, week=WEEKS).set_index(["year", "week"]), {}),
        "no names": (frame.set_axis(pd.MultiIndex.from_arrays([YEARS, WEEKS])), {}),
        "a Series": (pd.Series(CASES, index=DAYS), {}),
        "a Series by day": (pd.Series(CASES, index=TWIN[0], name="cases"), {}),
        "groups": (grouped, NORTH),
        "a Series of groups": (grouped["cases"], NORTH),
        "regions across": (grouped.unstack(), {"heading": "cases North"}),
        "dates across": (grouped["cases"].unstack("date"), NORTH),
    }


@pytest.mark.parametrize("form", frames())
def test_frames(form):
    data, options = frames()[form]
    assert series(data, **options) == TWIN


def test_a_frame_that_is_changed_is_read_anew():
    frame = pd.DataFrame({"t": [1, 2], "cases": [3, 4]})
    assert series(frame) == ([1, 2], [3, 4])
    frame.loc[1, "cases"] = 5
    assert series(frame) == ([1, 2], [3, 5])
    assert series(frame, origin=1) == ([0, 1], [3, 5])


@pytest.mark.parametrize(
    ("calendar", "first_day"),
    [("iso-weeks", date(2025, 11, 17)), ("cdc-weeks", date(2025, 11, 16))],
)
def test_a_date_as_the_origin_needs_the_calendar(saved, calendar, first_day):
    path = saved("year,week,cases\n2025,47,1\n2025,48,2\n")
    with pytest.raises(et.ModelError, match="--dates iso-weeks or --dates cdc-weeks"):
        read(path, origin="2025-11-01")
    assert series(path, origin="2025-11-01", dates=calendar)[0][0] == first_day.day - 1
    assert series(path, origin="2025-W46")[0] == [7, 14]


def test_weeks_like_months_are_months_with_a_doubt(saved):
    path = saved("period,cases\n2021-01,1\n2021-02,2\n")
    reading = read(path)
    assert reading.series[0].times.tolist() == [0, 31] and "--dates iso-weeks" in reading.notes[0]
    assert series(path, dates="months")[0] == [0, 31]
    assert series(path, dates="iso-weeks")[0] == [0, 7]
    assert series(saved("year,month,cases\n2020,12,1\n2021,1,2\n"))[0] == [0, 31]


@pytest.mark.parametrize(
    ("table", "options", "times"),
    [
        ("week,year,cases\n40,2019,1\n41,2019,2", {"unit": "week"}, [40, 41]),
        ("year,week,cases\n2019,40,1\n2019,41,2", {"unit": "week", "time": "week"}, [40, 41]),
        ("week,cases\n202101,1\n202102,2", {"unit": "week", "origin": 202100}, [1, 2]),
        ("week,cases\n1,1\n2,2", {"dates": "numbers"}, [1, 2]),
        ("week,cases\n1,1\n2,2", {"origin": 0}, [7, 14]),
        ("day,date,cases\n1,2020-03-01,1\n2,2020-03-02,2", {}, [1, 2]),
        (",cases\n1,1\n2,2", {}, [1, 2]),
        ("date,cases\n13-03-20,1\n14-03-20,2\n15-03-20,2", {}, [0, 1, 2]),
        ("week,cases\n2021.09,1\n2021.10,2", {"origin": 2021.08}, [7, 14]),
        ("day,month,cases\n1,Dec,1\n8,Dec,2\n15,Jan,2", {}, [1, 8, 15]),
        ("t,cases\n1.10,1\n2.10,2", {}, [1.1, 2.1]),
        ("date,cases\n1.10,1\n2.10,2", {"dates": "numbers"}, [1.1, 2.1]),
        ("day,cases\n0,1\n14,2", {"unit": "week"}, [0, 2]),
    ],
)
def test_times_that_are_the_models_stay_so(saved, table, options, times):
    assert series(saved(table), **options)[0] == times


@pytest.mark.parametrize("headings", ["dpi,bed_days", "obs,temp", "n,R", ",S"])
def test_a_first_column_gives_way_to_no_other_amount(saved, headings):
    reading = read(saved(f"{headings},cases\n0,2,5\n1,6,7\n2,12,9"))
    assert reading.series[0].times.tolist() == [0, 1, 2] and "--time" in reading.notes[0]


THOUSANDS = "day,cases\n0,430\n7,1.370\n"
IN_TURN = [day + timedelta(days=3) * (i % 2) for i, day in enumerate(sorted(DAYS[:4] * 2))]


@pytest.mark.parametrize(
    ("table", "heading", "doubt", "options", "values"),
    [
        (THOUSANDS, "cases", "--decimal", {"decimal": ","}, [430, 1370]),
        (THOUSANDS, "cases", "--decimal", {"decimal": "."}, [430, 1.37]),
        (text({"SE": WEEKS}), "cases", "from 52 to 1", {"dates": "numbers"}, CASES[5:] + CASES[:5]),
        ("date,cases\n1.5,1\n2.5,2", "cases", "without a year", {"dates": "numbers"}, [1, 2]),
        ("x,onset_day\n0,5\n7,2", "onset_day", "--time onset_day", {"time": "x"}, [5, 2]),
        (
            text({"date": IN_TURN, "lab": ["A", "B"] * 4}),
            "cases",
            "--where lab=A",
            {"where": {"lab": "A"}},
            CASES[::2],
        ),
    ],
)
def test_a_doubt_names_the_flag_that_ends_it(saved, table, heading, doubt, options, values):
    [note] = read(saved(table), heading).notes
    assert doubt in note
    assert series(saved(table), heading=heading, **options)[1] == values


def test_points_in_a_vector_are_doubted_only_where_they_may_be_thousands():
    with collected() as warnings:
        read_numbers([(1, "0.125"), (2, "1.250"), (3, "2")], None, ",")
        read_numbers([(1, "1.125"), (2, "1.250")], None, ",")
        read_numbers([(1, "1.500"), (2, "499")], None, ",")
    assert [warning[:7] for warning in warnings] == ["'1.500'"]


def test_an_origin_may_have_lost_the_zero_of_its_week(saved):
    with pytest.raises(et.ModelError, match="may have lost a 0"):
        read(saved("week,cases\n2021.11,1\n2021.12,2"), origin=2021.10)


def test_weeks_in_words_are_told_by_their_numbers(saved):
    assert ", week 48 to 3 (" in read(saved(SHAPES["weeks in words"])).understood


def test_weeks_alone_may_go_round_the_year_twice(saved):
    numbers = [*range(40, 54), *range(1, 53), 1]
    table = text({"week": numbers, "cases": [1] * len(numbers)})
    assert series(saved(table))[0] == [7 * week for week in range(len(numbers))]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (text({"date": [f"20-03-{day:02}" for day in range(13, 21)]}), "--dates year-first"),
        (text({"iso_week": weeks("2014-{1}", numbers=WITH_53)}), "line 6 has '2014-53'"),
        (text({"year": [2019] * 6 + [2020] * 2, "week": WEEKS}), "line 7 .* year seems"),
        (text({"week": sorted(WEEKS)}), "may be a season that starts at 48"),
        (text({"id": COUNTED, "date": [*DAYS[:7], "2020-13-01"]}), "line 9 has '2020-13-01'"),
        (text({"date": DAYS, "cases": [*CASES[:7], "*"]}), "line 9 has '.' .* as in <5"),
        (text({"date": DAYS, "cases": [*CASES[:7], "4-1"]}), "line 9 has '4-1'"),
        (across([*DAYS[:7], "2020-01-1x"]).partition("South")[0], "'2020-01-1x' where a time"),
        (text({"day": spelt("%d"), "month": spelt("%b")}), "without a year"),
        ("month,day,cases\n3,30,1\n3,31,2\n4,1,3", "without a year"),
        (text({"when": spelt("%d.%m")}), "'25.11' seem to be dates without a year"),
        ("date,cases\n3.30,1\n3.31,2", "'3.30' seem to be dates without a year"),
        ("week,cases\n2021.09,1\n2021.1,2", "'2021.1' may be week 1 or 10"),
        (CLEAN + text({"date": DAYS, "deaths": COUNTED}), "lines 1 and 10 each begin a table"),
    ],
)
def test_what_cannot_be_read_is_located(saved, table, message):
    with pytest.raises(et.ModelError, match=message):
        read(saved(table))


def test_suppressed_counts_are_ranges(saved):
    cells = ["<5", "< 5*", "<=4", "≤4", "1-4", "1 to 4", "<1", 7]
    [found] = read(saved(text({"date": DAYS, "cases": cells}))).series
    assert found.values.tolist() == [0, 0, 0, 0, 1, 1, 0, 7]
    assert found.highs.tolist() == [4, 4, 4, 4, 4, 4, 0, 7]
    assert read(saved("t;cases\n0;<0,5\n1;2,5")).series[0].highs.tolist() == [0.5, 2.5]


LINE_LIST = "case,onset\n1,2024-03-01\n2,2024-03-04 23:30\n3,2024-03-04\n4,2024-03-08\n"


@pytest.mark.parametrize(
    ("options", "since", "ends", "counts"),
    [
        ({}, range(8), range(1, 9), [1, 0, 0, 2, 0, 0, 0, 1]),
        ({"period": 7}, [0, 7], [7, 8], [3, 1]),
        ({"period": 7, "origin": "2024-02-23"}, [0, 7], [7, 14], [1, 3]),
        ({"period": 1, "unit": "week"}, [0, 1], [1, 8 / 7], [3, 1]),
    ],
)
def test_a_line_list_is_counted(saved, options, since, ends, counts):
    [found] = read(saved(LINE_LIST), "onset", **options).series
    assert np.array([found.since, found.times]) == pytest.approx(np.array([since, ends]))
    assert found.values.tolist() == counts


def test_a_line_list_names_its_column_and_its_undated_cases(saved):
    with pytest.raises(et.ModelError, match="--observe infection=onset"):
        read(saved(LINE_LIST.replace(" 23:30", "")))
    assert (
        "1 of them, of which the first is line 6" in read(saved(LINE_LIST + "5,"), "onset").notes[0]
    )
    assert series(saved("onset\n01.03.2024\n03.03.2024"), heading="onset")[1] == [1, 0, 1]
    assert series(saved("day\n1\n3\n3"), heading="day", time="day") == ([1, 2, 3], [1, 0, 2])


def test_a_line_list_with_a_column_of_counts_is_doubted(saved):
    table = "onset,AnzahlFall\n2024-03-01,1\n2024-03-01,{}"
    assert "'AnzahlFall' seems to hold counts" in read(saved(table.format(3)), "onset").notes[0]
    assert series(saved(table.format(1)), heading="onset")[1] == [2]


def test_onset_days_are_cases_unless_other_times_are_beside_them(saved):
    assert series(saved("id,onset_day\n1,2\n2,2"), heading="onset_day") == ([1, 2], [0, 2])
    dated = saved("id,date,onset_day\n1,2024-03-01,2\n2,2024-03-02,2")
    assert read(dated, "onset_day").series[0].values.tolist() == [2, 2]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["cases", "The number of new cases"])
    for name, cases in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "old" else "visible"
        for row in [("day", "cases"), *zip(TWIN[0], cases, strict=True)]:
            sheet.append(row)
    book.save(path := path / "flu.xlsx")
    return path


def test_a_raised_digit_is_a_footnote(tmp_path):
    marked = CellRichText("25", TextBlock(InlineFont(vertAlign="superscript", sz=8), "1"))
    assert series(workbook(tmp_path, new=[*CASES[:7], marked])) == TWIN


def test_no_sheet_stands_in_for_a_damaged_or_a_visible_one(tmp_path):
    damaged = [*CASES[:7], "#DIV/0!"]
    with pytest.raises(et.ModelError, match=r"--sheet.*In new, line 9 has '#DIV/0!'"):
        read(workbook(tmp_path, new=damaged, other=COUNTED))
    with pytest.raises(et.ModelError, match=r"sheet new: line 9 has '#DIV/0!'"):
        read(workbook(tmp_path, new=damaged, old=COUNTED))
    assert series(workbook(tmp_path, old=COUNTED, new=CASES)) == TWIN
    assert series(workbook(tmp_path, old=CASES, new=COUNTED), sheet="old") == TWIN
    with pd.ExcelWriter(path := tmp_path / "both.xlsx") as book:
        frames()["groups"][0].reset_index().to_excel(book, sheet_name="regions")
        frames()["dates"][0].to_excel(book, sheet_name="all")
    with pytest.warns(et.ModelWarning, match="sheet all is read, and not regions"):
        assert series(path) == TWIN
    assert series(path, **NORTH) == TWIN
    with pytest.warns(et.ModelWarning, match="old is hidden"):
        assert series(workbook(tmp_path, old=CASES)) == TWIN


@pytest.mark.parametrize(
    ("stored", "last"),
    [("><f>5*5</f><v>25</v>", 25), (' t="str"><f>""</f><v></v>', np.nan)],
)
def test_a_formula_needs_its_stored_value(tmp_path, stored, last):
    path = workbook(tmp_path, new=[*CASES[:7], "=5*5"])
    with pytest.raises(et.ModelError, match=r"line 9 has '=5\*5'.* no stored value"):
        read(path)
    computed = tmp_path / "computed.xlsx"
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(computed, "w") as new:
        for name in old.namelist():
            before, found, after = old.read(name).decode().partition("><f>5*5</f>")
            new.writestr(name, before + stored + after[after.index("</c>") :] if found else before)
    assert series(computed)[1] == pytest.approx([*CASES[:7], last], nan_ok=True)


def test_what_was_understood_is_told_once(saved, tmp_path, caplog):
    numbers = [*range(47, 54), *range(1, 7)]
    table = {"YEAR": [2025] * 7 + [2026] * 6, "WEEK": numbers, "cases": ["<5", *range(12)]}
    with caplog.at_level(logging.INFO, "epitwin"):
        read(saved(text(table).replace("cases", "CASES")))
        read(workbook(tmp_path, old=COUNTED, new=CASES))
        (tmp_path / "draws.csv").write_text("beta,gamma\n0.3,0.1\n0.4,0.1\n")
        et.Model(extends="sir", uncertainty={"posterior": {"file": str(tmp_path / "draws.csv")}})
    assert caplog.messages == [
        "flu.csv: 13 weekly counts of new cases from column CASES, 16 Nov 2025 to 14 Feb 2026 "
        "(CDC weeks in columns YEAR and WEEK; 1 known only within a range)",
        "flu.xlsx, sheet new: 8 weekly counts of new cases from column cases, day 0 to 49 "
        "(times in column day)",
        "draws.csv: 2 draws of beta and gamma",
    ]


ODD_CELLS = [
    *("", "NA", "0", "-1", "1e308", "53", "2019", "201953", "2019-W00", "9999-12-31", "0001-01-01"),
    *("<5", "9-1", "1,5", "²", "*", "=A1", "#REF!", "Total", "2019/20", "W3", "Nov", '"', "\n"),
    *("cases", "date", "year", "week", "season", "month", "day", "id", "region", "North"),
]
OPTIONS = [{}, NORTH, {"heading": "date"}, {"time": "week"}, {"origin": 1}, {"unit": ""}]


@settings(
    max_examples=300,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from([*SHAPES.values(), *(table for table, *_ in NEEDING_A_FLAG.values())]),
    st.lists(st.tuples(st.integers(0, 40), st.integers(0, 9), st.sampled_from(ODD_CELLS))),
    st.sampled_from(OPTIONS),
)
def test_any_damage_gives_a_result_or_a_model_error(saved, table, damage, options):
    rows = [line.split(",") for line in table.splitlines()]
    for row, column, cell in damage:
        cells = rows[row % len(rows)]
        cells[column % len(cells)] = cell
    try:
        reading = read(saved("\n".join(map(",".join, rows))), **options)
    except et.ModelError as error:
        assert str(error).startswith("flu.csv: ")
    else:
        assert (np.diff(reading.series[0].times) > 0).all()
