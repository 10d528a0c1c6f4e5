"""What numba kernels are built from: vector lanes, compilation, and the cache of compiled code."""
