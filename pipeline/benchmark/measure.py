"""One codec on one file's arrays: encode, decode, compare, and read the clock."""

import contextlib
import os
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import psutil
from numpy.typing import NDArray

from jirei.codec.contender import CannotTake, Contender
from jirei.datasets.source import JPEG_AXES
from jirei.pipeline.benchmark.components import planes
from jirei.pipeline.report.fidelity import peak, psnr, ssim

Picture = tuple[NDArray[Any], str]  # an array and its axes
WARMING_CROP = {"t": 2, "y": 48, "x": 48}
FLOATS_ONLY = "floats only"
OTHER_KIND = ("no stills", "no clips", "no JPEG files", FLOATS_ONLY)  # refusals that need no mention

_warmed: set[tuple[object, ...]] = set()
_spawning = threading.Lock()


@dataclass(frozen=True, slots=True)
class Measurement:
    """A size is recorded only with the status `ok`: its bytes were decoded and compared."""

    codec: str
    status: Literal["ok", "cannot take", "failed"]
    quality: float | None = None
    note: str = ""
    bytes: int = 0
    encode_seconds: float = 0.0
    decode_seconds: float = 0.0
    psnr: float | None = None
    ssim: float | None = None


class WrongSamples(Exception):
    pass


def kind_of(axes: str) -> str:
    return "JPEG files" if axes == JPEG_AXES else "clips" if "t" in axes else "stills"


def unsuited(codec: Contender, axes: str) -> Measurement | None:
    """The codec's refusal of arrays with these axes, if it does not take them."""
    if axes in codec.axes:
        return None
    kind = kind_of(axes)
    refused = f"arrays with the axes {axes}" if kind in map(kind_of, codec.axes) else kind
    return Measurement(codec.name, "cannot take", note=f"no {refused}")


def measure(codec: Contender, pictures: Sequence[Picture]) -> list[Measurement]:
    """A measurement for each of the codec's qualities, or a single one that says why there are none."""
    try:
        for array, axes in pictures:
            if refusal := unsuited(codec, axes):
                return [refusal]
            _warm(codec, array, axes)
        return [_round_trip(codec, pictures, quality) for quality in codec.qualities or [None]]
    except CannotTake as reason:
        return [Measurement(codec.name, "cannot take", note=str(reason))]
    except WrongSamples as reason:
        return [Measurement(codec.name, "failed", note=str(reason))]
    except Exception as error:  # a library may raise anything, and the other codecs must still be heard
        return [Measurement(codec.name, "failed", note=f"{type(error).__name__}: {error}")]


def _round_trip(codec: Contender, pictures: Sequence[Picture], quality: float | None) -> Measurement:
    size, encoding, decoding, scores = 0, [0.0], [0.0], []
    for array, axes in pictures:
        offered = array.copy()  # a codec that changed its input would otherwise be compared with its own work
        with _clock(codec, encoding):
            data = codec.encode(offered, axes, quality)
        with _clock(codec, decoding):
            decoded = codec.decode(data)
        if (decoded.shape, decoded.dtype) != (array.shape, array.dtype):
            raise WrongSamples(f"it gave back {decoded.dtype} {decoded.shape} for {array.dtype} {array.shape}")
        if not codec.lossless:
            top = peak(array)
            scores.append((psnr(array, decoded, top), ssim(planes(array, axes), planes(decoded, axes), top)))
        elif decoded.tobytes() != array.tobytes():
            raise WrongSamples("it gave back other samples")
        size += codec.size(data)
    sizes = [array.size for array, _ in pictures]
    means = [None if None in each else float(np.average(each, weights=sizes)) for each in zip(*scores, strict=True)]
    return Measurement(codec.name, "ok", quality, "", size, encoding[0], decoding[0], *means)


def _warm(codec: Contender, array: NDArray[Any], axes: str) -> None:
    """Keep imports and compilation off the clock, by coding a corner of the first array of each kind."""
    kind = (codec.name, codec.settings, array.dtype, axes, array.shape[-1] if axes[-1] in "cs" else 1)
    if kind in _warmed:
        return
    codec.warm_up()
    crop = array[tuple(slice(WARMING_CROP.get(letter)) for letter in axes)].copy()
    with contextlib.suppress(Exception), _clock(codec, [0.0]):  # only the whole array's fate counts
        codec.decode(codec.encode(crop, axes, None if codec.lossless else codec.qualities[0]))
    _warmed.add(kind)


@contextlib.contextmanager
def _clock(codec: Contender, total: list[float]) -> Iterator[None]:
    """Add the block's CPU seconds to `total[0]`."""
    if not codec.spawns_threads:
        start = time.thread_time()
        yield
        total[0] += time.thread_time() - start
        return
    # The time of the process and its children, less that of the other Python threads: a worker has several.
    with _spawning:
        others, start, own = _other_threads(), _process_seconds(), time.thread_time()
        yield
        spent = _process_seconds() - start
        spent -= sum(seconds - others.get(thread, 0.0) for thread, seconds in _other_threads().items())
        total[0] += max(spent, time.thread_time() - own)


def _process_seconds() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _other_threads() -> dict[int, float]:
    others = {thread.native_id for thread in threading.enumerate()} - {threading.get_native_id()}
    return {each.id: each.user_time + each.system_time for each in psutil.Process().threads() if each.id in others}
