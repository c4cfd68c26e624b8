"""A user's text reaches a spreadsheet as text, and numbers as numbers."""

import io

import pandas as pd
import pytest

from epitwin.display.spreadsheets import apart, write_csv


def written(frame):
    target = io.StringIO()
    write_csv(frame, target)
    return target.getvalue()


@pytest.mark.parametrize("formula", ["=1+1", "+1", "-1", "@A1", " =1+1"])
def test_a_formula_is_marked_as_text_in_a_cell_and_in_a_heading(formula):
    frame = pd.DataFrame({formula: [formula]})
    assert written(frame) == f"'{formula}\n'{formula}\n"
    assert frame.iloc[0, 0] == formula


def test_negative_numbers_and_other_text_are_left_alone():
    frame = pd.DataFrame({"number": [-1.5, 2], "mixed": [-3, "a-b"]})
    assert written(frame) == "number,mixed\n-1.5,-3\n2.0,a-b\n"


def test_our_column_gives_way_to_the_users():
    assert apart("run", ["S"]) == "run"
    assert apart("run", ["run", "(run)"]) == "((run))"
