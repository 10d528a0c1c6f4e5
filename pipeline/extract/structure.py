"""The part of `verify` that checks what is no file's own: the log, the manifests, the catalogue and the parity."""

import logging
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any

from jirei.codec import CorruptError
from jirei.pipeline.archive.history.catalogue import Catalogue
from jirei.pipeline.archive.history.head import damaged_heads, find_head
from jirei.pipeline.archive.history.log import History
from jirei.pipeline.archive.history.manifests import manifest_fault
from jirei.pipeline.archive.history.pages import Page
from jirei.pipeline.archive.layout.zarr_metadata import faulty_fixed_documents
from jirei.pipeline.archive.storage.names import JOURNAL, LOG, PARITY, RESERVED
from jirei.pipeline.archive.storage.parity import Group
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.runtime.reports import Failure, Report
from jirei.pipeline.runtime.tasks import Task

REPAIR = "run `jirei repair`"
MANIFESTS_PER_TASK = 256

log = logging.getLogger("jirei")


def structure_tasks(catalogue: Catalogue, named: Collection[str]) -> Iterator[Task[Any, Report]]:
    """`named` holds the damaged objects that files' failures have named already."""
    store, history = catalogue.store, History(catalogue.store, catalogue.head.entry)
    yield Task(partial(_check_fixed_parts, store, catalogue.head.entry), [RESERVED])
    yield from (Task(partial(_check_page, store, page), [RESERVED]) for page in catalogue.head.pages)
    names = [name for name in history.manifests() if name not in catalogue.faults] if history.length else []
    for start in range(0, len(names), MANIFESTS_PER_TASK):
        yield Task(partial(_check_manifests, store), names[start : start + MANIFESTS_PER_TASK])
    yield from (Task(partial(_check_groups, store, named), [name]) for name in history.parity())


def _faulty(keys: Collection[str]) -> Report:
    return Report(failures=[Failure(key, f"it is missing or altered: {REPAIR}") for key in keys])


def _check_fixed_parts(store: Store, merged: int, _: Sequence[str]) -> Report:
    history, head = History(store, merged), find_head(store)
    # A job may be going, or was killed, between an entry that the head does not hold yet and its spare.
    unwritten = [key for entry in history.entries[-1:] if head and entry.number > head.entry for key in entry.objects()]
    copies = [key for key in history.faulty_copies() if key not in unwritten or store.etag(key)]
    gaps = [LOG] if history.length and not history.is_whole else []
    return _faulty([*damaged_heads(store), *faulty_fixed_documents(store), *copies, *gaps])


def _check_page(store: Store, page: Page, _: Sequence[str]) -> Report:
    return Report(failures=[Failure(RESERVED, f"{fault}: {REPAIR}") for fault in page.faults(store)])


def _check_manifests(store: Store, names: Sequence[str]) -> Report:
    faults = filter(None, store.each(partial(manifest_fault, store), names))
    return Report(failures=[Failure(RESERVED, f"{fault}: {REPAIR}") for fault in faults])


def _check_groups(store: Store, named: Collection[str], names: Sequence[str]) -> Report:
    faulty = []
    for name in names:
        try:
            found = Group(store, name).examine()
        except CorruptError:
            faulty.append(f"{PARITY}/{name}")
            continue
        faulty += [] if found.parity_is_sound else [f"{PARITY}/{name}"]
        for one in found.damaged:
            if one.key not in named and not one.key.startswith(JOURNAL):
                log.warning("%s is damaged. No file needs it, but it weakens the parity: %s", one.key, REPAIR)
    return _faulty(faulty)
