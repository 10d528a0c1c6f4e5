"""`compress`: bring an archive up to date with its source."""

import logging
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from jirei.codec import JireiError, Settings
from jirei.codec.arrays import PriorLike, as_prior
from jirei.codec.container.tiling import DEFAULT_GOP, DEFAULT_TILE
from jirei.datasets import Tree
from jirei.pipeline.archive.history.catalogue import Catalogue
from jirei.pipeline.archive.history.listing import summaries
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.reading.contents import prior_key
from jirei.pipeline.archive.storage.framing import checksum
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.names import RESERVED, ancestors, join, raw
from jirei.pipeline.archive.storage.parity import DEFAULT_PERCENT
from jirei.pipeline.archive.storage.store import Store, locate
from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.events import Listener, ignore
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.preview import preview
from jirei.pipeline.ingest.run import Run
from jirei.pipeline.ingest.summary import Compressed
from jirei.pipeline.planning.sources import open_tree
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.runner import Runner, open_runner
from jirei.pipeline.writer.protection import check_percent
from jirei.pipeline.writer.session import exists, open_writer

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("jirei")


def compress(
    source: str | os.PathLike[str],
    archive: str | os.PathLike[str],
    profile: str | Settings | None = None,
    *,
    prior: PriorLike | None = None,
    tile: int = DEFAULT_TILE,
    gop: int = DEFAULT_GOP,
    sequences: Sequence[str] = (),
    series: bool = False,
    only: Collection[str] | None = None,
    prune: bool = False,
    recode: bool = False,
    scrub: bool = True,
    force_coding: bool = False,
    trust_source: bool = False,
    into: str | None = None,
    exclude: str | Sequence[str] = (),
    exact: bool = False,
    dry_run: bool = False,
    parity: float = DEFAULT_PERCENT,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | Runner | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> Compressed:
    """Archive what is new or changed in `source`, a folder or a file. Earlier versions are always kept.

    `source` and `archive` may be fsspec URLs. Files that fail are listed in the result. `JobError` means that the job
    could not start or go on.

    What is archived:

    - `into` is the folder of the archive that the source goes under.
    - `exclude` has globs of paths to skip. `only` has the relative paths to consider, if not all.
    - `prune` removes from the current files those that the source no longer has.
    - `trust_source` accepts a file even if it looks damaged or comes from another source.
    - `dry_run` only logs and counts what would be done.

    How it is stored:

    - `profile` is a name or `Settings`. The default is the profile of `prior`, or else "default".
    - `tile` is a tile's longest side in pixels, and `gop` is its number of frames.
    - `sequences` has globs of numbered images to code as clips. `series` codes each DICOM series as one volume.
    - `recode` codes unchanged files again if they have another profile or prior, and retries those kept as bytes.
    - `force_coding` codes an image even if the original file is smaller than the result.
    - `exact` keeps a file as bytes if it would come back equal only in samples and metadata.
    - `parity` is the extra space to spend on repairing damage, in per cent.
    - `scrub` checks and repairs the stored data of unchanged files.
    """
    settings = _settings(profile, prior)
    if min(tile, gop) < 1:
        raise JobError(f"the tile side and the GOP must be at least 1, not {tile} and {gop}")
    check_percent(parity)
    with open_runner(cluster, client) as runner:
        tree, store = open_tree(source, storage_options, into, exclude), Store(archive, storage_options)
        _require_apart(tree, store)
        if prune:
            _require_prunable(tree, store, only)
        _require_ours(store)
        only = None if only is None else [join(tree.top, path) for path in only]
        digest, plain = settings.prior.digest if settings.prior else "", replace(settings, prior=None)
        origin = checksum(raw(tree.root if tree.fs else os.path.realpath(tree.root)))
        options = plain, digest, tile, gop, origin, scrub, recode, force_coding, trust_source, exact
        place = Place("source", locate(source), storage_options=store.options)
        if dry_run:
            snapshot = Snapshot.of(Catalogue.open(store)) if exists(store) else Snapshot(store, None, 0)
            _require_folder(snapshot, tree.top)
            runner.require(place)
            return preview(Job(tree, snapshot, Lease(store, ""), *options), runner, only, prune, on_event)
        with open_writer(store, runner, place) as writer:
            writer.catch_up(parity)
            _require_folder(writer.snapshot, tree.top)
            if recode:
                _announce_recoding(writer.snapshot.catalogue, plain.profile)
            facts = {"started": datetime.now(UTC).isoformat(timespec="seconds"), "source": locate(source)}
            facts |= {"into": tree.top, "profile": plain.profile, "prior": digest}
            more = {
                "tile": tile,
                "gop": gop,
                "parity": parity,
                "new_prior": bool(digest) and not store.etag(prior_key(digest)),
            }
            run = Run(Job(tree, writer.snapshot, writer.lease, *options), writer, facts | more, on_event)
            with run.in_the_log():
                if settings.prior:
                    store.create_named(prior_key(digest), settings.prior.data)
                if scrub:
                    run.scrub_pages()
                if prune:
                    run.prune()
                run.archive([sequences] if isinstance(sequences, str) else sequences, series, only)
            return run.result()


def _settings(profile: str | Settings | None, prior: PriorLike | None) -> Settings:
    try:
        loaded = as_prior(prior)
        if isinstance(profile, Settings):
            return replace(profile, prior=loaded or as_prior(profile.prior))
        return Settings(profile or (loaded.profile if loaded else "default"), prior=loaded)
    except (JireiError, OSError) as error:
        raise JobError(describe(error)) from error


def _announce_recoding(catalogue: Catalogue, profile: str) -> None:
    """Somebody who has left out --profile may not mean to change it."""
    if (last := (summaries(catalogue) or [{}])[-1].get("profile", profile)) != profile:
        log.warning("recoding with the %s profile, though the last run had --profile %s", profile, last)


def _require_apart(tree: Tree, store: Store) -> None:
    """The archive may lie inside its source, but not the other way round."""
    way = tree.relative(store.url)
    if way is not None and set(way.split("/")) <= {".", ".."}:
        raise JobError(f"the source lies in {store.url}: give the archive a folder of its own")


def _require_prunable(tree: Tree, store: Store, only: Collection[str] | None) -> None:
    if tree.only is not None or only is not None:
        raise JobError("--prune needs a whole folder as the source")
    if all(entry.kind not in ("file", "link") for entry in tree.entries(exclude=[store.url], stores=False)):
        raise JobError("the source is empty, as if it were not mounted: --prune would empty the tree, so it stops")


def _require_ours(store: Store) -> None:
    if store.fs is None and os.path.lexists(store.root) and not os.path.isdir(store.root):
        raise JobError(f"{store.url} is not a folder, so it cannot be an archive")
    if not exists(store):
        objects, folders = store.listing("")
        if objects or set(folders) - {RESERVED, "lost+found"}:
            raise JobError(f"{store.url} is not empty and is not a jirei archive: choose another place")


def _require_folder(snapshot: Snapshot, top: str) -> None:
    for folder in [*ancestors(top), top] if top else ():
        if (found := snapshot.catalogue.get(folder)) and found.kind != "folder":
            raise JobError(f"the archive has {folder} as a {found.kind}: give --into another name")
