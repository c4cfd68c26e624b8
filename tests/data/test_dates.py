"""Each spelling of a date gives the day that it names."""

from datetime import datetime

import pandas as pd
import pytest

from epitwin.data.dates import SPELLINGS, parse_date

from reading import read

MONDAY = datetime(2015, 6, 1)


@pytest.mark.parametrize("spelling", SPELLINGS, ids=lambda spelling: spelling.example)
def test_a_spelling_reads_its_example_and_no_earlier_one_misreads_it(spelling):
    assert parse_date(spelling.example, [spelling]) == MONDAY
    table = pd.DataFrame({"date": [spelling.example], "cases": [1]})
    assert read(table, dates=spelling.order).calendar.origin == MONDAY


@pytest.mark.parametrize(
    ("text", "hour", "minute"),
    [
        ("20150601", 0, 0),
        ("2015-06-01T13:45:59.5+02:00", 13, 45),
        ("1 June 2015 12:30 AM", 0, 30),
        ("1 June 2015 12:30 PM", 12, 30),
        ("1 June 2015 1:05PM", 13, 5),
    ],
)
def test_times_of_day(text, hour, minute):
    assert parse_date(text) == MONDAY.replace(hour=hour, minute=minute)


@pytest.mark.parametrize("text", ["2015-02-29", "2015-06-01 25:00", "June", ""])
def test_what_is_no_date(text):
    assert parse_date(text) is None


def test_dates_become_times_in_the_models_unit():
    table = pd.DataFrame({"date": [datetime(2015, 6, 15), MONDAY], "cases": [1, 2]})
    assert read(table, unit="Weeks").series[0].times.tolist() == [0, 2]
    assert read(table, origin="2015-05-31").series[0].times.tolist() == [1, 15]
