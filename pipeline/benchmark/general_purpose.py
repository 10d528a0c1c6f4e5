"""What xz makes of the files: the saving that needs no knowledge of images."""

import lzma
from collections.abc import Sequence
from functools import partial

from jirei.codec import CorruptError
from jirei.datasets import Tree
from jirei.pipeline.benchmark.corpus import CorpusFile
from jirei.pipeline.planning.effort import FILE_EFFORT, weighed_batches
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Done, Outcome, Task

PIECE = 2**24  # bytes in a stream: twice the dictionary of xz's usual level, which is near the blocks of `xz -T0`
BYTE_EFFORT = 0.4  # microseconds

Piece = tuple[str, str, int]  # of a subject: one of its files, and where in that


def _sizes(tree: Tree, pieces: Sequence[Piece]) -> list[int]:
    sizes = []
    for _, path, start in pieces:
        with tree.open(path) as file:
            file.seek(start)
            data = file.read(PIECE)
        filters = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": min(max(len(data), 2**12), 2**23)}]
        if lzma.decompress(packed := lzma.compress(data, filters=filters)) != data:
            raise CorruptError("xz gave back other bytes")
        sizes.append(len(packed))
    return sizes


def xz_bytes(tree: Tree, subjects: Sequence[CorpusFile], runner: Runner) -> dict[str, int]:
    """By path, with each file compressed alone. One that xz would not shrink, or that fails, counts as it is."""
    found, weighed = dict.fromkeys((subject.path for subject in subjects), 0), []
    for subject in subjects:
        for path in subject.paths:
            size = tree.entry(path).size if subject.bundle else subject.size
            effort = FILE_EFFORT + BYTE_EFFORT * min(size, PIECE)
            weighed += [((subject.path, path, start), effort) for start in range(0, size, PIECE)]
    sizes = {subject.path: subject.size for subject in subjects}

    def done(outcome: Outcome[Piece, list[int]]) -> None:
        if isinstance(outcome, Done):
            for (name, _, _), size in zip(outcome.items, outcome.result, strict=True):
                found[name] += size
        else:
            found[outcome.item[0]] += sizes[outcome.item[0]]

    runner.run((Task(partial(_sizes, tree), batch) for batch in weighed_batches(weighed, last=True)), done)
    return {path: min(size, sizes[path]) for path, size in found.items()}
