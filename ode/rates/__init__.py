"""What `Flows` does with the graph of the rates: it rewrites it, and differentiates it."""
