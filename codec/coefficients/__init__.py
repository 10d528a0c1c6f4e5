"""The model of JPEG's quantised coefficients. docs/jpeg.md describes it."""
