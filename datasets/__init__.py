"""Files to arrays plus a recipe, and back. What is not in `__all__` serves the pipeline, and may change."""

from jirei.datasets.compare import difference as difference
from jirei.datasets.discovery import Tree as Tree
from jirei.datasets.entries import Entry as Entry
from jirei.datasets.registry import open_source, rebuild
from jirei.datasets.source import ArraySpec, BadRecipe, Damaged, MissingExtra, NotCodable, Source
from jirei.datasets.source import Samples as Samples

__all__ = ["ArraySpec", "BadRecipe", "Damaged", "MissingExtra", "NotCodable", "Source", "open_source", "rebuild"]
