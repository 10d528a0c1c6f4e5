"""The driver's pass over the source. It handles names only, which is what lets one driver feed many workers."""

import errno
import itertools
import posixpath
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from jirei.datasets import Entry, Tree
from jirei.datasets.tree.listing import STORE_MARKS
from jirei.pipeline.archive.history.case_collisions import CaseCollisions
from jirei.pipeline.archive.storage.names import ancestors
from jirei.pipeline.errors import describe

if TYPE_CHECKING:
    from jirei.datasets.formats.bundles import Bundle

SPAN = 4096  # paths that one task looks at


@dataclass(frozen=True)
class Span:
    """Consecutive paths, with what a remote listing told of them."""

    paths: list[str]
    listed: dict[str, Entry]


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
        collisions: CaseCollisions | None = None,
        on_excluded: Callable[[str, bool], None] = lambda path, is_folder: None,
        series: bool = False,
    ) -> None:
        self._collisions = collisions  # given where the archive's disk cannot tell all names apart
        self._tree, self._on_error, self._sequences = tree, on_error, sequences
        self._exclude, self._excluded, self._on_excluded = exclude, tree.path_of(exclude), on_excluded
        self._only = None if only is None else {*only, *(folder for path in only for folder in ancestors(path))}
        self._series = series
        self._listed: dict[str, Entry] = {}
        self._bundled: set[str] = set()
        self._store: str | None = None  # what the paths in the zarr store that was last entered start with

    def __iter__(self) -> Iterator[Span | Bundles]:
        held: list[str] = []
        for found in self._runs():
            if isinstance(found, Bundles):
                yield found
                continue
            held += found
            whole = len(held) - len(held) % SPAN
            yield from (self._span(held[start : start + SPAN]) for start in range(0, whole, SPAN))
            del held[:whole]
        if held:
            yield self._span(held)

    def _span(self, paths: list[str]) -> Span:
        return Span(paths, {path: self._listed.pop(path) for path in paths} if self._listed else {})

    def _runs(self) -> Iterator[list[str] | Bundles]:
        """The paths from one folder's name to the next's, a list at a time, which is quicker than one by one."""
        if self._tree.only is not None:
            yield [path for path, _ in self._included([(self._tree.only, False)]) if self._admits(path)]
            return
        if (top := self._tree.top) and not self._admits(top):
            return
        if top and self._tree.fs is not None:
            self._listed[top] = Entry(top, "folder")
        pending: list[tuple[list[str], str | None]] = [([top] * bool(top), top)]  # a run, and the folder after it
        while pending:
            run, folder = pending.pop()
            yield self._unbundled(run) if self._bundled else run
            if folder is None:
                continue
            try:
                children = self._children(folder)
                if self._sequences is not None and (found := self._bundles(folder, children)):
                    yield found
            except OSError as error:
                self._on_error(folder or ".", f"the folder cannot be listed: {error.strerror or describe(error)}")
                continue
            paths = list(map(itemgetter(0), children))
            stops = [0, *itertools.compress(itertools.count(1), map(itemgetter(1), children))]
            pending.append((paths[stops[-1] :], None))
            pending += reversed([(paths[start:stop], paths[stop - 1]) for start, stop in itertools.pairwise(stops)])

    def _unbundled(self, run: list[str]) -> list[str]:
        members = self._bundled.intersection(run)
        self._bundled -= members
        for path in members:
            self._listed.pop(path, None)
        return [path for path in run if path not in members]

    def _children(self, folder: str) -> list[tuple[str, bool]]:
        if self._tree.fs is None:
            children = self._included(self._tree.names(folder))
        else:
            children = []
            for entry in self._tree.listing(folder):
                if not self._included([(entry.path, entry.kind == "folder")]):
                    continue
                if entry.path.endswith("/"):
                    self._on_error(entry.path, entry.problem or "no folder can hold this, since it has no name")
                elif entry.path in self._listed:
                    self._on_error(entry.path + "/", "no folder can hold this, since a file has its name")
                else:
                    self._listed[entry.path] = entry
                    children.append((entry.path, entry.kind == "folder"))
        if self._excluded is not None and posixpath.dirname(self._excluded) == folder:
            children = [child for child in children if child[0] != self._excluded]
        if self._only is not None:
            children = [child for child in children if child[0] in self._only]
        if not self._collisions:
            return children
        if not self._in_store(folder):
            self._collisions.enter(folder)
        return [child for child in children if self._admits(child[0])]

    def _included(self, children: list[tuple[str, bool]]) -> list[tuple[str, bool]]:
        if not self._tree.globs:
            return children
        left_out = {child for child in children if self._tree.excludes(child[0])}
        for child in left_out:
            self._on_excluded(*child)
        return [child for child in children if child not in left_out]

    def _twin(self, path: str) -> str | None:
        return self._collisions.claim(path) if self._collisions else None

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
        marks = {(posixpath.join(folder, mark), False) for mark in STORE_MARKS}
        is_store = not marks.isdisjoint(children) and next(tree.entries(folder)).kind == "store"
        if not (is_store or self._sequences or self._series):
            return None
        from jirei.datasets.formats.bundles import find_bundles, group_attributes
        from jirei.datasets.formats.bundles.sequences import matches

        if is_store:
            self._store = folder and folder + "/"
            entries = list(tree.entries(folder, exclude=[self._exclude], stores=False))
            if tree.fs is not None and (unlisted := [entry for entry in entries if entry.kind == "unreadable"]):
                raise OSError(errno.EIO, unlisted[0].problem)  # its chunks would pass for ones that were never written
        else:
            globs = ["*"] if self._series else self._sequences or ()
            frames = (path for path, is_folder in children if not is_folder and matches(path, globs))
            entries = [self._listed.get(path) or tree.entry(path) for path in frames]
        paths = [entry.path for entry in entries if entry.kind == "file"]
        taken = set() if is_store else {path for path, _ in children}
        bundles = [
            bundle
            for bundle in find_bundles(paths, tree.open, self._sequences or (), self._series)
            if bundle.name not in taken and (self._only is None or self._only.issuperset(bundle.members))
            if not any(map(self._twin, [bundle.name, *bundle.members]))
        ]
        self._bundled.update(member for bundle in bundles for member in bundle.members)
        groups = group_attributes(paths, tree.open) if is_store else {}
        return Bundles(bundles, {path: attributes for path, attributes in groups.items() if not self._twin(path)})
