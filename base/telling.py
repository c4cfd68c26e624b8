"""What was understood of a user's table, in one line, as a guard against misreading it.

The command line prints each line once, on standard error. In Python they are records of the
logger `epitwin`, at the level INFO.
"""

import logging

LOGGER = logging.getLogger("epitwin")


def tell(source: str, understood: str) -> None:
    """As in tell("flu.csv", "13 weekly counts of new cases from column CASES, ...")."""
    LOGGER.info("%s: %s", source, understood)
