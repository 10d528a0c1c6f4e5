"""Image coders that libraries provide: fax codes from libtiff, JBIG from jbigkit, and JPEG 2000 from OpenJPEG."""

import io
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image, features

from jirei.codec.baselines.array_header import ArrayHeader
from jirei.codec.baselines.baseline import Baseline, Lossless
from jirei.codec.baselines.lossless.bits import Integers
from jirei.codec.container.varints import Reader
from jirei.codec.errors import JireiError

T4_OPTIONS = 292  # a TIFF tag


@dataclass(frozen=True)
class FaxTiff:
    """A TIFF file of one strip. Clear pixels are the code's white."""

    compression: str  # Pillow's name for it
    two_dimensional: bool = False  # turns Group 3's MH into MR

    def encode(self, bitmap: NDArray[np.bool_]) -> bytes:
        file, tags = io.BytesIO(), {T4_OPTIONS: 1} if self.two_dimensional else {}
        image = Image.fromarray(np.ascontiguousarray(bitmap))
        image.save(file, "tiff", compression=self.compression, tiffinfo=tags, strip_size=bitmap.size + len(bitmap))
        return file.getvalue()

    def decode(self, data: bytes, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        with Image.open(io.BytesIO(data), formats=["tiff"]) as image:
            return np.asarray(image.convert("L")).astype(bool)


class Fax(Lossless):
    def missing(self) -> str | None:
        return None if features.check("libtiff") else "a Pillow that was built with libtiff"


class Jbigkit:
    """Sequential JBIG, with jbigkit's own choice of stripes, typical prediction and adaptive pixel."""

    def encode(self, bitmap: NDArray[np.bool_]) -> bytes:
        return _pipe(["pbmtojbg", "-q"], b"P4\n%d %d\n" % bitmap.shape[::-1] + np.packbits(bitmap, axis=1).tobytes())

    def decode(self, data: bytes, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        rows = np.frombuffer(_pipe(["jbgtopbm"], data), np.uint8)[-shape[0] * ((shape[1] + 7) // 8) :]
        return np.unpackbits(rows.reshape(shape[0], -1), axis=1, count=shape[1]).astype(bool)


def _pipe(command: list[str], data: bytes) -> bytes:
    result = subprocess.run(command, input=data, capture_output=True, check=False)
    if result.returncode:
        raise JireiError(f"{command[0]} failed: {result.stderr.decode(errors='replace').strip()}")
    return result.stdout


class Jbig(Lossless):
    spawns_threads = True

    def missing(self) -> str | None:
        found = shutil.which("pbmtojbg") and shutil.which("jbgtopbm")
        return None if found else "jbigkit's pbmtojbg and jbgtopbm (Debian: jbigkit-bin)"


class Jpeg2000(Baseline):
    """The quality is the PSNR that EBCOT's truncation aims at."""

    qualities = (26, 30, 34, 38, 42, 46)

    def write(self, components: Sequence[Integers], header: ArrayHeader, quality: float) -> Iterable[bytes]:
        image = np.stack(components, axis=3)[0].astype(np.uint8 if header.bits == 8 else np.uint16)
        options: dict[str, Any] = {"codecformat": "j2k", "reversible": False, "planar": False, "numthreads": 1}
        yield bytes(imagecodecs.jpeg2k_encode(image, level=int(quality), bitspersample=header.bits, **options))

    def read(self, reader: Reader, header: ArrayHeader) -> Sequence[NDArray[Any]]:
        image = imagecodecs.jpeg2k_decode(reader.rest(), planar=False, numthreads=1)
        return list(np.moveaxis(image.reshape(*header.component_shapes()[0], -1), 3, 0))
