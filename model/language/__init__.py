"""From the text of a model file to a flat `System`.

1. `loading` finds the file, `reading` checks its keys, and `merging` follows `extends`.
   The result is a `ModelSpec`, which `spec` defines.
2. `flatten` turns that into scalar variables, transitions and events. On the way, `syntax` parses
   each expression, and `scope` and `arrays` evaluate it to numbers or to nodes of a graph.
3. `define` calls `flatten`, and then warns of the `doubts` that the model raises.

`writing` and `equations` go the other way, from a `ModelSpec` to text.
"""
