"""The back end that numba and LLVM compile."""
