"""The `reference` profile: example search and per-region optimisation, as the paper has them.

Equation numbers in this package are those of docs/internals/reference-profile.md.
Importing it does not import numba; `planes` does.
"""
