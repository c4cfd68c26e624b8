"""A progress bar on standard error, when one is asked for."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from epitwin.base import arguments

# Called often with the number of runs done so far. It may raise, to stop the work.
Tick = Callable[[float], None]
# Announces the next stage with its label, weight and runs, and gives the Tick for it.
Stage = Callable[[str, float, int], Tick]

_FORMAT = "{percentage:3.0f}%|{bar:24}| {elapsed} {desc}"
_SECONDS_BEFORE_SHOWING = 0.5
_SECONDS_BETWEEN_DRAWS = 0.2
_SECONDS_BETWEEN_LOG_LINES = 3  # a log needs few lines
_NEARLY_FULL = 0.999  # the furthest that the bar goes while there is work


def no_tick(done: float) -> None:
    """The Tick for work that nobody watches."""


def _no_stage(label: str, weight: float, runs: int) -> Tick:
    return no_tick


@contextmanager
def progress_bar(shown: bool, total: float = 1.0) -> Iterator[Stage]:
    """Yields the function that announces each stage. Their weights should add up to `total`."""
    if not arguments.flag(shown, "progress"):
        yield _no_stage
        return
    from tqdm import tqdm

    pause = _SECONDS_BETWEEN_DRAWS if sys.stderr.isatty() else _SECONDS_BETWEEN_LOG_LINES
    with tqdm(
        total=total,
        bar_format=_FORMAT,
        leave=False,
        delay=_SECONDS_BEFORE_SHOWING,
        mininterval=pause,
        miniters=0,
    ) as bar:
        announced = 0.0  # the weight of all the stages so far

        def stage(label: str, weight: float, runs: int) -> Tick:
            nonlocal announced
            start = announced
            announced += weight
            bar.set_description_str(label, refresh=False)

            def tick(done: float) -> None:
                position = min(start + weight * done / runs, _NEARLY_FULL * total)
                bar.update(max(position - bar.n, 0))  # it never goes back

            return tick

        yield stage
