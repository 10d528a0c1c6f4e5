"""Reversible steps that turn a tile which the model would code badly into tiles that it codes well."""
