"""The bar moves by itself, and says when the wait is for the compiler."""

import time

from epitwin.base import progress


def shown_until(capsys, text):
    shown = ""
    for _ in range(1000):
        shown += capsys.readouterr().err
        if text in shown:
            break
        time.sleep(0.01)
    return shown


def test_a_bar_is_drawn_without_a_tick_and_tells_of_compiling(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWING", 0.01)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_LINES", 0.01)
    with progress.progress_bar(True) as stage:
        tick = stage("ten runs", 1, 10)
        with progress.compiling():
            assert "compiling" in shown_until(capsys, "compiling")
        tick(5)
        assert "ten runs" in shown_until(capsys, "50%|")


def test_quick_work_shows_no_bar(capsys):
    with progress.progress_bar(True) as stage:
        stage("one run", 1, 1)(1)
    assert capsys.readouterr().err == ""
