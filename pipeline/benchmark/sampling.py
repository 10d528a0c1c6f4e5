"""Estimating a dataset from a few of its files.

This is priority sampling: a file's chance grows with its size, since large files make most of any total, and the
draw depends only on paths and sizes, so a nightly run on a growing dataset keeps most of its sample.
"""

import hashlib
import heapq
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from jirei.pipeline.archive.reading.file_costs import FileCost
from jirei.pipeline.archive.storage.names import LOG, PARITY
from jirei.pipeline.archive.storage.parity import DEFAULT_PERCENT
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.benchmark.corpus import CorpusFile
from jirei.pipeline.benchmark.results import Estimate, MainJob, Projection

CONFIDENCE = 0.95
FILE_COST = 256  # bytes added to a file's weight: even an empty one takes room and time
FIXED_BYTES = 4_500  # about what an archive's records and metadata take, however few its files
RECORD_WEIGHT = 15_000  # a file's own record takes as much room as the regions' records of this many coded bytes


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


def _fixed_bytes(archive: str) -> int:
    """What would not grow with the dataset: the log, and the least parity."""
    store = Store(archive)
    in_proportion = int(store.size() * DEFAULT_PERCENT / 100)
    return FIXED_BYTES + store.size(store.keys(LOG)) + max(store.size(store.keys(PARITY)) - in_proportion, 0)


def project(sample: Sample, job: MainJob, costs: Sequence[FileCost], archive: str, xz: Mapping[str, int]) -> Projection:
    """The sample's own bytes and time, and its records, which grow with the count of files and with their size."""
    by_path = {cost.path: cost for cost in costs}
    stored, hours, weights = [], [], []
    for subject in sample.subjects:
        found = [by_path[path] for path in subject.paths if path in by_path]
        stored.append(sum(cost.stored_bytes for cost in found) if found else subject.size)
        hours.append(sum(cost.cpu_seconds for cost in found) / 3600)
        weights.append(stored[-1] + RECORD_WEIGHT * len(found))
    overhead = job.stored_bytes - sum(cost.stored_bytes for cost in costs)
    fixed = min(overhead, _fixed_bytes(archive))
    records = [(overhead - fixed) * weight / max(sum(weights), 1) for weight in weights]
    total = sample.project([own + record for own, record in zip(stored, records, strict=True)])
    if total.low is None or total.high is None:
        total = Estimate(total.value + fixed, None, None)
    else:
        doubt = (sample.project(records).value - sum(records)) / 2  # so few records give only a rough rate
        total = Estimate(total.value + fixed, total.low + fixed - doubt, total.high + fixed + doubt)
    rival = sample.project([xz[subject.path] for subject in sample.subjects]).value
    return Projection(sample.all_files, sample.all_bytes, total, sample.project(hours), rival)
