"""A prior: the weights that a model starts each tile from, and the register of custom ones."""

import hashlib
import os
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jirei.codec.errors import CorruptError, MissingPriorError, UnsupportedError
from jirei.codec.learning.profiles import LEARNING_MODELS
from jirei.codec.prepare.plane import KINDS

MAGIC = b"JRP\x01"
DIGEST_BYTES = 4


@dataclass(frozen=True)
class Prior:
    """The contents of a prior file."""

    data: bytes = field(repr=False)

    def __post_init__(self) -> None:
        if not self.data.startswith(MAGIC):
            raise CorruptError("this is not a jirei prior: make one with `jirei train`")
        if zlib.crc32(self.data[:-4]).to_bytes(4, "little") != self.data[-4:]:
            raise CorruptError("the prior is truncated or altered: its checksum does not match")
        if self.model_id not in LEARNING_MODELS:
            raise UnsupportedError(f"the prior is for model {self.model_id}, which needs a newer jirei")
        size = len(MAGIC) + 1 + 2 * len(KINDS) * LEARNING_MODELS[self.model_id].prior_width + 4
        if len(self.data) != size or not np.isfinite(self.weights).all():
            raise CorruptError("the prior's weights do not fit its model")

    @classmethod
    def from_weights(cls, model_id: int, weights: NDArray[np.float32]) -> "Prior":
        data = MAGIC + bytes([model_id]) + np.clip(weights, -6e4, 6e4).astype("<f2").tobytes()
        return cls(data + zlib.crc32(data).to_bytes(4, "little"))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Prior":
        return cls(Path(path).read_bytes())

    @property
    def model_id(self) -> int:
        return self.data[len(MAGIC)]

    @property
    def profile(self) -> str:
        return LEARNING_MODELS[self.model_id].profile

    @cached_property
    def digest(self) -> str:
        """The name by which payloads ask for this prior."""
        return hashlib.sha256(self.data).digest()[:DIGEST_BYTES].hex()

    @cached_property
    def weights(self) -> NDArray[np.float32]:
        """A row for each kind of plane."""
        return np.frombuffer(self.data[len(MAGIC) + 1 : -4], "<f2").astype(np.float32).reshape(len(KINDS), -1)


_registered: dict[str, Prior] = {}


def register_prior(prior: Prior) -> None:
    """Let this process decode payloads that name the prior."""
    _registered[prior.digest] = prior


def find_prior(digest: str) -> Prior:
    """A registered prior, or one from JIREI_PRIORS: a list, like PATH, of prior files and folders of `*.prior`."""
    if digest not in _registered:
        for entry in filter(None, os.environ.get("JIREI_PRIORS", "").split(os.pathsep)):
            for path in sorted(Path(entry).glob("*.prior")) if os.path.isdir(entry) else [Path(entry)]:
                try:
                    register_prior(Prior.load(path))
                except (OSError, CorruptError) as error:
                    raise MissingPriorError(f"{path}, named by JIREI_PRIORS, cannot be used: {error}") from error
    if digest not in _registered:
        raise MissingPriorError(
            f"the data was coded with the custom prior {digest}: pass that prior, read the archive with "
            "jirei.pipeline.open_archive, or set JIREI_PRIORS to the prior's file or folder"
        )
    return _registered[digest]
