"""What the driver of `compress` hands to its tasks."""

from dataclasses import dataclass, replace
from functools import cached_property

from jirei.codec import Settings
from jirei.datasets import Tree
from jirei.pipeline.archive.catalogue import Snapshot
from jirei.pipeline.archive.contents import Contents
from jirei.pipeline.archive.store import Store


@dataclass(frozen=True)
class Job:
    """What every task of one run of `compress` is told."""

    tree: Tree
    snapshot: Snapshot
    run: str
    plain_settings: Settings  # without the prior, which workers read from the archive once
    prior: str
    tile: int
    gop: int
    scrub: bool = True
    recode: bool = False
    force_coding: bool = False
    sound_bundles: tuple[str, ...] = ()  # whose shards this run has checked already

    @property
    def store(self) -> Store:
        return self.snapshot.store

    @property
    def profile(self) -> str:
        return self.plain_settings.profile

    @cached_property
    def settings(self) -> Settings:
        prior = Contents(self.snapshot.catalogue).prior(self.prior) if self.prior else None
        return replace(self.plain_settings, prior=prior)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "settings"}
