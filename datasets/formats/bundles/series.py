"""The slices of a DICOM series, a file each, as one volume."""

import posixpath
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from jirei.datasets.formats.bundles.grid import Bundle, Opener
from jirei.datasets.formats.bundles.sequences import stacked
from jirei.datasets.formats.dicom import LOSSY_JPEG
from jirei.datasets.formats.parser_errors import BoundedFile, library
from jirei.datasets.formats.registry import HEAD, recognise
from jirei.datasets.tree.remote import ReadFailed

_ALIKE = ("SeriesInstanceUID", "Rows", "Columns", "BitsAllocated", "PixelRepresentation", "SamplesPerPixel")
_PLACE = ("ImagePositionPatient", "ImageOrientationPatient", "InstanceNumber", "NumberOfFrames")


def _slice(opener: Opener, path: str) -> tuple[tuple[Any, ...], tuple[float, int]] | None:
    """What the file shares with its volume, and its place there. None if it is no slice: it is then taken alone."""
    try:
        with opener(path) as file, warnings.catch_warnings(action="ignore"):
            if (entry := recognise(file.read(HEAD))) is None or entry.name != "dicom":
                return None
            file.seek(0)
            tags = [*_ALIKE, *_PLACE]
            header = library("pydicom", "DICOM", "dicom").dcmread(BoundedFile(file), None, True, True, tags)
            if int(header.get("NumberOfFrames") or 1) > 1 or header.file_meta.get("TransferSyntaxUID") in LOSSY_JPEG:
                return None
            directions = np.reshape(header.get("ImageOrientationPatient") or (1, 0, 0, 0, 1, 0), (2, 3)).astype(float)
            position = np.cross(*directions) @ np.array(header.get("ImagePositionPatient") or (0, 0, 0), float)
            alike = *(str(header[name].value) for name in _ALIKE), *(directions.ravel().round(2) + 0.0).tolist()
            return alike, (round(float(position), 3), int(header.get("InstanceNumber") or 0))
    except ReadFailed:
        raise
    except Exception:  # pydicom fails in many ways, and the file's own task says how
        return None


def find_series(paths: Iterable[str], opener: Opener, taken: Collection[str]) -> Iterator[Bundle]:
    """Slices at one position, as in a time series, follow each other by their instance numbers."""
    volumes, names = defaultdict(list), set(taken)
    for path in paths:
        if found := _slice(opener, path):
            volumes[posixpath.dirname(path), *found[0]].append((found[1], path))
    for (folder, uid, *_), slices in sorted(volumes.items()):
        name = posixpath.join(folder, re.sub(r"[^0-9.]|^\.|\.$", "_", uid)[:64] or "_")
        while name in names:
            name += "_"
        if len(slices) > 1:
            names.add(name)
            yield stacked(name, [path for _, path in sorted(slices)], opener, "z")
