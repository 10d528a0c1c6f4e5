"""Arrays to bytes and back."""

from typing import TYPE_CHECKING

from jirei.codec.arrays import decode, encode
from jirei.codec.errors import CorruptError, JireiError, MissingPriorError, UnsupportedError
from jirei.codec.learning.prior import Prior, register_prior
from jirei.codec.reference.options import ReferenceOptions
from jirei.codec.settings import PROFILES, Settings

if TYPE_CHECKING:
    from jirei.codec.zarr_codec import JireiCodec

__all__ = [
    "PROFILES",
    "CorruptError",
    "JireiCodec",
    "JireiError",
    "MissingPriorError",
    "Prior",
    "ReferenceOptions",
    "Settings",
    "UnsupportedError",
    "decode",
    "encode",
    "register_prior",
]


def __getattr__(name: str) -> object:
    # Importing zarr takes longer than coding a small image, so it waits until it is wanted.
    if name == "JireiCodec":
        from jirei.codec.zarr_codec import JireiCodec

        return JireiCodec
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
