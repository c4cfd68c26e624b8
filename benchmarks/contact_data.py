"""Time and memory of reading contact data, at a usual size and at ten times that.

Usage: python benchmarks/contact_data.py

Each file is read in a process of its own, so that its peak memory is its alone.
"""

import math
import random
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import networkx  # noqa: F401  (so that importing it is not measured)

from epitwin.data.matrices.reading import read_matrix
from epitwin.model.network import Network

SIZES = (100_000, 1_000_000)


def timed_contacts(rows: int) -> Iterator[str]:
    """A hundred contacts for each person, among ten neighbours."""
    draw = random.Random(1)
    for row in range(rows):
        person = draw.randrange(rows // 100)
        yield f"{20 * (row // 10)} {person} {person + draw.randint(1, 10)}"


def weighted_edges(rows: int) -> Iterator[str]:
    yield "source,target,weight"
    for row in range(rows):
        yield f"p{row // 10},p{row // 10 + row % 10 + 1},{row % 7 + 0.5}"


def patches(rows: int) -> list[str]:
    return [f"patch {i}" for i in range(math.isqrt(rows))]


def long_matrix(rows: int) -> Iterator[str]:
    yield "origin,destination,trips"
    labels = patches(rows)[::-1]
    for i, origin in enumerate(labels):
        for j, destination in enumerate(labels):
            yield f"{origin},{destination},{(i + 2 * j) % 100}"


def measure(path: Path, rows: int, is_matrix: bool) -> tuple[float, float]:
    """Seconds of processor time, and the rise in peak memory in MB, as Linux reports it."""
    peak_before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    if is_matrix:
        read_matrix(path, {"patch": patches(rows)}, ["patch", "patch"])
    else:
        Network.of(path)
    seconds = time.process_time() - start
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak_before) / 1000


def main() -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for lines in (timed_contacts, weighted_edges, long_matrix):
            for rows in SIZES:
                with path.open("w", encoding="utf-8") as file:
                    file.writelines(f"{line}\n" for line in lines(rows))
                with ProcessPoolExecutor(1) as process:
                    seconds, memory = process.submit(
                        measure, path, rows, lines is long_matrix
                    ).result()
                print(f"{lines.__name__:15} {rows:>9,} rows {seconds:6.1f} s {memory:6.0f} MB")


if __name__ == "__main__":
    main()
