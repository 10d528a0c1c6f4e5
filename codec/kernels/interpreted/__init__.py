"""The back end that needs only NumPy. It is for reading an archive where numba no longer works."""
