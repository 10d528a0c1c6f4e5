"""A bitstream back into its file, or into another format."""

import logging
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO, cast

from jirei.codec import CorruptError, JireiError, UnsupportedError
from jirei.codec.arrays import PriorLike, as_prior
from jirei.codec.container.bitstream import read_bitstream
from jirei.datasets import BadRecipe
from jirei.datasets.source import is_bytes
from jirei.pipeline.archive.coding.attachment import Attachment
from jirei.pipeline.archive.coding.coded_files import lazy_array, write_original
from jirei.pipeline.archive.coding.payloads import decode_payloads
from jirei.pipeline.errors import FileError, JobError
from jirei.pipeline.files import PathLike, check_target, reading, require_no_bitstream, writing
from jirei.pipeline.runtime.limits import usable_cores
from jirei.pipeline.single import convert

log = logging.getLogger("jirei")


def _decode(data: bytes, target: Path, wanted: str | None, pool: ThreadPoolExecutor) -> None:
    coded, packed = read_bitstream(data)
    arrays = [lazy_array(array, decode_payloads, pool.map) for array in coded]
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
            write_original(attachment, arrays, out)
        else:
            # The rebuilt file says what the samples mean: they may be a palette's indices, or not RGB.
            with tempfile.TemporaryFile() as original:
                write_original(attachment, arrays, cast(BinaryIO, original))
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
    require_no_bitstream(target)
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
