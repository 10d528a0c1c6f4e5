"""The codecs that the bench knows, and the choice among them."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import NDArray

from jirei.codec import PROFILES, Prior, Settings, UnsupportedError, decode, encode
from jirei.codec.container.bitstream import CodedArray, read_bitstream, write_bitstream
from jirei.codec.container.tiling import DEFAULT_GOP, DEFAULT_TILE
from jirei.codec.contender import CLIP_AXES, STILL_AXES, CannotTake, Contender
from jirei.codec.sensing.options import DICTIONARY_METHODS, METHODS
from jirei.codec.tile import check_supported, warm_up
from jirei.datasets import NotCodable
from jirei.datasets.source import JPEG_AXES
from jirei.pipeline.archive.coding.attachment import Attachment
from jirei.pipeline.archive.coding.payloads import decode_payloads, encode_payload
from jirei.pipeline.archive.layout.records import StoredArray
from jirei.pipeline.benchmark.clip_peers import X264, X265, Ffv1
from jirei.pipeline.benchmark.float_peers import Pcodec
from jirei.pipeline.benchmark.jpeg_peers import JpegXlTranscoding, Lepton
from jirei.pipeline.benchmark.sensing_codec import SensedClip
from jirei.pipeline.benchmark.still_peers import Jpeg2000, JpegLs, JpegXl, Png, Webp

USUAL_PROFILES = ("swift", "fast", "default", "max")
GROUPS = ("all", "lossless", "lossy")
# These are tens of times slower than the rest of their families, so only their own names bring them in.
BY_NAME_ONLY = ("jirei-reference", *(f"sensing-{method}" for method in DICTIONARY_METHODS))


class Jirei(Contender):
    family = "jirei"
    axes = (*STILL_AXES, *CLIP_AXES, JPEG_AXES)

    def __init__(self, profile: str, prior: Prior | None = None) -> None:
        self.choices = Settings(profile, prior=prior)
        self.name = f"jirei-{profile}"
        self.settings = f"whole .jri bitstream, tiles of up to {DEFAULT_TILE} pixels and {DEFAULT_GOP} frames"
        if prior:
            self.settings += f"; custom prior {prior.digest}, not counted"

    def warm_up(self) -> None:
        warm_up(self.choices)

    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        try:
            check_supported(array.dtype, self.choices)
            if axes == JPEG_AXES:
                payload = encode_payload(StoredArray("", array.shape, "uint8", axes), array, self.choices).payload
                coded = CodedArray(array.shape, array.dtype, axes, array.shape, [payload])
                return write_bitstream([coded], Attachment("jpeg", b"").pack())
        except (UnsupportedError, NotCodable) as error:
            raise CannotTake(str(error)) from error
        return encode(array, self.choices, axes)

    def decode(self, data: bytes) -> NDArray[Any]:
        (coded,), is_file = read_bitstream(data)
        if is_file:
            return decode_payloads(coded.payloads, coded.shape, coded.dtype, coded.axes)[0]
        return decode(data, prior=self.choices.prior)


def peers() -> list[Contender]:
    stills = Png(), JpegLs(), Jpeg2000(), Webp(), *map(JpegXl, (1, 3, 7, 9))
    return [*stills, Ffv1(), X264(), X265(), Pcodec(), JpegXlTranscoding(), Lepton()]


def every_codec() -> list[Contender]:
    from jirei.codec.baselines import contenders

    return [*map(Jirei, PROFILES), *peers(), *map(SensedClip, METHODS), *contenders()]


def choose(
    profiles: Sequence[str] | None, codecs: Iterable[str | Contender] | None, prior: Prior | None = None
) -> list[Contender]:
    """jirei's profiles, then the others. Asking for certain codecs puts the default profile alone beside them."""
    chosen = peers() if codecs is None else []
    for word in codecs or ():
        # A group such as `all` does not add to the profiles that were asked for.
        chosen += [codec for codec in _look_up(word) if not (profiles and word in GROUPS and isinstance(codec, Jirei))]
    named = [codec.choices.profile for codec in chosen if isinstance(codec, Jirei)]
    unasked = [prior.profile] if prior else USUAL_PROFILES if codecs is None else ["default"]
    wanted = list(dict.fromkeys([*(profiles or ()), *named])) or unasked
    if prior and prior.profile not in wanted:
        raise UnsupportedError(f"the prior was trained for the {prior.profile} profile: add it to the profiles")
    ours = [Jirei(profile, prior if prior and prior.profile == profile else None) for profile in wanted]
    return [*ours, *{codec.name: codec for codec in chosen if not isinstance(codec, Jirei)}.values()]


def _look_up(word: str | Contender) -> list[Contender]:
    if isinstance(word, Contender):
        return [word]
    word = word.strip().lower()
    known = [*map(Jirei, PROFILES), *peers()]
    if not any(word in (codec.name, codec.family) for codec in known):
        known = every_codec()
    found = [
        codec
        for codec in known
        if word == codec.name
        or (codec.name not in BY_NAME_ONLY and word in (codec.family, "all", "lossless" if codec.lossless else "lossy"))
    ]
    if not found:
        words = {*GROUPS, *(codec.name for codec in known), *(codec.family for codec in known)}
        hint = "".join(f" (is it {close}?)" for close in difflib.get_close_matches(word, sorted(words), n=1))
        raise UnsupportedError(f"there is no codec or family {word!r}{hint}: `jirei bench --list` names them")
    return found
