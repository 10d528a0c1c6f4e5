"""A bitstream back into its file, or into another format."""

import functools
import itertools
import logging
import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
import psutil
from numpy.typing import NDArray

from jirei.codec import CorruptError, JireiError, UnsupportedError
from jirei.codec.arrays import PriorLike, as_prior
from jirei.codec.bitstream import CodedArray, read_bitstream
from jirei.datasets import BadRecipe, rebuild
from jirei.pipeline.errors import FileError, JobError
from jirei.pipeline.limits import usable_cores
from jirei.pipeline.single import convert
from jirei.pipeline.single.attachment import KEPT, Attachment
from jirei.pipeline.single.files import PathLike, check_target, reading, writing

log = logging.getLogger("jirei")


class LazyArray:
    """A coded array that decodes the tiles under each window that it is asked for, several at a time."""

    def __init__(self, coded: CodedArray, pool: ThreadPoolExecutor) -> None:
        self.shape, self.dtype, self.chunks, self.axes = coded.shape, coded.dtype, coded.tile_shape, coded.axes
        self._coded = coded
        self._pool = pool
        self._tile = functools.lru_cache(maxsize=4)(coded.tile)  # windows may cut a tile in two

    def __getitem__(self, window: Any, /) -> NDArray[Any]:
        cuts = [*window] if isinstance(window, tuple) else [] if window is Ellipsis else [window]
        cuts += [slice(None)] * (len(self.shape) - len(cuts))
        spans = [range(*cut.indices(length)) for cut, length in zip(cuts, self.shape, strict=True)]
        if (size := math.prod(map(len, spans)) * self.dtype.itemsize) > psutil.virtual_memory().total:
            raise UnsupportedError(f"{size:,} bytes of samples are needed at once, more than this machine's memory")
        samples = np.empty([len(span) for span in spans], self.dtype)
        if samples.size:
            list(self._pool.map(functools.partial(self._paste, samples, spans), self._tiles_under(spans)))
        return samples

    def _tiles_under(self, spans: list[range]) -> list[int]:
        grid = [-(-length // side) for length, side in zip(self.shape, self.chunks, strict=True)]
        ranges = [range(span[0] // side, span[-1] // side + 1) for span, side in zip(spans, self.chunks, strict=True)]
        return [int(np.ravel_multi_index(at, grid)) if at else 0 for at in itertools.product(*ranges)]

    def _paste(self, samples: NDArray[Any], spans: list[range], index: int) -> None:
        inside, into = [], []
        for span, cut in zip(spans, self._coded.windows[index], strict=True):
            start, stop = max(span.start, cut.start), min(span.stop, cut.stop)
            inside.append(slice(start - cut.start, stop - cut.start))
            into.append(slice(start - span.start, stop - span.start))
        samples[tuple(into)] = self._tile(index)[tuple(inside)]


def _write_original(attachment: Attachment, arrays: list[LazyArray], out: BinaryIO) -> None:
    if attachment.family == KEPT:
        out.write(attachment.recipe)
    else:
        rebuild(attachment.format, attachment.recipe, arrays, out)


def _decode(data: bytes, target: Path, wanted: str | None, pool: ThreadPoolExecutor) -> None:
    coded, packed = read_bitstream(data)
    arrays = [LazyArray(array, pool) for array in coded]
    attachment = Attachment.unpack(packed) if packed else None
    kind = convert.choose(attachment, target.suffix.lower(), wanted)
    if kind != convert.ORIGINAL and len(arrays) != 1:
        raise UnsupportedError(f"it holds {len(arrays)} arrays, and only one can be converted: use --format original")
    with writing(target) as out:
        if attachment is None:
            convert.write(kind, arrays[0][...], arrays[0].axes, out)
        elif kind == convert.ORIGINAL:
            _write_original(attachment, arrays, out)
        else:
            # The rebuilt file says what the samples mean: they may be a palette's indices, or not RGB.
            with tempfile.TemporaryFile() as original:
                _write_original(attachment, arrays, cast(BinaryIO, original))
                convert.write(kind, *convert.read(cast(BinaryIO, original), kind), out)
            log.info("converted from %s to %s: the samples are kept, the metadata is not", attachment.family, kind)


def decode_file(
    source: PathLike,
    target: PathLike,
    *,
    prior: PriorLike | None = None,
    format: str | None = None,
    workers: int | None = None,
) -> None:
    """Write the file that a `.jri` bitstream holds, decoding its tiles on `workers` threads.

    `format` is "original", "npy", "png", "tiff" or "pnm". Without it the target's extension decides.
    """
    source, target = Path(source), Path(target)
    as_prior(prior)
    check_target(target, source)
    with reading(source) as file:
        data = file.read()
    pool = ThreadPoolExecutor(workers or usable_cores())
    try:
        _decode(data, target, format, pool)
    except (CorruptError, BadRecipe) as error:
        raise FileError(f"{source}: {error}") from error
    except JireiError as error:
        raise JobError(f"{source}: {error}") from error
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
