"""What a run must do about a file that the archive may already hold."""

from jirei.datasets import Damaged, MissingExtra, NotCodable
from jirei.pipeline.archive.history.catalogue import Catalogue
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.storage.names import ancestors, bundle_path, is_plain
from jirei.pipeline.ingest.coding import LARGER
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.planning.sources import SourceError, open_file, reading


def require_free_name(catalogue: Catalogue, new: Record, old: Record | None, folders: set[str]) -> None:
    """Raise if a path cannot enter the archive without pushing out something that only --prune may remove.

    `folders` gathers the ancestors that are known to be no obstacle.
    """
    if not is_plain(new.path.removesuffix("/")):
        raise SourceError("no folder can hold a file of this name")
    if old and old.kind not in (new.kind, "link", "group"):
        raise SourceError(f"the archive has a {old.kind} of this name, not a {new.kind}: --prune replaces it")
    if new.kind == "file" and (clip := catalogue.get(bundle_path(new.path))) and clip.kind == "bundle":
        raise SourceError("the archive has a clip of this name: --prune replaces it once its frames are gone")
    for folder in ancestors(new.path):
        if folder not in folders:
            if (above := catalogue.get(folder)) and above.kind == "file":
                raise SourceError(f"the archive has {folder} as a file, not a folder: --prune replaces it")
            folders.add(folder)


def is_recoded(job: Job, old: Record) -> bool:
    return job.recode and (old.profile, old.prior) != (job.profile, job.prior)


def is_outdated(job: Job, old: Record) -> bool:
    """Whether an unchanged file should be archived again all the same."""
    if old.format:
        return is_recoded(job, old) or (job.exact and not old.same_bytes)
    was_refused = old.kind == "file" and job.recode and (job.force_coding or old.reason != LARGER)
    if not (was_refused or old.fault == "extra"):
        return False
    try:
        with job.tree.open(old.path) as file, reading(), open_file(job.tree, old.path, file) as source:
            return source.same_bytes or not job.exact
    except (Damaged, NotCodable) as error:
        return old.fault == "extra" and not isinstance(error, MissingExtra)


def members_in(catalogue: Catalogue, bundle: Record) -> list[Record]:
    """The current files whose samples lie in a bundle."""
    records = filter(None, map(catalogue.get, bundle.members))
    return [record for record in records if record.view and record.view.bundle == bundle.path]
