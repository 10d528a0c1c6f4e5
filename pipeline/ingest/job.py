"""What the driver of `compress` hands to its tasks."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from jirei.codec import Settings
from jirei.datasets import Tree
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.reading.contents import Contents
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.store import Store


@dataclass(frozen=True)
class Job:
    """What every task of one run of `compress` is told."""

    tree: Tree = field(compare=False)
    snapshot: Snapshot
    lease: Lease
    plain_settings: Settings  # without the prior, which workers read from the archive once
    prior: str
    tile: int
    gop: int
    origin: int  # stands for the source's location
    scrub: bool = True
    recode: bool = False
    force_coding: bool = False
    trust_source: bool = False
    exact: bool = False
    epoch: int = 0  # these two are the log's
    sweeping: bool = False
    step: int = 0  # how many times this run has merged its manifests
    sound_bundles: tuple[str, ...] = ()  # whose shards this run has checked already
    bundle_damage: str = ""  # what is wrong with the bundle whose members these are

    @property
    def store(self) -> Store:
        return self.snapshot.store

    @property
    def run(self) -> int:
        return self.snapshot.run

    @property
    def profile(self) -> str:
        return self.plain_settings.profile

    @cached_property
    def settings(self) -> Settings:
        prior = Contents(self.snapshot.catalogue, healer=self.snapshot.healer).prior(self.prior) if self.prior else None
        return replace(self.plain_settings, prior=prior)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "settings"}
