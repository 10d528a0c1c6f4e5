"""The tasks that add parity."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from jirei.codec import CorruptError
from jirei.pipeline.archive.history.manifests import Manifest
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.names import JOURNAL
from jirei.pipeline.archive.storage.objects import StoredObject
from jirei.pipeline.archive.storage.parity import write_group
from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Failed, Item, Outcome, Task

GROUP_BYTES = 2**25  # a group has from one to two times this, where there is that much
RECORD_BYTES = 256  # about what a record takes in a manifest, at most

log = logging.getLogger("jirei")


def check_percent(percent: float) -> None:
    if not 0 <= percent <= 100:
        raise JobError(f"the parity must be from 0 to 100 per cent, not {percent:g}")


def _cut(items: Sequence[Item], size: Callable[[Item], int]) -> list[list[Item]]:
    """Into groups of about one size."""
    total = sum(map(size, items))
    groups: list[list[Item]] = [[] for _ in range(max(total // GROUP_BYTES, 1))]
    done = 0
    for item in items:
        groups[done * len(groups) // (total + 1)].append(item)
        done += size(item)
    return list(filter(None, groups))


@dataclass
class _Protected:
    names: list[str] = field(default_factory=list)
    left: list[list[StoredObject]] = field(default_factory=list)  # groups for other tasks


@dataclass(frozen=True)
class Protection:
    """Each method writes parity groups, and gives their names."""

    lease: Lease
    epoch: int
    percent: float

    def of_objects(self, runner: Runner, objects: Sequence[StoredObject]) -> list[str]:
        return self._run(runner, self._group, _cut(objects, lambda one: one.size))

    def of_new_objects(self, runner: Runner, manifests: Sequence[Manifest]) -> list[str]:
        """Of the shards and packs that these manifests' tasks wrote."""
        writers = [manifest for manifest in manifests if manifest.new_bytes]
        return self._run(runner, self._new_objects, _cut(writers, lambda manifest: manifest.new_bytes))

    def of_manifests(self, runner: Runner, manifests: Sequence[Manifest]) -> list[str]:
        """They have groups of their own, since `forget` replaces them all. Any one of a group can be lost whole."""
        objects = [StoredObject(f"{JOURNAL}/{one.name}", one.count * RECORD_BYTES) for one in manifests]
        return self._run(runner, partial(self._group, any_one=True), _cut(objects, lambda one: one.size))

    def _run(self, runner: Runner, work: Callable[[Any], _Protected], groups: Iterable[Sequence[Any]]) -> list[str]:
        names: list[str] = []

        def task(function: Callable[[Any], _Protected], group: Sequence[Any]) -> Task[Any, _Protected]:
            return Task(partial(_whole, function), [group])  # as one item, so that it is never split

        def ended(outcome: Outcome[Any, _Protected]) -> None:
            if isinstance(outcome, Failed):
                raise JobError(f"cannot write the parity: {outcome.cause}. Run the same command to carry on")
            names.extend(outcome.result.names)
            for group in outcome.result.left:
                runner.add(task(self._group, group), ended)

        runner.run((task(work, group) for group in groups if self.percent), ended, planning=True)
        return sorted(names)

    def _new_objects(self, manifests: Sequence[Manifest]) -> _Protected:
        objects: dict[str, StoredObject] = {}
        for manifest in manifests:
            try:
                objects |= {one.identity: one for one in manifest.new_objects(self.lease.store)}
            except CorruptError as error:
                log.warning("%s", error)
        first, *others = _cut(sorted(objects.values()), lambda one: one.size) or [[]]
        return _Protected(self._group(first).names, others)

    def _group(self, objects: Sequence[StoredObject], any_one: bool = False) -> _Protected:
        store, sound = self.lease.store, {}
        for one, data in zip(objects, store.each(store.find, [one.key for one in objects]), strict=True):
            if data is not None and one.is_held_by(data):
                sound[one] = data
            else:  # parity would preserve the damage
                log.warning("%s is damaged, so it gets no parity: `jirei verify` names its files", one.key)
        self.lease.require()
        return _Protected([write_group(store, self.epoch, sound, self.percent, any_one)] if sound else [])


def _whole(function: Callable[[Any], _Protected], groups: Sequence[Any]) -> _Protected:
    return function(groups[0])
