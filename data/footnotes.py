"""How the notes under a matrix or a contact list begin."""

import re

from epitwin.data.cells import is_uncomputed

_MARK = re.compile(r"[#*†‡©]|[(\[]\w[)\]] |(?:notes?|(?:data )?sources?|n\.?b\.?)\s*:", re.I)


def is_marked_as_a_note(cells: list[str]) -> bool:
    """With a sign such as *, or a word such as "Source:". A spreadsheet's #REF! is no note."""
    return _MARK.match(" ".join(cells)) is not None and not is_uncomputed(cells[0])
