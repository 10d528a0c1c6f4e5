"""The fast, default and max profiles, whose model keeps learning as it codes. Start at `step.run`."""
