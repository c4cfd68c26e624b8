"""A progress bar on standard error, when one is asked for."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from epitwin.base import arguments

# Called often with the number of runs done so far. It may raise, to stop the work.
Tick = Callable[[float], None]
# Announces the next stage with its label, weight and runs, and gives the Tick for it.
Stage = Callable[[str, float, int], Tick]


def no_tick(done: float) -> None:
    """The Tick for work that nobody watches."""


@contextmanager
def progress_bar(shown: bool, total: float = 1.0) -> Iterator[Stage]:
    if not arguments.flag(shown, "progress"):
        yield lambda label, weight, runs: no_tick
        return
    from tqdm import tqdm

    pause = 0.2 if sys.stderr.isatty() else 3  # a log needs few lines
    form = "{percentage:3.0f}%|{bar:24}| {elapsed} {desc}"
    with tqdm(
        total=total, bar_format=form, leave=False, delay=0.5, mininterval=pause, miniters=0
    ) as bar:
        passed = 0.0

        def stage(label: str, weight: float, runs: int) -> Tick:
            nonlocal passed
            start, passed = passed, passed + weight
            bar.set_description_str(label, refresh=False)

            def tick(done: float) -> None:
                bar.update(max(min(start + weight * done / runs, 0.999 * total) - bar.n, 0))

            return tick

        yield stage
