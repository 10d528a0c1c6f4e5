"""What a decoder draws from key frames, and the recovery of a whole frame between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jirei.codec.kernels.memory import Floats
from jirei.codec.sensing.frames import Layout, Planes
from jirei.codec.sensing.options import DICTIONARY_METHODS, Recovery
from jirei.codec.sensing.recovery import learn_filters, recover_plane


@dataclass(frozen=True)
class Key:
    planes: Planes
    filters: tuple[Floats, ...] = ()  # a dictionary for each plane, where the method uses them


def analyse_key(layout: Layout, planes: Planes, options: Recovery) -> Key:
    """The key frame, with dictionaries if the method needs them."""
    if options.method not in DICTIONARY_METHODS:
        return Key(planes)
    return Key(planes, tuple(learn_filters(layout.to_unit(plane), options.dictionary_loss) for plane in planes))


def nearest_first(index: int, *keys: tuple[int, Key]) -> list[Key]:
    """Keys, given with their frames' numbers, in the order that the frame `index` wants them."""
    return [key for _, key in sorted(keys, key=lambda pair: abs(pair[0] - index))]


def recover_frame(layout: Layout, levels: Planes, keys: Sequence[Key], options: Recovery) -> Planes:
    """A frame's samples. Examples come from all of the keys, and the dictionaries from the first."""
    return tuple(
        layout.to_samples(
            recover_plane(
                layout.matrix(index),
                (plane * layout.step).astype(np.float32),
                layout.step,
                np.stack([layout.to_unit(key.planes[index]) for key in keys]),
                keys[0].filters[index] if options.method in DICTIONARY_METHODS else None,
                options,
            )
        )
        for index, plane in enumerate(levels)
    )
