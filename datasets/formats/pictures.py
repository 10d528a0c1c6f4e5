"""The arrays of a file that is kept as its bytes: by our own reader if it can, and else by the format's library."""

import io
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.libraries import LIBRARIES, Picture, library_pictures, opened
from jirei.datasets.formats.registry import HEAD, open_unsorted, recognise
from jirei.datasets.source import ArraySpec, Damaged, is_bytes


def _by_jirei(file: BinaryIO) -> list[Picture]:
    if (entry := recognise(file.read(HEAD))) and entry.name == "jpeg":
        return []  # only a library makes pixels of a JPEG
    source = open_unsorted(file)

    def read(index: int) -> NDArray[Any]:
        with source:
            found = source.read(index)
        return library_pictures(io.BytesIO(found.data))[0].read() if is_bytes(source.arrays[index].axes) else found

    indices = {spec.name: index for index, spec in enumerate(source.arrays)}
    return [Picture(spec, partial(read, indices[spec.name])) for spec in shown_specs(source.arrays)]


def picture_specs(file: BinaryIO) -> list[ArraySpec]:
    """From the headers alone. There are none if the file holds no image that can be shown."""
    return [picture.spec for picture in opened(_by_jirei, file) or library_pictures(file)]


def shown_as(name: str, attrs: Mapping[str, Any] | None) -> ArraySpec | None:
    """The picture that an array of bytes with these attrs holds."""
    if not attrs or "picture" not in attrs:
        return None
    shape, dtype, axes = attrs["picture"]
    return ArraySpec(name, tuple(shape), np.dtype(dtype), axes)


def shown_specs(arrays: Sequence[ArraySpec]) -> list[ArraySpec]:
    """The arrays of samples, and the pictures that the arrays of bytes hold."""
    found = (shown_as(spec.name, spec.attrs) if is_bytes(spec.axes) else spec for spec in arrays)
    return [spec for spec in found if spec]


def read_picture(file: BinaryIO, spec: ArraySpec) -> NDArray[Any]:
    """One of `picture_specs`. Raises `Damaged` if no reader can give its samples."""
    cause = "no reader shows it so"
    found = (picture for reader in (_by_jirei, *LIBRARIES) for picture in opened(reader, file))
    for picture in (each for each in found if each.spec.name == spec.name):
        try:
            return np.asarray(picture.read()).astype(spec.dtype, casting="safe", copy=False).reshape(spec.shape)
        except Exception as error:  # the next reader may know better
            cause = str(error) or type(error).__name__
    raise Damaged(f"its samples cannot be decoded: {cause}")
