"""The versions of one path, newest first, and what follows from them."""

from collections.abc import Sequence
from typing import NamedTuple

from jirei.pipeline.archive.layout.records import SHORT_DIGEST, Record


class Version(NamedTuple):
    record: Record
    segment: int  # the page or manifest that it was found in
    row: int


class RecordKey(NamedTuple):
    """Names a version to a task."""

    path: str
    run: int

    def __str__(self) -> str:
        return self.path


def in_order(versions: list[Version]) -> list[Version]:
    """One for each run: that of the latest segment."""
    if len(versions) < 2:
        return versions
    latest = {one.record.run: one for one in sorted(versions, key=lambda one: one.segment)}
    return [latest[run] for run in sorted(latest, reverse=True)]


def content_of(record: Record) -> str:
    """The same for versions of a path that have the same content; empty where that cannot be told."""
    if record.kind == "file":
        return record.digest[:SHORT_DIGEST]
    return record.digest if len(record.digest) > SHORT_DIGEST else ""  # in format 1, a bundle's left out its files


def resolved(versions: Sequence[Version]) -> list[Record]:
    """The records, with each content under its newest coding. So what `--recode` replaced is needed by none."""
    newest: dict[str, Record] = {}
    records = []
    for record, _, _ in versions:
        other = newest.setdefault(content, record) if (content := content_of(record)) else record
        is_as_good = other is not record and other.same_bytes >= record.same_bytes
        records.append(record.stored_as(other) if is_as_good else record)
    return records


def as_of(versions: Sequence[Version], run: int) -> Record | None:
    """What a run left at the path."""
    at = next((at for at, version in enumerate(versions) if version.record.run <= run), None)
    record = None if at is None else resolved(versions[: at + 1])[at] if at else versions[0].record
    return None if record is None or record.kind == "gone" else record


def change_in(versions: Sequence[Version], run: int) -> str:
    """Whether that run `added`, `changed` or `removed` a file, or none of these."""
    before, after = (
        one if one and one.kind == "file" else None for one in (as_of(versions, n) for n in (run - 1, run))
    )
    if before and after:
        return "" if before.has_digest(after.digest) else "changed"
    return "removed" if before else "added" if after else ""
