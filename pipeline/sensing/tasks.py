"""Recovery as tasks: one for each key frame, and then, once both keys of a GOP are analysed, some for its frames."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from jirei.codec.sensing.frames import Layout, Planes
from jirei.codec.sensing.key_frames import Key, analyse_key, nearest_first, recover_frame
from jirei.codec.sensing.options import DICTIONARY_METHODS, Recovery
from jirei.pipeline.errors import FileError
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Failed, Outcome, Result, Task
from jirei.pipeline.sensing.quality import FrameScore, score_frame

# Samples that make a second or two of work, without a dictionary and with one.
TASK_SAMPLES = {False: 4_000_000, True: 200_000}


class Coded(Protocol):
    """A frame of a stream or a store, which a worker decodes."""

    @property
    def key(self) -> bool: ...

    def load(self, layout: Layout) -> Planes: ...


@dataclass(frozen=True)
class Frame:
    index: int
    coded: Coded
    truth: Planes | None


@dataclass(frozen=True)
class Recovered:
    index: int
    planes: Planes
    score: FrameScore | None


@dataclass(frozen=True)
class Job:
    """What every task knows."""

    layout: Layout
    options: Recovery

    def analyse(self, frames: Sequence[Frame]) -> Key:
        (frame,) = frames
        return analyse_key(self.layout, frame.coded.load(self.layout), self.options)

    def recover(self, before: tuple[int, Key], after: tuple[int, Key], frames: Sequence[Frame]) -> list[Recovered]:
        results = []
        for frame in frames:
            keys = nearest_first(frame.index, before, after)
            planes = recover_frame(self.layout, frame.coded.load(self.layout), keys, self.options)
            results.append(self.scored(frame, planes))
        return results

    def scored(self, frame: Frame, planes: Planes) -> Recovered:
        score = frame.truth and score_frame(frame.index, frame.coded.key, frame.truth, planes, self.layout.peak)
        return Recovered(frame.index, planes, score or None)


@dataclass(eq=False)
class _Gop:
    """The frames between two key frames, while they wait for them."""

    first: int
    last: int
    frames: list[Frame]


def run_recovery(
    runner: Runner, job: Job, frames: Iterable[Frame], source: Path, write: Callable[[Recovered], None]
) -> None:
    """Hand every frame to `write`, in the order in which they are done. Only the GOPs in hand are held in memory."""
    waiting: list[_Gop] = []
    keys: dict[int, Key] = {}
    newest = 0  # the last key frame read, which a GOP that is still unread may need

    def key_tasks() -> Iterator[Task[Frame, Key]]:
        nonlocal newest
        between: list[Frame] = []
        for frame in frames:
            if not frame.coded.key:
                between.append(frame)
                continue
            if between:
                waiting.append(_Gop(newest, frame.index, between))
            newest, between = frame.index, []
            yield Task(job.analyse, [frame])

    batch = max(TASK_SAMPLES[job.options.method in DICTIONARY_METHODS] // sum(map(math.prod, job.layout.sizes)), 1)

    def result(outcome: Outcome[Frame, Result]) -> tuple[Frame, Result]:
        if isinstance(outcome, Failed):
            raise FileError(f"{source}: frame {outcome.item.index} cannot be recovered: {outcome.cause}")
        return outcome.items[0], outcome.result

    def recovered(outcome: Outcome[Frame, list[Recovered]]) -> None:
        for done in result(outcome)[1]:
            write(done)

    def analysed(outcome: Outcome[Frame, Key]) -> None:
        frame, key = result(outcome)
        keys[frame.index] = key
        write(job.scored(frame, key.planes))
        for gop in [gop for gop in waiting if gop.first in keys and gop.last in keys]:
            waiting.remove(gop)
            recover = partial(job.recover, (gop.first, keys[gop.first]), (gop.last, keys[gop.last]))
            for start in range(0, len(gop.frames), batch):
                runner.add(Task(recover, gop.frames[start : start + batch]), recovered)
        for index in keys.keys() - {newest, *(end for gop in waiting for end in (gop.first, gop.last))}:
            del keys[index]

    runner.run(key_tasks(), analysed)
