"""Who is in contact with whom: contact lists, and the graphs that NetworkX saves."""
