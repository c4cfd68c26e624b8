"""The shell of a report: one HTML page that works offline, with CSV and JSON beside it."""

Table = tuple[list[str], list[list[str]]]
