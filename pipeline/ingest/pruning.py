"""The task that takes out of the current tree what the source no longer has. Its versions stay."""

import os
import posixpath
import stat
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial

from jirei.datasets import Tree
from jirei.datasets.tree.listing import STORE_MARKS
from jirei.pipeline.archive.history.catalogue import Range
from jirei.pipeline.archive.layout.costs import Costs
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.storage.names import join, order
from jirei.pipeline.archive.storage.store import each
from jirei.pipeline.ingest.commit import Commit
from jirei.pipeline.ingest.incremental import members_in
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.safeguards import is_foreign
from jirei.pipeline.runtime.reports import Collector, Report
from jirei.pipeline.terminal import counted

RANGE_RECORDS = 2048


def prune(job: Job, exact: bool, ranges: Sequence[Range]) -> Report:
    commit = Commit(job, report := Report())
    for record in find_gone(job, exact, ranges, report):
        commit.note(Record(record.path, "gone"), Costs())
    commit.close()
    return report


def report_spared(collector: Collector) -> None:
    if spared := collector.counts["spared"]:
        cause = f"--prune left {counted(spared, 'file')} that came from another source: --trust-source prunes them"
        collector.fail(".", cause)


def find_gone(job: Job, exact: bool, ranges: Sequence[Range], report: Report) -> Iterator[Record]:
    """A path goes only when the source says that it is not there. One that cannot be looked at stays.

    With `exact` its folder must list it too, since a disk that ignores case still finds a file by its old spelling.
    """
    tree, catalogue = job.tree, job.snapshot.catalogue
    names_in = cache(lambda folder: frozenset(os.listdir(tree.locate(folder))))

    @cache
    def kind_now(path: str) -> str | None:
        if path == tree.top or not tree.covers(path):
            return "folder"
        folder, name = posixpath.split(path)
        kind = _kind(tree, path) if kind_now(folder) == "folder" else None
        return None if kind and exact and tree.fs is None and name not in names_in(folder) else kind

    def is_gone(record: Record) -> bool:
        name = record.path.removesuffix("/")
        if not tree.covers(name):
            return False
        if record.members:
            return all(map(is_gone, members_in(catalogue, record)))
        try:
            if record.kind in ("bundle", "group"):  # such a bundle is a zarr array that is all fill
                return all(kind_now(join(name, mark)) != "file" for mark in STORE_MARKS)
            return kind_now(name) != record.kind
        except OSError:
            return False

    def needing(record: Record) -> Iterable[Record]:
        name = order(record.path)
        if record.kind == "folder":
            return catalogue.scan(Range(name + b"\0", name + b"\1"))
        return members_in(catalogue, record)

    for paths in ranges:
        records = list(catalogue.scan(paths))
        for record, gone in zip(records, each(is_gone, records, tree.fs is not None), strict=True):
            if not gone or any(tree.excludes(one.path) for one in (needing(record) if tree.globs else ())):
                continue
            is_spared = is_foreign(job, record) or any(map(partial(is_foreign, job), needing(record)))
            report.counts["spared" if is_spared else "pruned"] += record.kind == "file"
            if not is_spared:
                yield record


def _kind(tree: Tree, path: str) -> str | None:
    try:
        if tree.fs is not None:
            tree.fs.invalidate_cache(tree.locate(path))
            return "folder" if tree.fs.info(tree.locate(path))["type"] == "directory" else "file"
        mode = os.lstat(tree.locate(path)).st_mode
    except (FileNotFoundError, NotADirectoryError):
        return None
    return "folder" if stat.S_ISDIR(mode) else "link" if stat.S_ISLNK(mode) else "file"
