"""One state of the catalogue, as a driver names it to its tasks."""

import uuid
from dataclasses import dataclass, field
from functools import lru_cache

from jirei.pipeline.archive.history.catalogue import UPDATED, Catalogue, Outdated
from jirei.pipeline.archive.history.head import Head, find_head
from jirei.pipeline.archive.storage.parity import Healer
from jirei.pipeline.archive.storage.store import Store


@dataclass(frozen=True)
class Snapshot:
    """It is small. Each worker process reads the catalogue that it names once."""

    store: Store = field(compare=False)
    generation: int | None  # None for an archive that does not exist yet
    run: int
    writing: bool = False  # a writer's manifests are its own, so it sees the pages alone
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Snapshot":
        return cls(catalogue.store, catalogue.head.generation, catalogue.run)

    @property
    def catalogue(self) -> Catalogue:
        return _opened(self)[0]

    @property
    def healer(self) -> Healer:
        return _opened(self)[1]


@lru_cache(2)
def _opened(snapshot: Snapshot) -> tuple[Catalogue, Healer]:
    store = snapshot.store
    if snapshot.generation is None:
        return Catalogue(store, Head()), Healer(store)
    head = find_head(store) if snapshot.writing else None
    catalogue = (
        Catalogue(store, head, (), True) if head and head.entry else Catalogue.open(store, None, snapshot.writing)
    )
    if catalogue.head.generation != snapshot.generation:
        raise Outdated(UPDATED.format(store.url))
    catalogue.run = snapshot.run
    return catalogue, Healer(store)
