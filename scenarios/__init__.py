"""Questions about what other parameters would change."""
