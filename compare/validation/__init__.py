"""Whether another simulator's runs are those of the exact process."""
