"""R0, and the state and the period at which it is taken. `number` runs the others."""
