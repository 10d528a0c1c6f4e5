"""The task that takes out of the archive what the source no longer has."""

import os
import posixpath
import stat
from collections.abc import Iterable, Sequence
from functools import cache

from jirei.pipeline.archive.costs import Costs
from jirei.pipeline.archive.names import ancestors, order
from jirei.pipeline.archive.records import Record
from jirei.pipeline.archive.segments import Page
from jirei.pipeline.archive.store import each
from jirei.pipeline.ingest.bundles import members_in
from jirei.pipeline.ingest.commit import Commit
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.safeguards import is_foreign
from jirei.pipeline.runtime.reports import Report


def prune_page(job: Job, exact: bool, page: Page, _: Sequence[str]) -> Report:
    """A path goes only when the source says that it is not there. One that cannot be looked at stays.

    With `exact` its folder must list it too, since a disk that ignores case still finds a file by its old spelling.
    """
    tree, catalogue, report = job.tree, job.snapshot.catalogue, Report()

    @cache
    def names_in(folder: str) -> frozenset[str]:
        return frozenset(os.listdir(tree.locate(folder)))

    @cache
    def kind_now(path: str) -> str | None:
        try:
            if tree.fs is not None:
                tree.fs.invalidate_cache(tree.locate(path))
                return "folder" if tree.fs.info(tree.locate(path))["type"] == "directory" else "file"
            mode = os.lstat(tree.locate(path)).st_mode
            folder, name = posixpath.split(path)
            if exact and name and name not in names_in(folder):
                return None
        except (FileNotFoundError, NotADirectoryError):
            return None
        return "folder" if stat.S_ISDIR(mode) else "link" if stat.S_ISLNK(mode) else "file"

    def is_gone(record: Record) -> bool:
        if record.kind == "bundle":
            if not record.members:  # a zarr array that is all fill
                return kind_now(record.path.removesuffix("/")) != "folder"
            return all(map(is_gone, members_in(catalogue, record)))
        try:
            above = all(kind_now(folder) == "folder" for folder in ancestors(record.path))
            return not above or kind_now(record.path) != record.kind
        except OSError:
            return False

    def is_spared(record: Record) -> bool:
        """Whether it, or anything that needs it, came from another source."""
        name = order(record.path)
        if record.kind == "bundle":
            needing: Iterable[Record] = members_in(catalogue, record)
        else:
            needing = catalogue.scan(name + b"\0", name + b"\1") if record.kind == "folder" else ()
        return is_foreign(job, record) or any(is_foreign(job, one) for one in needing)

    records = list(catalogue.scan(order(page.first), order(page.last) + b"\0"))
    commit = Commit(job, report)
    for record, gone in zip(records, each(is_gone, records, tree.fs is not None), strict=True):
        if gone and is_spared(record):
            report.counts["spared"] += record.kind == "file"
        elif gone:
            commit.note(Record(record.path, "gone"), Costs())
            report.counts["pruned"] += record.kind == "file"
    commit.close()
    return report
