"""A progress bar on standard error, when one is asked for."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from epitwin.base import arguments

# Called often with the number of runs done so far. It may raise, to stop the work.
Tick = Callable[[float], None]
# Announces the next stage with its label, weight and runs, and gives the Tick for it.
Stage = Callable[[str, float, int], Tick]

_FORMAT = "{percentage:3.0f}%|{bar:24}| {elapsed} {desc}"
_COMPILING = "compiling, which is done only once"
_SECONDS_BEFORE_SHOWING = 0.5
_SECONDS_BETWEEN_DRAWS = 0.2
_SECONDS_BETWEEN_LOG_LINES = 3  # a log needs few lines
_NEARLY_FULL = 0.999  # the furthest that the bar goes while there is work

_compilations: list[None] = []  # one item for each that is under way, on any thread
_drawing = threading.Lock()
if hasattr(os, "register_at_fork"):  # a copy made in mid-draw would find standard error locked
    os.register_at_fork(
        before=_drawing.acquire, after_in_parent=_drawing.release, after_in_child=_drawing.release
    )


def no_tick(done: float) -> None:
    """The Tick for work that nobody watches."""


def _no_stage(label: str, weight: float, runs: int) -> Tick:
    return no_tick


@contextmanager
def compiling() -> Iterator[None]:
    """Meanwhile, any bar that is shown says why it stands still."""
    _compilations.append(None)
    try:
        yield
    finally:
        _compilations.pop()


@contextmanager
def progress_bar(shown: bool, total: float = 1.0) -> Iterator[Stage]:
    """Yields the function that announces each stage. Their weights should add up to `total`."""
    if not arguments.flag(shown, "progress"):
        yield _no_stage
        return
    bar = _Bar(total)
    drawer = threading.Thread(target=bar.draw_until_finished, daemon=True)
    drawer.start()
    try:
        yield bar.stage
    finally:
        bar.finished.set()
        drawer.join()


class _Bar:
    """The work only notes how far it is. Another thread draws, so the clock never stands still."""

    def __init__(self, total: float) -> None:
        self.finished = threading.Event()
        self._total = total
        self._announced = 0.0  # the weight of all the stages so far
        self._position = 0.0
        self._label = ""

    def stage(self, label: str, weight: float, runs: int) -> Tick:
        start = self._announced
        self._announced += weight
        self._label = label

        def tick(done: float) -> None:
            position = min(start + weight * done / runs, _NEARLY_FULL * self._total)
            self._position = max(position, self._position)  # it never goes back

        return tick

    def draw_until_finished(self) -> None:
        """Quick work shows nothing, and is spared the import of tqdm."""
        began = time.time()
        pause = _SECONDS_BETWEEN_DRAWS if sys.stderr.isatty() else _SECONDS_BETWEEN_LOG_LINES
        if self.finished.wait(_SECONDS_BEFORE_SHOWING):
            return
        if not _compilations and self.finished.wait(max(pause - _SECONDS_BEFORE_SHOWING, 0)):
            return
        with _drawing:
            from tqdm import tqdm

            bar = tqdm(total=self._total, bar_format=_FORMAT, leave=False, delay=math.inf)
        bar.start_t = began
        while True:
            with _drawing:
                bar.n = self._position
                bar.set_description_str(_COMPILING if _compilations else self._label)
            if self.finished.wait(pause):
                break
        with _drawing:
            bar.clear()
            bar.close()
