"""How results are shown: numbers in words, tables, plots, reports, JSON and CSV."""
