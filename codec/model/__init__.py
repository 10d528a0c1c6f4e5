"""The kernels of the fast, default and max profiles: one module for each stage of `step.run`."""
