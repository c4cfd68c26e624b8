"""The `epitwin` command: flags in, printing out, and no mathematics."""
