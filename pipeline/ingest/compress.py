"""`compress`: bring an archive up to date with its source."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jirei.codec import JireiError, Settings
from jirei.codec.arrays import PriorLike, as_prior
from jirei.codec.container.tiling import DEFAULT_GOP, DEFAULT_TILE
from jirei.datasets import Tree
from jirei.pipeline.archive.catalogue import FIXED_METADATA, Head, Snapshot, find_head, root_document
from jirei.pipeline.archive.contents import prior_key
from jirei.pipeline.archive.framing import checksum
from jirei.pipeline.archive.lease import LEASE, locked
from jirei.pipeline.archive.names import RESERVED, raw
from jirei.pipeline.archive.store import Store, locate
from jirei.pipeline.archive.zarr_metadata import METADATA, is_node
from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.events import Listener, ignore
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.run import Run
from jirei.pipeline.ingest.summary import Compressed, summarised
from jirei.pipeline.planning.sources import open_tree
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.runner import Runner, open_runner

if TYPE_CHECKING:
    from distributed import Client


def compress(
    source: str | os.PathLike[str],
    archive: str | os.PathLike[str],
    profile: str | Settings | None = None,
    *,
    prior: PriorLike | None = None,
    tile: int = DEFAULT_TILE,
    gop: int = DEFAULT_GOP,
    sequences: Sequence[str] = (),
    only: Collection[str] | None = None,
    prune: bool = False,
    recode: bool = False,
    scrub: bool = True,
    force_coding: bool = False,
    trust_source: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | Runner | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> Compressed:
    """Archive what is new or changed in `source`, a folder or a file; either may be an fsspec URL.

    `profile` is a name or `Settings`; by default the prior's own, or "default". `sequences` are globs of numbered
    frames to code as clips, and `only` holds the relative paths to consider, if not all. `prune` drops what the source
    no longer has. `recode` codes unchanged files again if they have another profile or prior. `scrub` checks the
    stored bytes of unchanged files and repairs them. `force_coding` codes samples even where the file is smaller.
    `trust_source` lets a file replace its archived version even if it looks damaged or comes from another source.

    Files that fail are listed in the result. `JobError` means that the job could not start or go on.
    """
    settings = _settings(profile, prior)
    if min(tile, gop) < 1:
        raise JobError(f"the tile side and the GOP must be at least 1, not {tile} and {gop}")
    with open_runner(cluster, client) as runner:
        tree, store = open_tree(source, storage_options), Store(archive, storage_options)
        _require_apart(tree, store)
        if prune:
            _require_prunable(tree, store, only)
        _require_ours(store)
        runner.require(
            Place("source", locate(source), storage_options=store.options),
            Place("archive", store.url, writable=True, witness=LEASE, storage_options=store.options),
        )
        with locked(store) as name:
            head = _prepare(store, settings)
            digest = settings.prior.digest if settings.prior else ""
            snapshot, plain = Snapshot(store, head.generation, writing=True), replace(settings, prior=None)
            origin = checksum(raw(tree.root if tree.fs else os.path.realpath(tree.root)))
            job = Job(tree, snapshot, name, plain, digest, tile, gop, origin, scrub, recode, force_coding, trust_source)
            run = Run(job, head, runner, on_event)
            with summarised(job, locate(source), run.result):
                run.merge_journal(recovering=True)
                if prune:
                    run.prune()
                run.archive([sequences] if isinstance(sequences, str) else sequences, only)
            return run.result()


def _settings(profile: str | Settings | None, prior: PriorLike | None) -> Settings:
    try:
        loaded = as_prior(prior)
        if isinstance(profile, Settings):
            return replace(profile, prior=loaded or as_prior(profile.prior))
        return Settings(profile or (loaded.profile if loaded else "default"), prior=loaded)
    except (JireiError, OSError) as error:
        raise JobError(describe(error)) from error


def _require_apart(tree: Tree, store: Store) -> None:
    """The archive may lie inside its source, but not the other way round."""
    way = tree.relative(store.url)
    if way is not None and set(way.split("/")) <= {".", ".."}:
        raise JobError(f"the source lies in {store.url}: give the archive a folder of its own")


def _require_prunable(tree: Tree, store: Store, only: Collection[str] | None) -> None:
    if tree.only is not None or only is not None:
        raise JobError("--prune needs a whole folder as the source")
    if all(entry.kind not in ("file", "link") for entry in tree.entries(exclude=[store.url], stores=False)):
        raise JobError("the source is empty, as if it were not mounted: --prune would delete everything, so it stops")


def _require_ours(store: Store) -> None:
    if store.fs is None and os.path.lexists(store.root) and not os.path.isdir(store.root):
        raise JobError(f"{store.url} is not a folder, so it cannot be an archive")
    if find_head(store) is None:
        objects, folders = store.listing("")
        if objects or set(folders) - {RESERVED, "lost+found"}:
            raise JobError(f"{store.url} is not empty and is not a jirei archive: choose another place")


def _prepare(store: Store, settings: Settings) -> Head:
    """Make the archive's fixed parts, or mend them."""
    head = find_head(store) or Head()
    head.write(store)
    for key, document in FIXED_METADATA.items():
        store.ensure(key, document)
    if not is_node(store.find(METADATA)):
        store.put(METADATA, root_document())
    if settings.prior:
        store.ensure(prior_key(settings.prior.digest), settings.prior.data)
    return head
