"""Files to arrays plus a recipe, and back; and the discovery of a tree of files."""

from jirei.datasets.compare import difference
from jirei.datasets.discovery import Entry, Tree
from jirei.datasets.registry import open_source, rebuild
from jirei.datasets.source import ArraySpec, BadRecipe, Damaged, MissingExtra, NotCodable, Samples, Source

__all__ = [
    "ArraySpec",
    "BadRecipe",
    "Damaged",
    "Entry",
    "MissingExtra",
    "NotCodable",
    "Samples",
    "Source",
    "Tree",
    "difference",
    "open_source",
    "rebuild",
]
