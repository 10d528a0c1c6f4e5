"""Checks that keep a file which looks damaged, or is another source's, from becoming the current version.

No data depends on them, since every version is kept. Each raises a `SourceError`, which fails the file by name.
"""

import contextlib
import json
import posixpath
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice

from jirei.codec import CorruptError
from jirei.datasets.tree.listing import STORE_MARKS
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.reading.contents import BLOCK, Contents
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.planning.sources import SourceError, has_same_content, looks_same, record_of
from jirei.pipeline.runtime.tasks import Item

WITNESSES = 16  # files that show whether a source in a new place is the old one
PAGES_ASKED = 8
STAYS = "so the archive keeps its version"


class BitRot(SourceError):
    """A file's bytes have changed behind its times."""


def require_no_damage(job: Job, old: Record | None, new: Record) -> None:
    """Where the archive has no sound version, anything goes."""
    if job.trust_source or new.format or old is None or old.kind != "file" or old.fault == "damaged" or not old.size:
        return
    if not old.has_digest(new.digest) and (damage := _damage(job, old, new)):
        raise SourceError(f"{damage}, {STAYS}: restore that, or give --trust-source to replace it")


def _damage(job: Job, old: Record, new: Record) -> str:
    if new.fault == "damaged":
        return f"it is damaged now ({new.reason})"
    if not new.size:
        return "it is empty now"
    if new.fault != "unknown":
        return ""
    if old.format == "zarr":  # a chunk never has a signature, and is sound if its array is
        if job.bundle_damage:
            return f"its array is damaged now ({job.bundle_damage})"
    elif old.fault != "unknown":
        return "it is in no known format now"
    elif posixpath.basename(new.path) in STORE_MARKS and _has_lost_its_json(job, old):
        return "it is no longer zarr metadata"
    return "it holds only zeros now" if new.size == old.size and _is_zeros(job, new.path) else ""


def _has_lost_its_json(job: Job, old: Record) -> bool:
    with contextlib.suppress(ValueError, CorruptError):
        json.loads(b"".join(Contents(job.snapshot.catalogue).kept_bytes(old)))
        try:
            with job.tree.open(old.path) as file:
                json.load(file)
        except ValueError:
            return True
    return False


def _is_zeros(job: Job, path: str) -> bool:
    with job.tree.open(path) as file:
        return all(block.count(0) == len(block) for block in iter(lambda: file.read(BLOCK), b""))


def require_no_bit_rot(old: Record | None, new: Record) -> None:
    """For a file that was read again. Any write would have left its mark, so other bytes mean a failing disk."""
    if old and looks_same(old, new) and not old.has_digest(new.digest):
        raise BitRot(
            f"{new.path} has other bytes though nothing wrote to it, {STAYS}: restore that, or touch it to replace it"
        )


def require_same_origin(job: Job, old: Record | None, seen: Record) -> None:
    """For a file that may have a namesake from another source, as two cameras both have an IMG_0001."""
    if old and old.kind == "file" and is_foreign(job, old) and not has_same_content(job.tree, old, seen):
        raise SourceError(
            f"a different file of this name came from another source, {STAYS}: "
            "give this source a folder of its own with --into, or --trust-source to replace it"
        )


def is_foreign(job: Job, record: Record) -> bool:
    """Whether a record came from a source that is neither this one nor, by its content, this one in another place."""
    if job.trust_source or record.origin == job.origin:
        return False
    return not _has_moved_here(job, record.origin, job.snapshot.catalogue.history(record.path)[0].segment)


@lru_cache(64)
def _has_moved_here(job: Job, origin: int, page: int) -> bool:
    """Whether at least half of the names that both have are the same files, going by a sample."""
    same = list(islice(_witnesses(job, origin, page), WITNESSES))
    return 2 * sum(same) >= len(same) > 0


def _witnesses(job: Job, origin: int, first_page: int) -> Iterator[bool]:
    catalogue = job.snapshot.catalogue
    for page in dict.fromkeys([first_page, *_spread(range(len(catalogue.head.pages)), PAGES_ASKED)]):
        paths = {one.path: None for one in catalogue.records(page) or () if one.origin == origin and one.kind == "file"}
        for old in map(catalogue.get, _spread(list(filter(job.tree.covers, paths)), 2 * WITNESSES)):
            if old and old.origin == origin and (entry := job.tree.entry(old.path)).kind == old.kind == "file":
                yield has_same_content(job.tree, old, record_of(entry))


def _spread(items: Sequence[Item], most: int) -> Sequence[Item]:
    return items[:: -(-len(items) // most) or 1]
