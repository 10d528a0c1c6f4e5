"""The driver's pass over the source. It handles names only, which is what lets one driver feed many workers."""

import posixpath
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from jirei.datasets import Entry, Tree
from jirei.datasets.discovery import STORE_MARKS
from jirei.pipeline.archive.names import ancestors
from jirei.pipeline.archive.spellings import Spellings
from jirei.pipeline.errors import describe

if TYPE_CHECKING:
    from jirei.datasets.bundles import Bundle

SPAN = 2048  # paths that one task looks at


@dataclass
class Span:
    """Consecutive paths, with what a remote listing told of them."""

    paths: list[str] = field(default_factory=list)
    listed: dict[str, Entry] = field(default_factory=dict)


@dataclass(frozen=True)
class Bundles:
    """The arrays of many files in one folder or zarr store, and the attributes of its zarr groups by folder."""

    bundles: Sequence["Bundle"]
    groups: dict[str, dict[str, Any]]


class Walk:
    """Spans of paths in the catalogue's order. With `sequences` given, even as none, bundles come apart from them."""

    def __init__(
        self,
        tree: Tree,
        exclude: str,
        on_error: Callable[[str, str], None],
        only: Collection[str] | None = None,
        sequences: Sequence[str] | None = None,
        spellings: Spellings | None = None,
    ) -> None:
        self._spellings = spellings  # given where the archive's disk cannot tell all names apart
        self._tree, self._on_error, self._sequences = tree, on_error, sequences
        self._exclude, self._excluded = exclude, tree.relative(exclude)
        self._only = None if only is None else {*only, *(folder for path in only for folder in ancestors(path))}
        self._listed: dict[str, Entry] = {}
        self._bundled: set[str] = set()
        self._store: str | None = None  # what the paths in the zarr store that was last entered start with

    def __iter__(self) -> Iterator[Span | Bundles]:
        span = Span()
        one = self._tree.only
        pending = [("", True)] if one is None else [(one, False)] if self._admits(one) else []
        while pending:
            path, is_folder = pending.pop()
            entry = self._listed.pop(path, None)
            if path in self._bundled:
                self._bundled.remove(path)
            elif path:
                span.paths.append(path)
                if entry:
                    span.listed[path] = entry
                if len(span.paths) == SPAN:
                    yield span
                    span = Span()
            if is_folder:
                try:
                    children = self._children(path)
                    if self._sequences is not None and (found := self._bundles(path, children)):
                        yield found
                except OSError as error:
                    self._on_error(path or ".", f"the folder cannot be listed: {error.strerror or describe(error)}")
                else:
                    pending += reversed(children)
        if span.paths:
            yield span

    def _children(self, folder: str) -> list[tuple[str, bool]]:
        if self._tree.fs is None:
            children = self._tree.names(folder)
        else:
            children = []
            for entry in self._tree.listing(folder):
                if entry.path in self._listed or entry.path.endswith("/") or entry.path == folder:
                    self._on_error(
                        entry.path + "/", "no folder can hold this, since a file has its name or it has none"
                    )
                else:
                    self._listed[entry.path] = entry
                    children.append((entry.path, entry.kind == "folder"))
        only = self._only
        children = [child for child in children if child[0] != self._excluded and (only is None or child[0] in only)]
        if self._spellings and not self._in_store(folder):
            self._spellings.enter(folder)
        return [child for child in children if self._admits(child[0])]

    def _twin(self, path: str) -> str | None:
        return self._spellings.claim(path) if self._spellings else None

    def _admits(self, path: str) -> bool:
        if twin := self._twin(path):
            way_out = "rename it, or use --prune if the source no longer has that"
            self._on_error(path, f"the archive's file system cannot tell its name from {twin}: {way_out}")
        return not twin

    def _in_store(self, folder: str) -> bool:
        return self._store is not None and folder.startswith(self._store)

    def _bundles(self, folder: str, children: Sequence[tuple[str, bool]]) -> Bundles | None:
        tree = self._tree
        if self._in_store(folder):
            return None
        marks = {posixpath.join(folder, mark) for mark in STORE_MARKS}
        is_store = any(path in marks for path, _ in children) and next(tree.entries(folder)).kind == "store"
        if not (is_store or self._sequences):
            return None
        from jirei.datasets.bundles import find_bundles, group_attributes
        from jirei.datasets.bundles.sequences import matches

        if is_store:
            self._store = folder and folder + "/"
            entries = list(tree.entries(folder, exclude=[self._exclude], stores=False))
        else:
            frames = (path for path, is_folder in children if not is_folder and matches(path, self._sequences or ()))
            entries = [self._listed.get(path) or tree.entry(path) for path in frames]
        paths = [entry.path for entry in entries if entry.kind == "file"]
        taken = set() if is_store else {path for path, _ in children}
        bundles = [
            bundle
            for bundle in find_bundles(paths, tree.open, self._sequences or ())
            if bundle.name not in taken and (self._only is None or self._only.issuperset(bundle.members))
            if not any(map(self._twin, [bundle.name, *bundle.members]))
        ]
        self._bundled.update(member for bundle in bundles for member in bundle.members)
        groups = group_attributes(paths, tree.open) if is_store else {}
        return Bundles(bundles, {path: attributes for path, attributes in groups.items() if not self._twin(path)})
