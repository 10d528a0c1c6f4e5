"""A bitstream back into its file, or into another format."""

import functools
import logging
import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO, cast

import psutil
from numpy.typing import NDArray

from jirei.codec import CorruptError, JireiError, UnsupportedError
from jirei.codec.arrays import PriorLike, as_prior
from jirei.codec.container.bitstream import CodedArray, read_bitstream
from jirei.datasets import BadRecipe, rebuild
from jirei.datasets.source import Window, is_bytes
from jirei.pipeline.archive.arrays import LazyArray, assemble
from jirei.pipeline.archive.grid import Grid, extent, ravel
from jirei.pipeline.archive.payloads import decode_payloads
from jirei.pipeline.errors import FileError, JobError
from jirei.pipeline.files import PathLike, check_target, reading, writing
from jirei.pipeline.runtime.limits import usable_cores
from jirei.pipeline.single import convert
from jirei.pipeline.single.attachment import KEPT, Attachment

log = logging.getLogger("jirei")


def _lazy(coded: CodedArray, pool: ThreadPoolExecutor) -> LazyArray:
    """An array that decodes the tiles under each window that it is asked for, several at a time."""
    grid = Grid(coded.shape, coded.tile_shape, coded.tile_shape)

    @functools.lru_cache(maxsize=4)  # windows may cut a tile in two
    def tile(index: int) -> NDArray[Any]:
        return decode_payloads([coded.payloads[index]], extent(coded.windows[index]), coded.dtype, coded.axes)[0]

    def read(window: Window) -> NDArray[Any]:
        if (size := math.prod(extent(window)) * coded.dtype.itemsize) > psutil.virtual_memory().total:
            raise UnsupportedError(f"{size:,} bytes of samples are needed at once, more than this machine's memory")
        tiles = pool.map(tile, [ravel(position, grid.tile_counts) for position in grid.tiles_in(window)])
        return assemble(grid, coded.dtype, lambda _: next(tiles), window)

    return LazyArray(coded.shape, coded.dtype, coded.axes, coded.tile_shape, read)


def _write_original(attachment: Attachment, arrays: list[LazyArray], out: BinaryIO) -> None:
    if attachment.family == KEPT:
        out.write(attachment.recipe)
    else:
        rebuild(attachment.format, attachment.recipe, arrays, out)


def _decode(data: bytes, target: Path, wanted: str | None, pool: ThreadPoolExecutor) -> None:
    coded, packed = read_bitstream(data)
    arrays = [_lazy(array, pool) for array in coded]
    attachment = Attachment.unpack(packed) if packed else None
    kind = convert.choose(attachment, target.suffix.lower(), wanted)
    count = sum(not is_bytes(array.axes) for array in arrays)
    if kind != convert.ORIGINAL and count != 1 and not (attachment and attachment.family == "png"):
        raise UnsupportedError(
            f"it holds {count} arrays of samples, and only one can be converted: use --format original"
        )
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
