"""Finding the corpus, and listing or sampling its files."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from jirei.datasets import Entry, Tree
from jirei.datasets.corpora import CORPORA, default_corpus, describe_corpus, fetch_corpus
from jirei.pipeline.benchmark.results import LeftOut, Results
from jirei.pipeline.errors import JobError


@dataclass(frozen=True)
class Corpus:
    name: str
    credit: str
    location: str  # an absolute path, or a URL

    def files(self, results: Results, exclude: Sequence[str]) -> Iterator[Entry]:
        """The regular files. Whatever else is met is noted in `results`."""
        for entry in Tree(self.location).entries(exclude=exclude, stores=False):
            if entry.kind == "file":
                yield entry
            elif entry.kind == "unreadable":
                results.failures[entry.path] = entry.problem or "it cannot be read"
            elif entry.kind != "folder":
                results.left_out.append(LeftOut(entry.path, entry.problem or "a link, which is not followed"))


def find_corpus(corpus: str | os.PathLike[str] | None) -> Corpus:
    """A path that exists is taken before a corpus of the same name."""
    given = "default" if corpus is None else os.fspath(corpus)
    if "://" in given:
        return Corpus(given.rstrip("/").rpartition("/")[2], "", given)
    if corpus is not None and os.path.exists(given):
        return Corpus(os.path.basename(os.path.abspath(given)), "", os.path.abspath(given))
    if given == "default":
        return Corpus("the default corpus", describe_corpus(given), str(default_corpus().absolute()))
    if given in CORPORA:
        return Corpus(given, describe_corpus(given), str(fetch_corpus(given).absolute()))
    raise JobError(f"{given}: there is no such folder or file, and the named corpora are {', '.join(CORPORA)}")
