"""The time and memory that reading a table takes, at two sizes: `python benchmarks/tables.py`."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from epitwin.base import limits
from epitwin.data.labels import Strata
from epitwin.data.layouts import Wanted
from epitwin.data.observations import Request, read_observations
from epitwin.data.options import TableOptions

SIZES = (10_000, 100_000)  # counts or cases
REGIONS = [f"region {number}" for number in range(100)]
REPEATS = 3


def days(count: int) -> list[str]:
    return [f"{date(2020, 1, 1) + timedelta(day):%d/%m/%Y}" for day in range(count)]


def long_table(size: int) -> Iterator[str]:
    yield "id,date,region,cases"
    dates = days(size // len(REGIONS))
    for row in range(size):
        day, region = divmod(row, len(REGIONS))
        yield f"{row},{dates[day]},{REGIONS[region]},{row % 997}"


def wide_table(size: int) -> Iterator[str]:
    dates = days(size // len(REGIONS))
    yield ",".join(["region", *dates])
    for region in REGIONS:
        yield ",".join([region, *(str(day % 997) for day in range(len(dates)))])


def line_list(size: int) -> Iterator[str]:
    return (line.rpartition(",")[0] for line in long_table(size))


def measure(path: Path, heading: str) -> tuple[float, float]:
    """Seconds of processor time and peak megabytes, with every region as a stratum."""
    strata = Strata({f"infection[{region}]": (region,) for region in REGIONS})
    request = Request([Wanted("infection", heading, "cases", True, strata)], "day", TableOptions())
    # Room for the largest file is reserved and never touched, which would hide what is used.
    limits.TABLE_FILE_BYTES = path.stat().st_size
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        assert len(read_observations(path, request).series) == len(REGIONS)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read_observations(path, request)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for lines, heading in ((long_table, "cases"), (wide_table, "cases"), (line_list, "date")):
            for size in SIZES:
                path.write_text("\n".join(lines(size)))
                seconds, megabytes = measure(path, heading)
                print(f"{lines.__name__:12}{size:9,}{seconds:7.2f} s{megabytes:6.1f} MB")


if __name__ == "__main__":
    main()
