"""Clips for the tests and benchmarks of sensing."""

import numpy as np
from scipy import ndimage

from jirei.datasets.formats.y4m.stream import Header, read_frames, read_header, write_stream


def panning(sizes, frames, bits=8):
    """Frames whose planes each slide by one sample a frame over a mosaic of their own."""
    rng, scenes = np.random.default_rng(3), []
    for height, width in sizes:
        field = ndimage.gaussian_filter(rng.standard_normal((height, width + frames)), 2.5, mode="wrap")
        steps = np.digitize(field, np.quantile(field, [0.25, 0.5, 0.75]))
        scenes.append((np.array([0.15, 0.6, 0.35, 0.85])[steps] * (2**bits - 1)).astype("u1" if bits == 8 else "u2"))
    return [
        tuple(scene[:, at : at + size[1]] for scene, size in zip(scenes, sizes, strict=True)) for at in range(frames)
    ]


def write_panning(path, width=40, height=32, colour="mono", frames=6):
    header = Header.new(width, height, colour, 30)
    clip = panning(header.plane_shapes, frames, header.bits)
    with open(path, "wb") as file:
        write_stream(file, header, clip)
    return clip


def read_clip(path):
    with open(path, "rb") as file:
        header = read_header(file)
        return header, list(read_frames(file, header))


def centre_luma(path, side=128):
    """The middle of each frame's luma, as frames of one plane."""
    header, frames = read_clip(path)
    if header.bits != 8 or min(header.height, header.width) < side or len(frames) < 9:
        raise SystemExit(f"{path}: this needs at least 9 frames of 8 bits and {side} × {side} pixels")
    top, left = (header.height - side) // 2, (header.width - side) // 2
    return [(planes[0][top : top + side, left : left + side].copy(),) for planes in frames]
