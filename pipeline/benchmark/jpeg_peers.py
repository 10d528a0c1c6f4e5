"""The codecs that recompress a JPEG file bit for bit. They are offered the file, as a column of bytes."""

import importlib.util
from typing import Any

import imagecodecs
from numpy.typing import NDArray

from jirei.codec.contender import CannotTake, Contender
from jirei.datasets.samples.columns import as_column
from jirei.datasets.source import JPEG_AXES

REFUSED = "it refuses this kind of JPEG"


class JpegXlTranscoding(Contender):
    name = "jpeg-xl-transcoding"
    family = "peers"
    settings = "libjxl, lossless JPEG transcoding, effort 7"
    axes = (JPEG_AXES,)

    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        try:
            return bytes(imagecodecs.jpegxl_encode_jpeg(array.tobytes(), numthreads=1))
        except imagecodecs.JpegxlError as error:
            raise CannotTake(REFUSED) from error

    def decode(self, data: bytes) -> NDArray[Any]:
        return as_column(bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)))


class Lepton(Contender):
    name = "lepton"
    family = "peers"
    settings = "lepton_jpeg_rust, one partition, which gives the fewest bytes"
    axes = (JPEG_AXES,)
    spawns_threads = True

    def missing(self) -> str | None:
        return None if importlib.util.find_spec("lepton_jpeg_python") else "lepton_jpeg_python (the `bench` extra)"

    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        import lepton_jpeg_python

        try:
            return bytes(lepton_jpeg_python.compress_bytes(array.tobytes(), {"max_partitions": 1}))
        except RuntimeError as error:
            raise CannotTake(REFUSED) from error

    def decode(self, data: bytes) -> NDArray[Any]:
        import lepton_jpeg_python

        return as_column(lepton_jpeg_python.decompress_bytes(data))
