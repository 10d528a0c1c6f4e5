"""Estimating a dataset from a few of its files.

This is priority sampling: a file's chance grows with its size, since large files make most of any total, and the
draw depends only on paths and sizes, so a nightly run on a growing dataset keeps most of its sample.
"""

import hashlib
import heapq
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from jirei.pipeline.benchmark.corpus import CorpusFile
from jirei.pipeline.benchmark.results import Estimate

CONFIDENCE = 0.95
FILE_COST = 256  # bytes added to a file's weight: even an empty one takes room and time


@dataclass(frozen=True)
class Sample:
    subjects: list[CorpusFile]
    chances: list[float]  # that each had of being chosen
    all_files: int
    all_bytes: int

    def project(self, values: Sequence[float]) -> Estimate:
        """The dataset's total of a quantity, from its values for the subjects, as a ratio to their size."""
        chances, measured = np.array(self.chances), np.array(values, float)
        weights = np.array([subject.size for subject in self.subjects]) + FILE_COST
        drawn = chances < 1
        known = float(measured[~drawn].sum())
        if len(self.subjects) == self.all_files:
            return Estimate(known, known, known)
        rest = self.all_bytes + FILE_COST * self.all_files - weights[~drawn].sum()
        ratios = measured / weights
        if (count := int(drawn.sum())) < 2:
            return Estimate(known + float(rest * (ratios[drawn] if count else ratios).mean()), None, None)
        ratio = ratios[drawn].mean()
        variance = ((1 - chances[drawn]) * (ratios[drawn] - ratio) ** 2).sum() / (count * (count - 1))
        total, margin = known + float(rest * ratio), float(rest * _student(count - 1) * math.sqrt(variance))
        return Estimate(total, max(total - margin, float(measured.sum())), total + margin)


def draw(subjects: Iterable[CorpusFile], count: int) -> Sample:
    """Choose `count` subjects, holding no more than that many in memory."""
    heap: list[tuple[float, int, CorpusFile]] = []
    all_files = all_bytes = 0
    for subject in subjects:
        all_files, all_bytes = all_files + 1, all_bytes + subject.size
        uniform = (int.from_bytes(hashlib.blake2b(os.fsencode(subject.path), digest_size=6).digest()) + 1) / 2**48
        heapq.heappush(heap, ((subject.size + FILE_COST) / uniform, all_files, subject))
        if len(heap) > count + 1:
            heapq.heappop(heap)
    threshold = heapq.heappop(heap)[0] if len(heap) > count else FILE_COST
    chosen = sorted((subject for *_, subject in heap), key=lambda subject: subject.path)
    chances = [min((subject.size + FILE_COST) / threshold, 1.0) for subject in chosen]
    return Sample(chosen, chances, all_files, all_bytes)


def _student(freedom: int) -> float:
    """Student's t for a two-sided interval: exact for 1 and 2 degrees of freedom, then a series good to 1%."""
    if freedom == 1:
        return math.tan(math.pi * CONFIDENCE / 2)
    if freedom == 2:
        return CONFIDENCE * math.sqrt(2 / (1 - CONFIDENCE**2))
    z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    terms = (z, (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384)
    return sum(term / freedom**power for power, term in enumerate(terms))
