"""Files to arrays plus a recipe, and back. What is not in `__all__` serves the pipeline, and may change."""

from jirei.datasets.formats.equivalence import difference as difference
from jirei.datasets.formats.registry import open_source, rebuild
from jirei.datasets.source import ArraySpec, BadRecipe, Damaged, MissingExtra, NotCodable, Source
from jirei.datasets.source import Samples as Samples
from jirei.datasets.tree.entries import Entry as Entry
from jirei.datasets.tree.listing import Tree as Tree

__all__ = ["ArraySpec", "BadRecipe", "Damaged", "MissingExtra", "NotCodable", "Source", "open_source", "rebuild"]
