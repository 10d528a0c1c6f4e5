"""Training pictures: random crops of a few sources, varied so that a prior meets many kinds of data."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from jirei.codec.container.tiling import to_clip
from jirei.codec.learning.training import Picture

HEIGHT, WIDTH = 64, 184
ROUND, MOST_PICTURES = 2_000_000, 1000  # samples and pictures in a plain round
Generator = np.random.Generator


def crop(rng: Generator, source: Picture, frames: int = 4, height: int = HEIGHT, width: int = WIDTH) -> Picture:
    """A window of the source, as it is, with axes `tyxc` or `tyxs`."""
    samples, axes = source
    clip = to_clip(samples, axes)
    if "s" in axes:
        height, width = height * 3 // 4, width * 3 // 4
    sides = (frames, height, width)
    starts = [rng.integers(max(length - side, 0) + 1) for length, side in zip(clip.shape, sides, strict=False)]
    return clip[
        tuple(slice(s, s + side) for s, side in zip(starts, sides, strict=True))
    ], "tyxs" if "s" in axes else "tyxc"


def _flipped(rng: Generator, clip: NDArray[Any]) -> NDArray[Any]:
    return clip[:: rng.choice([1, -1]), :: rng.choice([1, -1]), :: rng.choice([1, -1])]


def _filmed(rng: Generator, image: NDArray[Any], frames: int) -> NDArray[np.float32]:
    """The image through a camera that zooms out by a random amount, and over several frames drifts and shears."""
    zoom = min(
        rng.choice([1, 1, 1.5, 2, 3] if frames == 1 else [1.5, 2, 3]), image.shape[0] / 100, image.shape[1] / 220
    )
    window = crop(rng, (image, "yxc"), 1, int(100 * zoom), int(220 * zoom))[0][0]
    planes = [Image.fromarray(window[..., c].astype(np.float32)) for c in range(window.shape[2])]
    resample = (Image.Resampling.LANCZOS, Image.Resampling.BOX, Image.Resampling.BICUBIC)[rng.integers(3)]
    drift = rng.normal(0, rng.choice([0.03, 0.3, 1.5]), 4) * (frames > 1)
    drift[2:] = drift[:2] + (drift[2:] - drift[:2]) * rng.choice([0.1, 1.0])
    clip = np.empty((frames, HEIGHT, WIDTH, len(planes)), np.float32)
    for frame in range(frames):
        box = (np.array([16, 16, 16 + WIDTH, 16 + HEIGHT]) + np.clip(drift * frame, -14, 14)) * zoom
        for c, plane in enumerate(planes):
            clip[frame, ..., c] = np.asarray(plane.resize((WIDTH, HEIGHT), resample, (box[0], box[1], box[2], box[3])))
    return clip


def _grain(rng: Generator, clip: NDArray[np.float32]) -> NDArray[np.float32]:
    noise = rng.normal(0, np.exp(rng.uniform(-1.2, 1.3)), (*clip.shape[:3], 1)) + rng.normal(
        0, rng.uniform(0.1, 1), clip.shape
    )
    for axis in (1, 2):  # scanners and cameras blur or sharpen their noise
        noise += np.roll(noise, 1, axis) * rng.choice([0, rng.uniform(-0.2, 0.6)])
    return (clip + noise * (0.4 + np.sqrt(np.abs(clip) / 200) if rng.random() < 0.5 else 1)).astype(np.float32)


_TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]], np.float32)


def _subsampled(clip: NDArray[np.float32]) -> NDArray[np.float32]:
    frames, height, width, _ = clip.shape
    cells = (clip @ _TO_YCC.T * 0.86 + (16, 128, 128)).reshape(frames, height // 2, 2, width // 2, 2, 3).swapaxes(2, 3)
    cells = cells.reshape(frames, height // 2, width // 2, 4, 3)
    return np.concatenate([cells[..., 0], cells[..., 1:].mean(axis=3)], axis=-1, dtype=np.float32)


def _interpolated(rng: Generator, clip: NDArray[np.float32]) -> NDArray[np.float32]:
    """With the top of its spectrum cut away, as scanners that reconstruct or enlarge their images leave it."""
    down, across = np.abs(np.fft.fftfreq(HEIGHT))[:, None], np.fft.rfftfreq(WIDTH)
    reach = np.hypot(down, across) if rng.random() < 0.5 else np.maximum(down * rng.uniform(0.7, 1.4), across)
    passed = 1 / (1 + (reach / rng.uniform(0.22, 0.5)) ** rng.choice([4, 8, 24])) + 0.01
    spectrum = np.fft.rfft2(clip, axes=(1, 2)) * passed[..., None]
    return np.fft.irfft2(spectrum, (HEIGHT, WIDTH), axes=(1, 2)).astype(np.float32)


def _coarsened(rng: Generator, clip: NDArray[Any]) -> NDArray[Any]:
    """Levels missing in places, colours from a coarser space, or pixels doubled: the marks of earlier processing."""
    choice = rng.integers(4)
    if choice == 0:
        steps = np.kron(rng.choice([1, 1.5, 2, 3, 4, 8], (2, 3)), np.ones((HEIGHT // 2, -(-WIDTH // 3))))[
            :, :WIDTH, None
        ]
        return np.asarray(np.rint(clip / steps) * steps)
    if choice == 1:
        times = rng.integers(2, 4)
        return clip.repeat(times, 1).repeat(times, 2)[:, :HEIGHT, :WIDTH]
    if clip.shape[3] != 3:
        return np.asarray(np.rint(clip / 1.3) * 1.3)
    step = rng.uniform(1, 1.4)
    return np.asarray(np.rint(clip @ _TO_YCC.T / step) * step @ np.linalg.inv(_TO_YCC).T)


def _deepened(rng: Generator, clip: NDArray[Any]) -> NDArray[np.uint16]:
    """As a deeper sensor sees it: with read noise, or dimly lit and counting photons."""
    gain = np.exp(rng.uniform(0, 5.5))
    if rng.random() < 0.5:
        counted = rng.poisson(np.maximum(clip, 0) ** 2 * np.exp(rng.uniform(-8, -1)) + rng.uniform(0, 20))
        read = counted * gain**0.5 + rng.normal(20, 1, clip.shape) * gain**0.5
    else:
        read = clip * gain + rng.normal(0, 0.3 * gain, clip.shape)
    return np.asarray(np.clip(np.rint(read), 0, 65535), np.uint16)


def varied(rng: Generator, source: Picture, moving: bool) -> Picture:
    """A crop of the source. Photographs are also rescaled, given grain, made grey, or filmed as a moving clip."""
    clip = to_clip(*source)
    photograph = clip.dtype == np.uint8 and len(clip) == 1 and clip.shape[3] in (1, 3) and min(clip.shape[1:3]) >= 220
    if not photograph or (clip[0, ::8, 1:] == clip[0, ::8, :-1]).all(axis=2).mean() > 0.6:
        size = (2 * HEIGHT, 2 * WIDTH) if photograph else (HEIGHT, WIDTH)  # graphics need room to repeat themselves
        crops = [crop(rng, source, 4 if moving else 1, *size) for _ in range(4 if photograph else 1)]
        window, axes = max(crops, key=lambda each: np.count_nonzero(np.diff(each[0][0], axis=1)))
        if moving and len(window) == 1 and photograph:  # a screen that scrolls
            tall, shift = crop(rng, source, 1, HEIGHT + 30)[0][0], rng.choice([0, 3, 10])
            window = np.stack([tall[i * shift : i * shift + HEIGHT] for i in range(4)])
            window[1::2, 20:50, 60:120] = window[1::2, 5:35, 10:70]
        return (window if "s" in axes else _flipped(rng, window)), axes
    film = _flipped(rng, _filmed(rng, clip[0].swapaxes(0, 1) if rng.random() < 0.3 else clip[0], 4 if moving else 1))
    if film.shape[3] == 3 and rng.random() < 0.25:
        film = film @ _TO_YCC[:1].T
    if rng.random() < (0.85 if moving else 0.5):
        film = _grain(rng, film)
    if rng.random() < 0.1:
        film = _interpolated(rng, film)
    if rng.random() < 0.1:
        film = _coarsened(rng, film)
    if rng.random() < (0.3 if film.shape[3] == 1 else 0.05):
        return _deepened(rng, film), "tyxc"
    subsample = film.shape[3] == 3 and rng.random() < (0.6 if moving else 0.04)
    film = _subsampled(film) if subsample else film
    return np.clip(np.rint(film), 0, 255).astype(np.uint8), "tyxs" if subsample else "tyxc"


def _any(rng: Generator, sources: Sequence[Picture]) -> Picture:
    return sources[int(rng.integers(len(sources)))]


def plain_round(rng: Generator, sources: Sequence[Picture]) -> Iterator[Picture]:
    """Crops of the sources as they are, for a prior that is to fit them."""
    samples = 0
    for _ in range(MOST_PICTURES):
        if samples < ROUND:
            picture = crop(rng, _any(rng, sources))
            samples += picture[0].size
            yield picture


def varied_round(rng: Generator, sources: Sequence[Picture]) -> Iterator[Picture]:
    """Stills and clips of many kinds, for a prior that is to fit anything."""
    clips = [source for source in sources if len(to_clip(*source)) > 1] or sources
    for _ in range(75):
        yield varied(rng, _any(rng, sources), moving=False)
    for pool in [clips] * 12 + [sources] * 10:
        yield varied(rng, _any(rng, pool), moving=True)
