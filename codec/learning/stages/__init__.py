"""The stages of `step.run`. Each keeps its state in a named tuple of arrays."""
