"""The parts of the solver. `driver` runs the others."""
