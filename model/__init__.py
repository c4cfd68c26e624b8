"""What a model is: the `Model` that users hold, the `System` inside it, and trajectories."""
