"""An FFV1 or HuffYUV stream as a source, which is accepted once its container is seen to take new packets."""

import hashlib
import itertools
import struct
import tempfile
from collections.abc import Iterator
from functools import cached_property
from typing import Any, BinaryIO

import av
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import keyed
from jirei.datasets.formats.video import schema
from jirei.datasets.formats.video.clip import ContainerClip
from jirei.datasets.formats.video.coded_video import Decoding, Encoding, find_encoding, has_sound_crcs, samples_of
from jirei.datasets.formats.video.demux import describe, stream_packets
from jirei.datasets.formats.video.pixel_formats import pixel_layout
from jirei.datasets.formats.video.writer import remux_clip
from jirei.datasets.source import Damaged, NotCodable

_LONGEST_RUN = 256  # frames between key frames, past which a window costs too much to count as random access
_TRIAL_FRAMES = 2  # that are really encoded when a refit is tried


class CodedClip(ContainerClip):
    same_bytes = False

    def __init__(self, file: BinaryIO, packets: NDArray[np.void], stream: Any, kind: str, **attrs: Any) -> None:
        context = stream.codec_context
        layout = pixel_layout(context.pix_fmt, context.width, context.height)
        super().__init__(file, packets, layout, pixel_format=context.pix_fmt, **attrs)
        self._kind, self._stream, self._decoding = kind, stream.index, Decoding.of(context)
        self._keys = np.flatnonzero(packets["key"])
        self._runs = np.diff(np.union1d(self._keys, [0, len(packets)]))
        self.random_access = bool(self._runs.max() <= _LONGEST_RUN)

    @cached_property
    def _has_crcs(self) -> bool:
        """Whether FFV1 slices carry CRCs. Two packets are asked, since one may be broken."""
        return self._decoding.codec == "ffv1" and any(has_sound_crcs(self._packet(number)) for number in (0, -1))

    @cached_property
    def _first_geometry(self) -> tuple[Any, ...]:
        return _geometry(next(self._decoding.frames([self._packet(0)])))

    def _checked_packet(self, number: int) -> bytes:
        packet = self._packet(number)
        # The decoder would paper over a broken slice with the frame before.
        if self._has_crcs and not has_sound_crcs(packet):
            raise Damaged("its CRC does not match")
        return packet

    def _frames(self, first: int) -> Iterator[NDArray[Any]]:
        key = int(self._keys[self._keys <= first].max(initial=0))
        frames = self._decoding.frames(map(self._checked_packet, itertools.count(key)))
        for number in range(key, len(self._packets)):
            try:
                frame = next(frames)
            except Damaged as error:
                raise Damaged(f"frame {number} is damaged: {error}") from error
            if _geometry(frame) != self._first_geometry or frame.format.name != self.arrays[0].attrs["pixel_format"]:
                raise NotCodable(f"the size, pixel format or interlacing changes at frame {number}")
            if number >= first:
                yield samples_of(frame)

    def _describe(self, file: BinaryIO) -> dict[str, Any]:
        return describe(file, self._kind, self._stream)

    def metadata(self) -> bytes:
        try:
            return repr(self._describe(self._file)).encode()
        except av.FFmpegError as error:
            raise Damaged(f"FFmpeg cannot read the {self._kind} container ({error.strerror})") from error

    def _plan(self) -> dict[str, Any]:
        try:
            digest = self._digest_packets()
            encoding = find_encoding(self._decoding, self._checked_packet(0), self._runs.tolist())
            plan = {
                "kind": self._kind,
                "stream": self._stream,
                "extradata": self._decoding.extradata,
                "encoding": keyed(schema.ENCODING, encoding),
                "sha256": digest,
            }
            self._try_remux(plan, encoding)
        except (av.FFmpegError, ValueError, OverflowError, struct.error) as error:
            reason = getattr(error, "strerror", None) or error
            raise NotCodable(f"this {self._kind} container cannot be written again ({reason})") from error
        return plan

    def _digest_packets(self) -> str:
        """The digest of the video packets, once the demuxer is seen to agree with the index on every one."""
        digest = hashlib.sha256()
        indexed = map(self._packet, range(len(self._packets)))
        for demuxed, packet in itertools.zip_longest(stream_packets(self._file, self._kind, self._stream), indexed):
            if demuxed != packet:
                raise NotCodable("the video packets do not lie in the file as its index says")
            digest.update(packet)
        return digest.hexdigest()

    def _try_remux(self, plan: dict[str, Any], encoding: Encoding) -> None:
        """Refit the container as `rebuild_coded` might, with stand-ins for most frames, and see what FFmpeg reads."""
        packets = list(encoding.checked_packets(itertools.islice(self._frames(0), _TRIAL_FRAMES)))
        packets += [b"%d" % number for number in range(len(packets), len(self._packets))]
        with tempfile.TemporaryFile() as trial:
            remux_clip(plan, self._skeleton, self._file, iter(packets), trial)
            if list(stream_packets(trial, self._kind, self._stream)) != packets:
                raise NotCodable(f"writing the {self._kind} container again would lose frames")
            original, copy = self._describe(self._file), self._describe(trial)
        for name in original:
            if original[name] != copy.get(name):
                raise NotCodable(f"writing the {self._kind} container again would change its {name}")


def _geometry(frame: Any) -> tuple[Any, ...]:
    return frame.width, frame.height, frame.interlaced_frame
