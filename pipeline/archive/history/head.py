"""The catalogue's head: its list of pages, and how much of the log they hold. It is derived, and has a spare."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jirei.datasets.fields import keyed
from jirei.pipeline.archive import schema
from jirei.pipeline.archive.history.pages import Page
from jirei.pipeline.archive.storage.framing import dump_checked, load_checked
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.names import OBJECTS, PACKS
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError, describe

HEADS = (f"{OBJECTS}/catalogue.json", f"{OBJECTS}/catalogue.spare.json")


@dataclass(frozen=True)
class Head:
    generation: int = 0  # changes with the pages
    pages: tuple[Page, ...] = ()
    entry: int = 0  # of the log; 0 for an archive of format 1, until its upgrade is committed
    run: int = 0  # the last that the pages hold in full
    lost: Mapping[str, str] = field(default_factory=dict)  # what they lack for that, and why

    def write(self, lease: Lease) -> None:
        body = keyed(schema.HEAD, self) | {"pages": [keyed(schema.PAGE, page) for page in self.pages]}
        text = dump_checked(schema.FORMAT, "catalogue", body)
        for key in HEADS:
            if lease.store.find(key) != text:
                lease.replace({key: text})


def _parse(store: Store, key: str) -> Head | None:
    if (found := load_checked(store.find(key), "catalogue")) is None:
        return None
    version, body = found
    if version > schema.FORMAT:
        raise JobError(f"the archive {store.url} has format version {version}, which needs a newer jirei")
    pages = tuple(Page(*map(page.get, schema.PAGE)) for page in body["pages"])
    if version == 1:
        orphans = {
            f"{PACKS}/{pack}": f"the records of the files in {PACKS}/{pack} are lost" for pack in body["orphans"]
        }
        return Head(body["generation"], pages, 0, 1, orphans)
    return Head(body["generation"], pages, body["entry"], body["run"], body["lost"])


def find_head(store: Store) -> Head | None:
    """The newest sound copy."""
    try:
        heads = [head for key in HEADS if (head := _parse(store, key))]
    except JobError:
        raise
    except Exception as error:  # each remote backend has errors of its own
        raise JobError(f"cannot read the archive {store.url}: {describe(error)}") from error
    return max(heads, key=lambda head: (head.entry, head.generation), default=None)


def damaged_heads(store: Store) -> list[str]:
    """The copies that are lost or altered. One that is only behind, after a kill, is sound."""
    return [key for key in HEADS if _parse(store, key) is None]
