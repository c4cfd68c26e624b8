"""The verdict of `validate` on the manual's stepped Mesa model, by its step and number of runs.

    python benchmarks/stepped_mesa.py

It prints the table in docs/validate.md, and takes the model from that page.
"""

import re
from pathlib import Path

import epitwin as et

STEPS_IN_DAYS = (2, 1, 0.5, 0.25, 0.125, 0.0625)
RUNS = (100, 1000, 4000)


def manual_example():
    """The names that the page's first block of Python defines."""
    page = (Path(__file__).parent.parent / "docs/validate.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"^```python\n(.*?)^```", page, re.S | re.M)[1], names)
    return names


def main():
    example = manual_example()
    header = ["Step (days)", *(f"{runs:,} runs" for runs in RUNS), "Largest gap (95% interval)"]
    print(f"| {' | '.join(header)} |")
    print("|---" * len(header) + "|")
    for step in STEPS_IN_DAYS:
        table = example["stepped_runs"](step, max(RUNS))
        results = [et.validate(example["sir"], table[table["run"] < runs], seed=1) for runs in RUNS]
        gap = results[-1].largest_gap
        low, high = gap.ci
        where = f"{gap.compartment} on day {gap.t:g}"
        cells = [f"{step:g}", *(result.verdict for result in results)]
        cells.append(f"{gap.gap:+.1%} ({low:+.1%} to {high:+.1%}), {where}")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
