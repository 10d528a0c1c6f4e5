"""The model of JPEG's quantised coefficients. docs/internals/jpeg.md describes it."""
