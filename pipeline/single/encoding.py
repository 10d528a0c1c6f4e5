"""A file of any kind into a bitstream."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import NDArray

from jirei.codec import CorruptError, Settings, UnsupportedError
from jirei.codec.arrays import PriorLike, as_settings
from jirei.codec.container.bitstream import MAGIC, CodedArray, write_bitstream
from jirei.codec.container.tiling import DEFAULT_GOP, DEFAULT_TILE
from jirei.datasets import Damaged, MissingExtra, NotCodable
from jirei.datasets.formats.volumes.envi import open_with_neighbours
from jirei.datasets.source import is_bytes
from jirei.pipeline.archive.coding.attachment import KEPT, Attachment
from jirei.pipeline.archive.coding.coded_files import code_source
from jirei.pipeline.archive.coding.payloads import decode_payloads, encode_payload, load_kernels
from jirei.pipeline.archive.layout.records import StoredArray
from jirei.pipeline.errors import FileError, JobError
from jirei.pipeline.files import PathLike, check_target, reading, require_replaceable, writing
from jirei.pipeline.runtime.limits import usable_cores

log = logging.getLogger("jirei")


@dataclass(frozen=True)
class EncodedFile:
    """What `encode_file` wrote. A file that was kept as its bytes has no samples."""

    samples: int
    source_bytes: int
    stored_bytes: int

    @property
    def bits_per_sample(self) -> float | None:
        return 8 * self.stored_bytes / self.samples if self.samples else None


def _neighbour(path: str) -> BinaryIO:
    if not Path(path).is_file():
        raise FileNotFoundError(path)
    return open(path, "rb")


@dataclass(frozen=True)
class _Encoder:
    settings: Settings
    tile: int
    gop: int
    verify: bool
    exact: bool
    threads: int
    pool: ThreadPoolExecutor

    def file(self, file: BinaryIO, path: Path) -> tuple[list[CodedArray], Attachment]:
        try:
            with open_with_neighbours(file, str(path), _neighbour) as source:
                if self.exact and not source.same_bytes:
                    raise NotCodable("only a library can compress it again, perhaps to other bytes")
                return code_source(source, file, self.settings, self._payloads, self.tile, self.gop)
        except NotCodable as reason:
            level = logging.WARNING if isinstance(reason, MissingExtra) else logging.INFO
            log.log(level, "%s is kept as its bytes: %s", path, reason)
        file.seek(0)
        extension = path.suffix.lower() if path.suffix.isascii() else ""
        return [], Attachment(f"{KEPT}+{extension}", file.read())

    def _payloads(self, array: StoredArray, tiles: Iterator[NDArray[Any]]) -> list[bytes]:
        load_kernels([array], self.settings)
        payloads = []
        pending: deque[Future[bytes]] = deque()
        for samples in tiles:
            pending.append(self.pool.submit(self._payload, array, samples))
            if len(pending) > 2 * self.threads:
                payloads.append(pending.popleft().result())
        return payloads + [future.result() for future in pending]

    def _payload(self, array: StoredArray, samples: NDArray[Any]) -> bytes:
        payload = encode_payload(array, samples, self.settings).payload
        decode = partial(decode_payloads, [payload], samples.shape, samples.dtype, array.axes)
        if self.verify and decode()[0].tobytes() != samples.tobytes():
            raise CorruptError("a tile did not decode to its own samples")
        return payload


def encode_file(
    source: PathLike,
    target: PathLike,
    profile: str | Settings = "default",
    *,
    prior: PriorLike | None = None,
    tile: int = DEFAULT_TILE,
    gop: int = DEFAULT_GOP,
    verify: bool = False,
    workers: int | None = None,
    exact: bool = False,
) -> EncodedFile:
    """Write a file as a `.jri` bitstream, coding its tiles on `workers` threads. `verify` decodes each one again.

    `exact` keeps as bytes a file that would come back only equivalent.
    """
    source, target, settings = Path(source), Path(target), as_settings(profile, prior)
    check_target(target, source)
    require_replaceable(target, ".jri", MAGIC, "bitstream")
    threads = workers or usable_cores()
    pool = ThreadPoolExecutor(threads)
    with reading(source) as file:
        try:
            arrays, attachment = _Encoder(settings, tile, gop, verify, exact, threads, pool).file(file, source)
        except UnsupportedError as error:
            raise JobError(f"{source}: {error}") from error
        except (Damaged, CorruptError, OSError) as error:
            raise FileError(f"{source}: {getattr(error, 'strerror', None) or error}") from error
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        source_bytes = file.seek(0, 2)
    data = write_bitstream(arrays, attachment.pack())
    with writing(target) as out:
        out.write(data)
    return EncodedFile(
        sum(math.prod(array.shape) for array in arrays if not is_bytes(array.axes)), source_bytes, len(data)
    )
