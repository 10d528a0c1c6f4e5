"""`runs` and `ls`: an archive's history, from its log and its records alone."""

import contextlib
import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jirei.codec import CorruptError
from jirei.pipeline.archive.history.catalogue import Catalogue, Range
from jirei.pipeline.archive.history.log import History
from jirei.pipeline.archive.layout.records import SHORT_DIGEST, Record
from jirei.pipeline.archive.layout.versions import change_in, resolved
from jirei.pipeline.archive.storage.names import RUNS, Globs, order
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError

CHANGES = ("added", "changed", "removed")


def format_1_summaries(catalogue: Catalogue) -> list[dict[str, Any]]:
    """All its runs together make run 1, which added every file."""
    store, found = catalogue.store, []
    for name in store.names(RUNS):
        with contextlib.suppress(CorruptError, ValueError, TypeError):
            found.append(json.loads(store.get(f"{RUNS}/{name}")) | {"run": 1})
    return found


def summaries(catalogue: Catalogue) -> list[dict[str, Any]]:
    """What each run of `compress` said of itself, oldest first."""
    history = History(catalogue.store, catalogue.head.entry)
    return history.summaries() if history.length else format_1_summaries(catalogue)


def runs(archive: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> list[dict[str, Any]]:
    """Each run's summary, oldest first, with its number `run` and the files it `added`, `changed` and `removed`."""
    catalogue = Catalogue.open(Store(archive, storage_options))
    by_number = {summary["run"]: summary for summary in summaries(catalogue)}
    found = [{"run": number} | by_number.get(number, {}) for number in range(1, catalogue.run + 1)]
    if uncounted := [run["run"] for run in found if CHANGES[0] not in run]:  # unfinished, or of format 1
        changes = Counter((run, change_in(versions, run)) for versions in catalogue.histories() for run in uncounted)
        for run in uncounted:
            found[run - 1] |= {name: changes[run, name] for name in CHANGES}
    return found


def ls(
    archive: str | os.PathLike[str],
    glob: str | None = None,
    *,
    run: int | None = None,
    all_versions: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> list[dict[str, Any]]:
    """The files as the last run left them, or as `run` did, or every version that is kept, in the order of their paths.

    Each has `path`, `size`, `sha256` (None if release 0.1 archived it), `mtime_ns`, `format`, `exact`, the `run` that
    brought its content, and `until`: the run that replaced or removed it, or None.
    """
    return list(list_files(Store(archive, storage_options), glob, run, all_versions))


def list_files(store: Store, glob: str | None, run: int | None, all_versions: bool) -> Iterator[dict[str, Any]]:
    if all_versions and run is not None:
        raise JobError("choose either one run or all versions")
    catalogue, globs = Catalogue.open(store, run), Globs(glob or None)
    start = order(globs.common_start())
    for versions in catalogue.histories(Range(start, start + b"\xff\xff" if start else None)):
        if globs.selects(versions[0].record.path):
            for record, since, until in _contents(resolved(versions)[::-1], catalogue.run):
                if all_versions or since <= catalogue.run < (until or catalogue.run + 1):
                    digest = record.digest if len(record.digest) > SHORT_DIGEST else None
                    facts = {"path": record.path, "size": record.size, "sha256": digest, "run": since, "until": until}
                    yield facts | {"mtime_ns": record.mtime_ns, "format": record.format, "exact": record.same_bytes}
    if catalogue.faults:
        raise CorruptError(f"{store.url}: {'; '.join(catalogue.faults.values())}")


def _contents(records: Sequence[Record], run: int) -> Iterator[tuple[Record, int, int | None]]:
    """From records oldest first: each content that the file had, with its time and mode as of the run if it can be."""
    shown, since = None, 0
    for record in records:
        if shown and not (record.kind == "file" and record.has_digest(shown.digest)):
            yield shown, since, record.run
            shown = None
        if record.kind == "file" and (shown is None or record.run <= run):
            shown, since = record, since if shown else record.run
    if shown:
        yield shown, since, None
