"""Finding the corpus, and listing or sampling what it holds."""

import os
import posixpath
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from jirei.datasets.corpora import CORPORA, default_corpus, describe_corpus, fetch_corpus
from jirei.datasets.formats.bundles import Bundle, find_bundles
from jirei.datasets.tree.entries import Entry
from jirei.datasets.tree.listing import Tree
from jirei.pipeline.benchmark.results import LeftOut, Results
from jirei.pipeline.errors import JobError


@dataclass(frozen=True)
class Corpus:
    name: str
    credit: str
    location: str  # an absolute path, or a URL


@dataclass(frozen=True, slots=True)
class CorpusFile:
    """A file, or a zarr array with all its files, which counts as one."""

    path: str
    size: int
    bundle: Bundle | None = None
    metadata: tuple[str, ...] = ()  # the files beside the bundle's chunks

    @property
    def paths(self) -> tuple[str, ...]:
        return (*self.bundle.members, *self.metadata) if self.bundle else (self.path,)


def find_corpus(corpus: str | os.PathLike[str] | None) -> Corpus:
    """A path that exists is taken before a corpus of the same name."""
    given = "default" if corpus is None else os.fspath(corpus)
    if "://" in given:
        return Corpus(given.rstrip("/").rpartition("/")[2], "", given)
    for path in (given, os.path.expanduser(given)):  # `make CORPUS=~/scans` may pass the tilde on
        if corpus is not None and os.path.exists(path):
            return Corpus(os.path.basename(os.path.abspath(path)), "", os.path.abspath(path))
    if given == "default":
        return Corpus("the default corpus", describe_corpus(given), str(default_corpus().absolute()))
    if given in CORPORA:
        return Corpus(given, describe_corpus(given), str(fetch_corpus(given).absolute()))
    raise JobError(f"{given}: there is no such folder or file, and the named corpora are {', '.join(CORPORA)}")


def subjects(tree: Tree, exclude: Sequence[str], results: Results) -> Iterator[CorpusFile]:
    """What can be measured. Whatever else is met is noted in `results`."""
    for entry in _with_content(tree.entries(exclude=exclude), results):
        if entry.kind == "file":
            yield CorpusFile(entry.path, entry.size)
        else:
            inside = _with_content(tree.entries(entry.path, exclude=exclude, stores=False), results)
            yield from _in_store(tree, {each.path: each.size for each in inside})


def _with_content(entries: Iterable[Entry], results: Results) -> Iterator[Entry]:
    for entry in entries:
        if entry.kind in ("file", "store"):
            yield entry
        elif entry.kind == "unreadable":
            results.failures[entry.path] = entry.problem or "it cannot be read"
        elif entry.kind != "folder":
            results.left_out.append(LeftOut(entry.path, entry.problem or "a link, which is not followed"))


def _in_store(tree: Tree, sizes: dict[str, int]) -> Iterator[CorpusFile]:
    bundles = find_bundles(sizes, tree.open)
    chunks = {member for bundle in bundles for member in bundle.members}
    others = defaultdict(list)
    for path in sizes:
        if path not in chunks:
            others[posixpath.dirname(path)].append(path)
    for bundle in bundles:
        # An array that is the whole corpus has no folder to be named after.
        metadata = tuple(others.pop(bundle.name if bundle.name in others else "", ()))
        yield CorpusFile(bundle.name, sum(sizes[path] for path in (*bundle.members, *metadata)), bundle, metadata)
    yield from (CorpusFile(path, sizes[path]) for paths in others.values() for path in paths)
